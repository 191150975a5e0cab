//! The random programs on targets other than the host.
//!
//! Cranelift has a bug of its own with many `f32` results on riscv64, which no allocator can always
//! avoid. So Tessera must be right wherever Ion is, and Ion must be right nearly everywhere.

use super::{KeptFolder, noise, wanted_count};
use crate::support::Folder;
use arbitrary::Unstructured;
use std::collections::BTreeSet;
use tessera_programs::Types;

/// So many share a file, and so one start of the command and of the emulator.
const PROGRAMS_PER_FILE: usize = 6;

/// Runs programs of these types, in turn, under the `target` line that goes with each.
fn agree_with_the_interpreter(kinds: &[(&str, Types)], options: &str) {
    let (folder, count) = (KeptFolder::new(), wanted_count(24));
    let seeds: Vec<_> = (0..count).collect();
    for (index, seeds) in seeds.chunks(PROGRAMS_PER_FILE).enumerate() {
        let (target, types) = kinds[index / 2 % kinds.len()];
        let mut text = tessera_programs::header(["none", "speed"][index % 2]);
        text += &format!("target {target}\n");
        for &seed in seeds {
            let bytes = noise(seed, 8192);
            text += &tessera_programs::program(
                &mut Unstructured::new(&bytes),
                types,
                &format!("_{seed}"),
            );
        }
        folder.write(&format!("{index}.clif"), text);
    }
    for allocator in ["default", "fast"] {
        let wrong = wrong_lines(&folder, &format!(". -a {allocator} {options}"), Some(3 * count));
        let files: BTreeSet<_> = wrong.iter().map(|line| line.split(':').next().unwrap()).collect();
        let files = files.into_iter().collect::<Vec<_>>().join(" ");
        let excused = match wrong.is_empty() {
            true => BTreeSet::new(),
            false => wrong_lines(&folder, &format!("{files} -a ion {options}"), None),
        };
        println!(
            "{}: {allocator} is wrong on {} of {} run lines",
            kinds[0].0,
            wrong.len(),
            3 * count
        );
        let ours: Vec<_> = wrong.difference(&excused).collect();
        assert!(ours.is_empty(), "`{allocator}` is wrong where Ion is right: {ours:#?}");
        assert!(8 * wrong.len() <= 3 * count, "too many lines test nothing: {wrong:#?}");
    }
}

/// `FILE:LINE` of each run line with a wrong result. Any other failure is a panic, and so is a
/// count of executed lines other than `lines`.
fn wrong_lines(folder: &Folder, arguments: &str, lines: Option<usize>) -> BTreeSet<String> {
    let report = folder.tessera(&format!("test --verbose {arguments}")).stdout;
    let executed =
        lines.map_or("run lines executed".into(), |n| format!(" {n} run lines executed"));
    assert!(report.contains(&executed) && !report.contains("handed to"), "{report}");
    let place = |failure: &str| {
        assert!(failure.contains(": the result is "), "{failure}");
        failure.split_once("] ").unwrap().1.split_once(": run:").unwrap().0.to_owned()
    };
    report.lines().filter(|line| line.starts_with("    [")).map(place).collect()
}

#[test]
fn programs_agree_with_the_interpreter_on_pulley() {
    agree_with_the_interpreter(&[("pulley64", Types::Scalar), ("pulley64", Types::Portable)], "");
}

#[test]
#[ignore = "needs qemu-user"]
fn programs_agree_with_the_interpreter_on_aarch64_under_qemu() {
    agree_with_the_interpreter(&[("aarch64", Types::Scalar), ("aarch64", Types::All)], "--qemu");
}

#[test]
#[ignore = "needs qemu-user"]
fn programs_agree_with_the_interpreter_on_riscv64_under_qemu() {
    let kinds = [("riscv64", Types::Scalar), ("riscv64 has_v", Types::All)];
    agree_with_the_interpreter(&kinds, "--qemu");
}
