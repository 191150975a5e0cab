//! The choices `fast` and `upstream`, in each subcommand.

use crate::support::{Folder, HELLO, assert_contains, finish};
use serde_json::Value;

const FIGURE: &str = include_str!("../../../../tests/samples/figure-3-4.problem");

fn folder() -> Folder {
    let folder = Folder::with(&[("hello.wat", HELLO), ("figure", FIGURE)]);
    folder.copy_filetest("rare_call.clif");
    folder
}

#[test]
fn single_pass_selects_fast_unless_an_allocator_is_named() {
    let folder = folder();
    for command in ["compile rare_call.clif", "compile hello.wat", "explain rare_call.clif"] {
        let run = |options: &str| folder.tessera(&format!("{command} {options}")).success();
        let single_pass = "--set regalloc_algorithm=single_pass";
        assert_ne!(run("-a fast"), run(""));
        assert_eq!(run(single_pass), run("-a fast"));
        assert_eq!(run(&format!("{single_pass} -a default")), run(""));
    }
}

#[test]
fn upstream_follows_cranelifts_own_setting() {
    let folder = folder();
    for file in ["rare_call.clif", "hello.wat"] {
        let code = |options: &str| folder.tessera(&format!("compile {file} {options}")).success();
        assert_eq!(code("-a upstream"), code("-a ion"));
        assert_eq!(code("-a upstream --set regalloc_algorithm=single_pass"), code("-a fastalloc"));
    }
}

#[test]
fn compare_shows_fast_unasked_and_it_hands_nothing_over() {
    let report = folder().tessera("compare rare_call.clif --json --repeat 1 --check").success();
    let report: Value = serde_json::from_str(&report).unwrap();
    let allocators = &report["inputs"][0]["allocators"];
    assert_eq!(allocators["fast"]["handed_over"], 0);
    assert_ne!(allocators["fast"]["weighted_cost"], allocators["default"]["weighted_cost"]);
}

#[test]
fn fast_itself_allocates_a_recording_and_explain_gives_no_reasons() {
    let folder = folder();
    folder.tessera("record rare_call.clif -a fast -o problems").success();
    let allocate = |name: &str| folder.tessera(&format!("allocate problems -a {name}")).success();
    assert_ne!(allocate("fast"), allocate("default"));
    for file in ["problems", "rare_call.clif", "hello.wat"] {
        let text = folder.tessera(&format!("explain {file} -a fast")).success();
        assert_contains(&text, &["by fast", "no reasons are known"]);
    }
}

#[test]
fn a_hand_over_is_shown() {
    let folder = folder();
    assert_contains(&folder.tessera("allocate figure -a fast").stderr, &["handed it to `default`"]);
    let command = "compare rare_call.clif --target x86_64 --bank x86-64 -a default -a fast";
    assert_contains(&folder.tessera(command).success(), &["fast handed ", " to default: %"]);
}

#[test]
fn what_makes_no_sense_with_fast_is_an_error() {
    let folder = folder();
    let explain = |options: &str| folder.tessera(&format!("explain rare_call.clif {options}"));
    explain("-a fast --phases").fails_with(&["`fast`, which has none"]);
    explain("-a fast --graph").fails_with(&["`fast` colours no interference graph"]);
    explain("-a fast,assign=irc").fails_with(&["no phases to choose"]);
    finish(folder.command("explain figure --phases").env("TESSERA_ALLOCATOR", "fast"))
        .fails_with(&["`fast`, which has none"]);
}
