//! The verifier and the naive `reference` give the same verdict on right and on damaged allocations.
//!
//! The verifier is called as an allocator calls it: on a `MachineEnv`, with the rule for reserved
//! registers, and with the buffers that the previous function left, even one that it refused.

use crate::damage::{damage, malform};
use crate::reference;
use regalloc2::{Function, Output};
use std::collections::BTreeMap;
use tessera_regalloc::record::{self, Problem};
use tessera_regalloc::{Options, Verifier};
use tessera_testkit::{Dice, generate, generate_large, ion, seeds, strict};

/// Large functions of SQLite for two targets. samples/README.md says how they were recorded.
const RECORDINGS: [&[u8]; 2] = [
    include_bytes!("samples/sqlite-x86_64.problems"),
    include_bytes!("samples/sqlite-aarch64.problems"),
];

const RIGHT: &str = "none";

#[derive(Default)]
struct Comparison {
    verifier: Verifier,
    /// How many allocations have broken each rule of the reference.
    counts: BTreeMap<&'static str, usize>,
}

impl Comparison {
    /// Returns whether the allocation is right.
    fn judge(&mut self, title: &str, problem: &Problem, output: &Output) -> bool {
        let verdict = self.verifier.verify(problem, problem.env(), output);
        let expected = reference::verify(problem, problem.env(), output);
        assert_eq!(verdict.is_ok(), expected.is_ok(), "{title}: {verdict:?}, but {expected:?}");
        *self.counts.entry(expected.err().unwrap_or(RIGHT)).or_default() += 1;
        verdict.is_ok()
    }

    /// Judges a right allocation, and damaged copies of it: `count` allocations in all.
    fn judge_family(&mut self, seed: u64, problem: &Problem, right: &Output, count: usize) {
        let (title, mut dice) = (format!("seed {seed} {}", problem.name()), Dice::from_seed(seed));
        assert!(self.judge(&title, problem, right), "{title}: a right allocation is refused");
        for _ in 1..count {
            let mut mutant = right.clone();
            if right.allocs.is_empty() || dice.chance(10) {
                malform(&mut mutant, &mut dice);
            } else {
                mutant = damage(right, &mut vec![(); right.edits.len()], &mut dice);
            }
            self.judge(&title, problem, &mutant);
        }
    }

    /// The test has teeth only if the damage breaks so many different rules.
    fn report(&self, rules: usize) {
        let total: usize = self.counts.values().sum();
        println!("{total} allocations, by the rule that they break: {:#?}", self.counts);
        assert!(self.counts.len() > rules);
    }
}

fn allocate(problem: &Problem, options: Options) -> Output {
    let mut output = Output::default();
    strict(options).allocate(problem, problem.env(), &mut output).unwrap();
    output
}

/// By `default`, `fast` and Ion.
fn allocations(problem: &Problem) -> [Output; 3] {
    let ours = |options| allocate(problem, options);
    [ours(Options::default()), ours(Options::fast()), ion(problem).unwrap()]
}

/// Each seed gives 100 allocations.
#[test]
fn on_random_problems() {
    let mut comparison = Comparison::default();
    for seed in seeds(300) {
        let case = generate(&mut Dice::from_seed(seed));
        let listing = case.listing();
        for right in [allocate(listing.problem(), Options::default()), case.planted().into_output()]
        {
            comparison.judge_family(seed, listing.problem(), &right, 50);
        }
    }
    comparison.report(20);
}

/// These have hundreds of slots, which the verifier keeps in tries of three levels.
#[test]
fn on_large_random_problems() {
    let mut comparison = Comparison::default();
    for seed in seeds(1) {
        let mut dice = Dice::from_seed(seed);
        let mut listings = std::iter::repeat_with(|| generate_large(&mut dice).listing());
        let listing = listings.find(|listing| listing.bank().is_plain()).unwrap();
        let right = allocate(listing.problem(), Options::default());
        comparison.judge_family(seed, listing.problem(), &right, 30);
    }
    comparison.report(3);
}

#[test]
fn on_large_real_functions() {
    let mut comparison = Comparison::default();
    for problem in RECORDINGS.iter().flat_map(|bytes| record::decode(bytes).unwrap()) {
        assert!(problem.num_insts() > 2000, "{} is not large", problem.name());
        for right in allocations(&problem) {
            seeds(1).for_each(|seed| {
                let seed = seed << 32 | right.edits.len() as u64;
                comparison.judge_family(seed, &problem, &right, 30);
            });
        }
    }
    comparison.report(4);
}

#[test]
#[ignore = "needs TESSERA_RECORDINGS, a folder of files from `tessera record`"]
fn on_a_folder_of_recordings() {
    let folder = std::env::var("TESSERA_RECORDINGS").expect("TESSERA_RECORDINGS names a folder");
    let mut comparison = Comparison::default();
    let files = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    for file in files.filter(|file| file.extension().is_some_and(|name| name == "problems")) {
        for (problem, seed) in
            record::decode(&std::fs::read(file).unwrap()).unwrap().iter().zip(0..)
        {
            for right in allocations(problem) {
                comparison.judge_family(seed, problem, &right, 2);
            }
        }
    }
    comparison.report(4);
}
