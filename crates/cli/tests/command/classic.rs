//! `tessera allocators`, `tessera classic` and `tessera compare --all`.

use crate::support::{Folder, assert_contains, filetest};

/// The `part=value` that begin the lines of `tessera allocators`.
fn listed(folder: &Folder) -> Vec<String> {
    let text = folder.tessera("allocators").success();
    let choices = text.lines().filter(|line| line.starts_with("  "));
    assert!(choices.clone().all(|line| line.ends_with(')')), "a choice has no source:\n{text}");
    choices.filter_map(|line| line.split_whitespace().next()).map(String::from).collect()
}

#[test]
fn every_choice_is_listed_and_compared_with_ion() {
    let folder = Folder::with(&[]);
    let choices = listed(&folder);
    let file = filetest("loop_between_calls.clif");
    let table = folder.tessera(&format!("compare --all --check --repeat 1 {file}")).success();
    assert_contains(&table, &["ratios to ion", "fastalloc", "boundary=global", "merge=none"]);
    let parts = ["classic=", "spill=", "split="];
    let defaults = ["classic=none", "spill=belady", "split=auto"];
    let compared = choices.iter().filter(|choice| {
        parts.iter().any(|part| choice.starts_with(part)) && !defaults.contains(&choice.as_str())
    });
    assert!(compared.clone().count() >= 14, "{choices:?}");
    compared.for_each(|choice| assert_contains(&table, &[&format!("\n  {choice} ")]));
    folder.tessera(&format!("compare --all -a ion {file}")).fails_with(&["cannot be used with"]);
}

#[test]
fn classic_allocators_and_forms_run_the_filetests() {
    let folder = Folder::with(&[]);
    let is_classic =
        |choice: &String| choice.starts_with("classic=") || choice.starts_with("split=");
    for choice in listed(&folder).into_iter().filter(is_classic) {
        let report = folder.tessera(&format!("test -a {choice} {}", filetest(""))).success();
        assert_contains(&report, &[" 0 failed"]);
    }
}

#[test]
fn the_papers_counts_are_printed() {
    let folder = Folder::with(&[]);
    let text = folder.tessera(&format!("classic {}", filetest("dispatch.clif"))).success();
    let row = |name: &str| -> Vec<&str> {
        let line = text.lines().find(|line| line.trim_start().starts_with(name));
        line.unwrap().split_whitespace().collect()
    };
    assert_eq!(row("classic=chaitin")[6], "1.000", "{text}");
    assert_eq!(row("classic=optimistic")[10..], ["0", "0"], "{text}");
    let [partial, full] = ["partial ", "full"].map(|name| row(name)[1].parse::<u32>().unwrap());
    assert!(partial < full, "{text}");
    folder.tessera("classic missing.wasm").fails_with(&["missing.wasm"]);
}
