//! Planted solutions pass. Damaged ones fail whenever another judge can tell that they should.

use crate::damage::damage;
use regalloc2::{Function, Inst};
use tessera_regalloc::Verifier;
use tessera_regalloc::bank::BankOutput;
use tessera_regalloc::record::Listing;
use tessera_testkit::{
    Case, Dice, Pipeline, both_checkers, catching, execute, generate, generate_aliased,
    regalloc2_checker, seeds,
};

const GENERATORS: [fn(&mut Dice) -> Case; 2] = [generate, generate_aliased];

#[test]
fn planted_solutions_pass_and_run() {
    for (seed, generate) in seeds(200).flat_map(|seed| GENERATORS.map(|generate| (seed, generate)))
    {
        let mut dice = Dice::from_seed(seed);
        let case = generate(&mut dice);
        let mut listing = case.listing();
        listing.set_allocation(Some(case.planted()));
        let verdict = both_checkers(&listing).and_then(|()| execute(&listing, &mut dice, 30));
        assert_eq!(verdict, Ok(()), "seed {seed}:\n{listing}");
    }
}

fn has_operands(function: &dyn Function) -> bool {
    (0..function.num_insts()).any(|inst| !function.inst_operands(Inst::new(inst)).is_empty())
}

fn is_condemned(listing: &Listing, dice: &mut Dice) -> bool {
    let output = listing.allocation().unwrap().output();
    // Either may panic on an allocation that is not even well formed.
    let verdict = catching(|| {
        (0..3).try_for_each(|_| execute(listing, dice, 30))?;
        if listing.bank().is_plain() {
            regalloc2_checker(listing.problem(), output)
        } else {
            Ok(())
        }
    });
    verdict.is_err()
}

/// Each seed gives 100 mutants: of a planted solution and of `default`'s, on a plain bank and on one
/// that aliases. Only those that pass need another opinion, and a few others show that it has teeth.
#[test]
fn what_execution_or_regalloc2_condemns_is_rejected() {
    let (mut accepted, mut rejected, mut condemned) = (0, 0, 0);
    let (mut pipeline, mut verifier) = (Pipeline::new("default"), Verifier::default());
    for (seed, generate) in seeds(100).flat_map(|seed| GENERATORS.map(|generate| (seed, generate)))
    {
        let mut dice = Dice::from_seed(seed);
        // In a small function, a random path is likely to meet the damage.
        let mut cases =
            std::iter::repeat_with(|| generate(&mut dice)).map(|case| (case.listing(), case));
        let (mut listing, case) = cases
            .find(|(listing, _)| {
                (4..30).contains(&listing.problem().num_insts()) && has_operands(listing.problem())
            })
            .unwrap();
        pipeline.allocate(&mut listing).unwrap();
        for original in [listing.allocation().unwrap().clone(), case.planted()] {
            for round in 0..25 {
                listing.set_allocation(Some(mutant(&listing, &original, &mut dice)));
                let passes = passes(&mut verifier, &listing);
                let is_condemned = (passes || round == 0) && is_condemned(&listing, &mut dice);
                assert!(!passes || !is_condemned, "seed {seed}: the verifier accepts\n{listing}");
                *if passes { &mut accepted } else { &mut rejected } += 1;
                condemned += usize::from(is_condemned);
            }
        }
    }
    println!("{} mutants: {rejected} rejected, and {accepted} harmless", rejected + accepted);
    assert!(
        rejected > accepted && accepted > 0 && 50 * condemned > rejected,
        "{condemned} condemned"
    );
}

/// A damaged copy with no debug locations, which would be false.
fn mutant(listing: &Listing, original: &BankOutput, dice: &mut Dice) -> BankOutput {
    let mut classes: Vec<_> = original.edit_classes().collect();
    let mut output = damage(original.output(), &mut classes, dice);
    output.debug_locations.clear();
    match listing.bank().is_plain() {
        true => BankOutput::plain(output),
        false => BankOutput::new(output, classes),
    }
}

/// A plain bank goes the way of a `MachineEnv`, as it does for an allocator.
fn passes(verifier: &mut Verifier, listing: &Listing) -> bool {
    let (bank, problem, allocation) =
        (listing.bank(), listing.problem(), listing.allocation().unwrap());
    match bank.is_plain() {
        true => verifier.verify(problem, problem.env(), allocation.output()).is_ok(),
        false => bank.check(problem, listing.classes(), allocation).is_ok(),
    }
}
