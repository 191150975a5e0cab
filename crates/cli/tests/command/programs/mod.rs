//! Seeded random CLIF programs, executed against cranelift-interpreter.
//!
//! `TESSERA_RANDOM_PROGRAMS=N` takes N programs of each kind, and for each target. A failed test leaves its files behind.

mod foreign;
mod fuzz;

use crate::support::{Folder, assert_contains};
use arbitrary::Unstructured;
use tessera_programs::Types;
use tessera_testkit::Dice;

struct Programs {
    folder: KeptFolder,
    count: usize,
}

impl Programs {
    fn new(types: Types, count: usize) -> Self {
        let count = wanted_count(count);
        let folder = KeptFolder::new();
        for seed in 0..count {
            let text =
                tessera_programs::filetest(&mut Unstructured::new(&noise(seed, 8192)), types);
            folder.write(&format!("{seed}.clif"), text);
        }
        Self { folder, count }
    }

    /// Whether an instruction that is no edit names a high byte. An edit's marker is a `movq`.
    fn has_byte_form(&self, seed: usize) -> bool {
        let command = format!("compile {seed}.clif --emit vcode -a bytes=high");
        let listing = self.folder.tessera(&command).success();
        listing.lines().filter_map(|line| line.split_once("; rewritten as")).any(
            |(marker, text)| {
                let is_high = |word| ["ah", "bh", "ch", "dh"].contains(&word);
                !marker.contains("movq ") && text.split([' ', ',']).any(is_high)
            },
        )
    }

    fn pass(&self, allocator: &str) {
        let report = self.folder.tessera(&format!("test . -a {allocator}")).success();
        let executed = format!("{} run lines executed", 3 * self.count);
        assert_contains(
            &report,
            &[&executed, &format!("{} passed, 0 failed, 0 skipped", self.count)],
        );
    }
}

fn wanted_count(usual: usize) -> usize {
    std::env::var("TESSERA_RANDOM_PROGRAMS").map_or(usual, |count| count.parse().unwrap())
}

fn noise(seed: usize, length: usize) -> Vec<u8> {
    let mut dice = Dice::from_seed(seed as u64);
    (0..length).map(|_| dice.below(256) as u8).collect()
}

/// A folder that stays if its test fails.
struct KeptFolder(Folder);

impl KeptFolder {
    fn new() -> Self {
        Self(Folder::with(&[]))
    }
}

impl std::ops::Deref for KeptFolder {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        &self.0
    }
}

impl Drop for KeptFolder {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!("the programs are in {}", self.path("").display());
            std::mem::forget(std::mem::replace(&mut self.0, Folder::with(&[])));
        }
    }
}

#[test]
fn programs_of_all_types_agree_with_the_interpreter() {
    let programs = Programs::new(Types::All, 40);
    programs.pass("ion");
    programs.pass("default");
    programs.pass("fast");
    if cfg!(target_arch = "x86_64") {
        programs.pass("bytes=high");
    }
}

#[test]
#[cfg(target_arch = "x86_64")]
fn narrow_programs_agree_with_the_interpreter_and_use_high_bytes() {
    let programs = Programs::new(Types::Narrow, 40);
    programs.pass("ion");
    programs.pass("default");
    programs.pass("fast");
    crate::bytes::HIGH.iter().for_each(|allocator| programs.pass(allocator));
    let used = (0..programs.count).filter(|&seed| programs.has_byte_form(seed)).count();
    println!("a high byte is used in place in {used} of {} programs", programs.count);
    assert!(2 * used > programs.count);
}

#[test]
fn the_fuzz_target_takes_any_number_of_bytes() {
    for (seed, length) in [0, 1, 2, 50, 60, 100, 200, 400, 1000].into_iter().enumerate() {
        fuzz::clif_program(&noise(seed, length));
    }
}
