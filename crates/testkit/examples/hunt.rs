//! Runs many seeds through one pipeline, and prints the smallest example of each way it fails.
//!
//! `cargo run -p tessera-testkit --example hunt -- ALLOCATOR FAMILY FIRST..END [--verifier-only]`
//!
//! The family is `plain`, `cranelift`, `aliased`, `large`, `perturbed` or the name of a shipped bank.
//! `--verifier-only` saves time: it runs neither regalloc2's checker nor the check of debug
//! locations. It does not go with `perturbed`, where Ion judges each refusal.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::process::ExitCode;
use tessera_regalloc::bank::Bank;
use tessera_regalloc::record::Listing;
use tessera_testkit::{
    Case, Dice, Pipeline, Verdict, catching, generate, generate_aliased, generate_large,
    generate_like_cranelift, generate_on, generate_perturbed, try_case,
};

/// How many failures of one kind are shrunk in search of the smallest.
const SHRUNK: usize = 4;

type Generator = Box<dyn Fn(&mut Dice) -> Case>;
type Judge = fn(&mut Pipeline, &mut Listing) -> Verdict;

fn generator(family: &str) -> Option<Generator> {
    Some(match family {
        "plain" => Box::new(generate),
        "cranelift" => Box::new(generate_like_cranelift),
        "aliased" => Box::new(generate_aliased),
        "large" => Box::new(generate_large),
        "perturbed" => Box::new(generate_perturbed),
        name => {
            let bank = Bank::shipped(name)?;
            Box::new(move |dice| generate_on(dice, &bank))
        }
    })
}

fn judge(family: &str, flags: &[String]) -> Option<Judge> {
    match (family, flags) {
        ("perturbed", []) => Some(Pipeline::solves_what_ion_does),
        ("perturbed", _) => None,
        (_, []) => Some(Pipeline::solves),
        (_, [flag]) if flag == "--verifier-only" => Some(Pipeline::proves),
        _ => None,
    }
}

/// A message without its numbers and operands, which leaves the kind of failure.
fn kind(message: &str) -> String {
    if message.starts_with("panicked") {
        return message.split(": ").next().unwrap_or(message).into();
    }
    let words = message.split_whitespace().filter(|word| word.chars().all(char::is_alphabetic));
    words.filter(|word| !["before", "after"].contains(word)).take(16).collect::<Vec<_>>().join(" ")
}

fn hunt(allocator: &str, family: &str, seeds: &str, judge: Judge) -> Option<bool> {
    let (first, end) = seeds.split_once("..")?;
    let (generate, mut pipeline) = (generator(family)?, Pipeline::new(allocator));
    let handed_over = Cell::new(0);
    let mut test = |listing: &mut Listing| {
        let verdict = catching(|| judge(&mut pipeline, listing));
        handed_over.set(handed_over.get() + usize::from(pipeline.handed_over()));
        verdict
    };
    let mut failures = BTreeMap::<String, Vec<u64>>::new();
    for seed in first.parse().ok()?..end.parse().ok()? {
        if let Err(message) = test(&mut generate(&mut Dice::from_seed(seed)).listing()) {
            failures.entry(kind(&message)).or_default().push(seed);
        }
    }
    let handed_over = handed_over.get();
    for (wanted, seeds) in &failures {
        let mut same = |listing: &mut Listing| match test(listing) {
            Err(message) if kind(&message) == *wanted => Err(message),
            _ => Ok(()),
        };
        let cases = seeds.iter().take(SHRUNK).map(|&seed| generate(&mut Dice::from_seed(seed)));
        let smallest =
            cases.filter_map(|case| try_case(case, &mut same).err()).min_by_key(String::len);
        let smallest = smallest.unwrap_or_else(|| format!("# Only after other problems: {wanted}"));
        println!(
            "# {} seeds fail like this, the first being {}\n{smallest}",
            seeds.len(),
            seeds[0]
        );
    }
    let failed: usize = failures.values().map(Vec::len).sum();
    println!("# {allocator}, {family}, seeds {seeds}: {failed} failed, {handed_over} handed over");
    Some(failed == 0)
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let passed = match &arguments[..] {
        [allocator, family, seeds, flags @ ..] => {
            judge(family, flags).and_then(|judge| hunt(allocator, family, seeds, judge))
        }
        _ => None,
    };
    if passed.is_none() {
        eprintln!("usage: hunt ALLOCATOR plain|cranelift|aliased|large|perturbed|BANK FIRST..END");
        eprintln!(
            "       hunt ALLOCATOR plain|cranelift|aliased|large|BANK FIRST..END --verifier-only"
        );
    }
    if passed == Some(true) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
