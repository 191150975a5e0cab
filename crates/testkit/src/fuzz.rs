//! The bodies of the fuzz targets. Each takes any bytes, and panics with a report if it finds a fault.

use crate::{
    Dice, Pipeline, Verdict, catching, generate, generate_aliased, generate_like_cranelift,
    generate_on, generate_perturbed, parallel_copy, pipelines, random_aliased_bank,
    random_plain_bank, try_case,
};
use regalloc2::{Function, PRegSet};
use std::cell::RefCell;
use tessera_regalloc::bank::Bank;
use tessera_regalloc::record::{self, Listing};
use tessera_regalloc::{Choice, ParseError};

/// A recording may declare any number of values; allocating more than this only tests the heap.
const MOST_VALUES: usize = 1 << 17;

thread_local! {
    /// They live on between inputs, so that stale buffers show.
    static PIPELINES: RefCell<Vec<Pipeline>> = RefCell::new(pipelines());
}

/// Runs `test` with the pipeline that `choice` selects, and panics if it fails.
pub fn with_pipeline(choice: usize, test: impl FnOnce(&mut Pipeline) -> Verdict) {
    PIPELINES.with_borrow_mut(|pipelines| {
        let count = pipelines.len();
        let pipeline = &mut pipelines[choice % count];
        if let Err(report) = test(pipeline) {
            panic!("{} fails\n{report}", pipeline.name());
        }
    });
}

/// Applies `test` to `listing`, and adds that to any failure.
pub fn try_listing(mut listing: Listing, test: impl FnOnce(&mut Listing) -> Verdict) -> Verdict {
    catching(|| test(&mut listing)).map_err(|message| format!("# {message}\n{listing}"))
}

/// A random problem on a plain, random or shipped bank, through any pipeline.
pub fn problems(bytes: &[u8]) {
    let dice = &mut Dice::from_bytes(bytes);
    let (choice, family) = (dice.below(256), dice.below(8));
    let case = match family {
        0 => generate_perturbed(dice),
        1 | 2 => generate(dice),
        3 | 4 => generate_aliased(dice),
        5 => {
            let bank = shipped_bank(dice);
            generate_on(dice, &bank)
        }
        _ => generate_like_cranelift(dice),
    };
    // `default` and `fast` come first. The other families mostly have what `fast` hands over.
    let choice = if family > 5 { choice % 2 } else { choice };
    let test = if family == 0 { Pipeline::solves_what_ion_does } else { Pipeline::runs };
    with_pipeline(choice, |pipeline| try_case(case, |listing| test(pipeline, listing)));
}

/// A parallel copy on any bank, checked and executed.
pub fn copies(bytes: &[u8]) {
    let dice = &mut Dice::from_bytes(bytes);
    let choice = dice.below(256);
    let bank = dice.pick(&[random_plain_bank, random_aliased_bank, shipped_bank])(dice);
    let listing = parallel_copy(dice, &bank);
    with_pipeline(choice, |pipeline| try_listing(listing, |listing| pipeline.runs(listing)));
}

fn shipped_bank(dice: &mut Dice) -> Bank {
    dice.pick_from(Bank::shipped_names()).and_then(Bank::shipped).expect("banks are shipped")
}

/// A problem file. What parses must print as it reads, and neither checker nor allocator may panic.
pub fn problem_file(bytes: &[u8]) {
    let Some(listing) = parsed(bytes, |text| Listing::parse(text, None)) else { return };
    let text = listing.to_string();
    let again = Listing::parse(&text, None).unwrap_or_else(|error| panic!("{error}\n{text}"));
    assert_eq!(again.to_string(), text);
    if let Some(allocation) = listing.allocation() {
        // Any verdict will do.
        let _ =
            listing.bank().check_debug_locations(listing.problem(), listing.classes(), allocation);
    }
    allocate_anything(bytes, listing);
}

/// A bank file. What parses must print as it reads, and serve a random problem.
pub fn bank_file(bytes: &[u8]) {
    let Some(bank) = parsed(bytes, str::parse::<Bank>) else { return };
    assert_eq!(bank.to_string().parse().as_ref(), Ok(&bank));
    if bank.classes().any(|class| bank.registers(bank.touched(class)) != PRegSet::empty()) {
        let case = generate_on(&mut Dice::from_seed(bytes.len() as u64), &bank);
        with_pipeline(bytes.len(), |pipeline| try_case(case, |listing| pipeline.solves(listing)));
    }
}

/// A recording. Its checksum is put right first, for no fuzzer would guess it.
pub fn recording(bytes: &[u8]) {
    let bytes = &bytes[..bytes.len().saturating_sub(size_of::<u64>())];
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    let checksum = bytes.iter().fold(0xcbf2_9ce4_8422_2325, step).to_le_bytes();
    let Ok(problems) = record::decode(&[bytes, &checksum].concat()) else { return };
    assert!(record::decode(&record::encode(&problems)).as_ref() == Ok(&problems));
    for problem in problems.into_iter().filter(|problem| problem.num_vregs() <= MOST_VALUES) {
        Listing::from_problem(problem)
            .into_iter()
            .for_each(|listing| allocate_anything(bytes, listing));
    }
}

/// The text of `--allocator`. What parses must print as it reads.
pub fn allocator_text(bytes: &[u8]) {
    match String::from_utf8_lossy(bytes).parse::<Choice>() {
        Ok(choice) => assert_eq!(choice.to_string().parse(), Ok(choice)),
        Err(error) => assert!(!error.to_string().is_empty()),
    }
}

fn parsed<T>(bytes: &[u8], parse: impl Fn(&str) -> Result<T, ParseError>) -> Option<T> {
    let text = String::from_utf8_lossy(bytes);
    let lines = 1..=text.split(['\n', '\r']).count();
    parse(&text).inspect_err(|error| assert!(lines.contains(&error.line()), "{error}")).ok()
}

fn allocate_anything(bytes: &[u8], listing: Listing) {
    with_pipeline(bytes.len(), |pipeline| {
        try_listing(listing, |listing| pipeline.solves_or_refuses(listing))
    });
}
