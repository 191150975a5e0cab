//! Shows what the verifier makes of an allocator with a bug. scripts/plant-bugs.py runs it.
//!
//! `cargo run -p tessera-testkit --example escapes`
//!
//! It allocates random problems as a user does, with the retry. Whatever comes back must pass two
//! judges that share nothing with the verifier: execution, and regalloc2's checker.

use std::process::ExitCode;
use tessera_regalloc::Allocator;
use tessera_regalloc::bank::BankOutput;
use tessera_regalloc::record::Listing;
use tessera_testkit::{
    Dice, Verdict, catching, execute, generate, generate_aliased, generate_large, regalloc2_checker,
};

const SMALL: u64 = 1000;
const LARGE: u64 = 4;

#[derive(Default)]
struct Counts {
    /// The verifier refused the first allocation.
    caught: usize,
    /// No allocation came back, because of a second fault, an error or a panic.
    refused: usize,
    /// A wrong allocation came back.
    escaped: usize,
}

fn judge(listing: &mut Listing, allocation: BankOutput, dice: &mut Dice) -> Verdict {
    // The verifier does not prove debug locations.
    let classes: Vec<_> = allocation.edit_classes().collect();
    let mut output = allocation.into_output();
    output.debug_locations.clear();
    if listing.bank().is_plain() {
        regalloc2_checker(listing.problem(), &output)?;
    }
    listing.set_allocation(Some(BankOutput::new(output, classes)));
    (0..3).try_for_each(|_| execute(listing, dice, 50))
}

fn try_one(mut listing: Listing, dice: &mut Dice, counts: &mut Counts) {
    let (mut allocator, mut output) = (Allocator::default(), BankOutput::default());
    let (bank, problem, classes) = (listing.bank(), listing.problem(), listing.classes());
    let result = catching(|| {
        bank.allocate(&mut allocator, problem, classes, &mut output)
            .map_err(|error| error.to_string())
    });
    counts.caught += allocator.fault_count();
    if result.is_err() {
        counts.refused += 1;
    } else if let Err(cause) = catching(|| judge(&mut listing, output, dice)) {
        eprintln!("a wrong allocation escaped: {cause}\n{listing}");
        counts.escaped += 1;
    }
}

fn main() -> ExitCode {
    let (mut counts, mut total) = (Counts::default(), 0);
    let generators = [generate, generate_aliased, generate_large];
    for (generate, count) in generators.into_iter().zip([SMALL, SMALL, LARGE]) {
        for mut dice in (0..count).map(Dice::from_seed) {
            try_one(generate(&mut dice).listing(), &mut dice, &mut counts);
        }
        total += count;
    }
    let Counts { caught, refused, escaped } = counts;
    println!("{total} problems: {caught} caught, {refused} refused, {escaped} escaped");
    if escaped == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
