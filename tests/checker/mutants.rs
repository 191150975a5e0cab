//! Planted solutions pass. Damaged ones fail whenever another judge can tell that they should.

use regalloc2::{Allocation, Edit, PReg, SpillSlot};
use tessera_regalloc::bank::BankOutput;
use tessera_regalloc::record::Listing;
use tessera_testkit::{
    Case, Dice, both_checkers, execute, generate, generate_aliased, regalloc2_checker, seeds,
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

/// Drops an edit, exchanges two, or moves an operand or an edit's end to another place.
fn mutate(allocation: &BankOutput, dice: &mut Dice) -> BankOutput {
    let mut output = allocation.output().clone();
    let mut classes: Vec<_> = allocation.edit_classes().collect();
    let edit = dice.pick_from(0..output.edits.len());
    match (dice.below(5), edit) {
        (0, Some(index)) => {
            output.edits.remove(index);
            classes.remove(index);
        }
        (1, Some(index)) if index > 0 => {
            let [(_, earlier), (_, later)] = &mut output.edits[index - 1..=index] else {
                unreachable!()
            };
            std::mem::swap(earlier, later);
            classes.swap(index - 1, index);
        }
        (end @ (2 | 3), Some(index)) => {
            let Edit::Move { from, to } = &mut output.edits[index].1;
            nudge(if end == 2 { from } else { to }, dice);
        }
        _ => {
            if let Some(index) = dice.pick_from(0..output.allocs.len()) {
                nudge(&mut output.allocs[index], dice);
            }
        }
    }
    BankOutput::new(output, classes)
}

fn nudge(place: &mut Allocation, dice: &mut Dice) {
    let index = place.index() ^ dice.pick(&[1, 2, 3, 4, 8, 16]);
    *place = if place.is_reg() && dice.chance(90) {
        Allocation::reg(PReg::from_index(index))
    } else {
        Allocation::stack(SpillSlot::new(index))
    };
}

fn is_condemned(listing: &Listing, dice: &mut Dice) -> bool {
    let output = listing.allocation().unwrap().output();
    (0..3).any(|_| execute(listing, dice, 30).is_err())
        || listing.bank().is_plain() && regalloc2_checker(listing.problem(), output).is_err()
}

#[test]
fn what_execution_or_regalloc2_condemns_is_rejected() {
    let (mut condemned, mut harmless) = (0, 0);
    for (seed, generate) in seeds(100).flat_map(|seed| GENERATORS.map(|generate| (seed, generate)))
    {
        let mut dice = Dice::from_seed(seed);
        let case = generate(&mut dice);
        let (mut listing, planted) = (case.listing(), case.planted());
        for _ in 0..8 {
            let mutant = mutate(&planted, &mut dice);
            let ours = listing.bank().check(listing.problem(), listing.classes(), &mutant);
            listing.set_allocation(Some(mutant));
            if is_condemned(&listing, &mut dice) {
                assert!(ours.is_err(), "seed {seed}: the checker accepts\n{listing}");
                condemned += 1;
            }
            harmless += usize::from(ours.is_ok());
        }
    }
    assert!(condemned > harmless && harmless > 0, "{condemned} condemned, {harmless} harmless");
}
