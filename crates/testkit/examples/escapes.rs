//! Shows what becomes of an allocator with a bug. scripts/plant-bugs.py runs it.
//!
//! `cargo run -p tessera-testkit --example escapes -- [ALLOCATOR]`
//!
//! It allocates random problems and real functions as a user does, with the proof and the rescue,
//! and prints its counts as JSON. Whatever comes back must pass two judges that share nothing with
//! the verifier: execution, and regalloc2's checker.

use regalloc2::Output;
use std::error::Error;
use tessera_regalloc::bank::BankOutput;
use tessera_regalloc::record::{self, Listing, Problem};
use tessera_regalloc::{Allocator, Options};
use tessera_testkit::{
    Dice, Verdict, catching, execute, generate, generate_large, generate_like_cranelift,
    regalloc2_checker,
};

const SMALL: u64 = 1000;
const LARGE: usize = 2;
const RECORDING: &[u8] = include_bytes!("../../../tests/checker/samples/sqlite-x86_64.problems");

#[derive(Default)]
struct Counts {
    problems: usize,
    /// No allocation came back, because of a second fault, an error or a panic.
    lost: usize,
    /// The same for a function that `fast` does not support, and so could not rescue.
    unsupported: usize,
    /// A wrong allocation came back.
    escaped: usize,
}

fn judge(listing: &mut Listing, mut output: Output) -> Verdict {
    // The verifier does not prove debug locations.
    output.debug_locations.clear();
    regalloc2_checker(listing.problem(), &output)?;
    listing.set_allocation(Some(BankOutput::plain(output)));
    (0..3).try_for_each(|seed| execute(listing, &mut Dice::from_seed(seed), 50))
}

fn is_handed_over(problem: &Problem) -> bool {
    let (mut fast, mut output) = (Allocator::new(Options::fast()), Output::default());
    _ = catching(|| Ok(fast.allocate(problem, problem.env(), &mut output)));
    fast.handed_over()
}

fn try_one(allocator: &mut Allocator, mut listing: Listing, counts: &mut Counts) {
    let (problem, mut output) = (listing.problem(), Output::default());
    let result = catching(|| {
        allocator.allocate(problem, problem.env(), &mut output).map_err(|error| error.to_string())
    });
    counts.problems += 1;
    if result.is_err() && is_handed_over(problem) {
        counts.unsupported += 1;
    } else if result.is_err() {
        counts.lost += 1;
    } else if let Err(cause) = catching(|| judge(&mut listing, output)) {
        eprintln!("a wrong allocation escaped: {cause}\n{listing}");
        counts.escaped += 1;
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let options: Options = std::env::args().nth(1).as_deref().unwrap_or("default").parse()?;
    let (mut allocator, mut counts) = (Allocator::new(options), Counts::default());
    let families = [generate, generate_like_cranelift];
    let small = (0..SMALL).flat_map(|seed| families.map(|own| own(&mut Dice::from_seed(seed))));
    let small = small.map(|case| case.listing());
    let large = (0..).map(|seed| generate_large(&mut Dice::from_seed(seed)).listing());
    // Banks that alias stay with `default`, so nothing could rescue them.
    let large = large.filter(|listing| listing.bank().is_plain()).take(LARGE);
    let real = record::decode(RECORDING)?.into_iter().filter_map(Listing::from_problem);
    for listing in small.chain(large).chain(real) {
        try_one(&mut allocator, listing, &mut counts);
    }
    let Counts { problems, lost, unsupported, escaped } = counts;
    print!(r#"{{"problems": {problems}, "faults": {}, "#, allocator.fault_count());
    println!(r#""lost": {lost}, "unsupported": {unsupported}, "escaped": {escaped}}}"#);
    Ok(())
}
