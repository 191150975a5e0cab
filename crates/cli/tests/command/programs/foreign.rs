//! The random programs on targets other than the host.
//!
//! Cranelift has a bug of its own with an `f32` result in a slot on riscv64. Tessera avoids it while
//! there are registers for a call's float results, so only programs with more than that may be wrong.

use super::{KeptFolder, noise, wanted_count};
use crate::support::Folder;
use arbitrary::Unstructured;
use std::collections::BTreeSet;
use tessera_programs::Types;

/// So many share a file, and so one start of the command and of the emulator.
const PROGRAMS_PER_FILE: usize = 6;
/// On riscv64 two float results come back in registers, and a call spares eleven more.
const RISCV_FLOAT_RESULTS: usize = 13;

/// Runs programs of these types, in turn, under the `target` line that goes with each.
fn agree_with_the_interpreter(kinds: &[(&str, Types)], options: &str) {
    let (folder, count) = (KeptFolder::new(), wanted_count(24));
    let (seeds, mut excused): (Vec<_>, _) = ((0..count).collect(), BTreeSet::new());
    for (index, seeds) in seeds.chunks(PROGRAMS_PER_FILE).enumerate() {
        let (target, types) = kinds[index / 2 % kinds.len()];
        let mut text = tessera_programs::header(["none", "speed"][index % 2]);
        text += &format!("target {target}\n");
        for &seed in seeds {
            let bytes = noise(seed, 8192);
            let suffix = format!("_{seed}");
            let program = tessera_programs::program(&mut Unstructured::new(&bytes), types, &suffix);
            if target.starts_with("riscv64") && most_float_results(&program) > RISCV_FLOAT_RESULTS {
                excused.insert(format!("%main{suffix}"));
            }
            text += &program;
        }
        folder.write(&format!("{index}.clif"), text);
    }
    for allocator in ["default", "fast"] {
        let wrong = wrong_lines(&folder, &format!(". -a {allocator} {options}"), 3 * count);
        println!(
            "{}: {allocator} is wrong on {} of {} run lines",
            kinds[0].0,
            wrong.len(),
            3 * count
        );
        let ours: Vec<_> = wrong.iter().filter(|&function| !excused.contains(function)).collect();
        assert!(ours.is_empty(), "`{allocator}` is wrong on {ours:?}");
    }
    assert!(8 * excused.len() <= count, "too many programs test nothing: {excused:?}");
}

fn most_float_results(program: &str) -> usize {
    let signatures = program.lines().filter(|line| line.starts_with("function"));
    let results = signatures.filter_map(|line| Some(line.split_once("->")?.1));
    let is_float = |word: &&str| matches!(*word, "f32" | "f64");
    results.map(|list| list.split([' ', ',']).filter(is_float).count()).max().unwrap_or(0)
}

/// The function of each run line with a wrong result. Any other failure is a panic, and so is a
/// count of executed lines other than `lines`.
fn wrong_lines(folder: &Folder, arguments: &str, lines: usize) -> Vec<String> {
    let report = folder.tessera(&format!("test --verbose {arguments}")).stdout;
    let executed = format!(" {lines} run lines executed");
    assert!(report.contains(&executed) && !report.contains("handed to"), "{report}");
    let function = |failure: &str| {
        assert!(failure.contains(": the result is "), "{failure}");
        failure.split_once(": run: ").unwrap().1.split_once('(').unwrap().0.to_owned()
    };
    report.lines().filter(|line| line.starts_with("    [")).map(function).collect()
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
