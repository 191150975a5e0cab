//! Planted solutions pass. Damaged ones fail whenever another judge can tell that they should.

use regalloc2::{Allocation, Edit, Function, Inst, Output, PReg, SpillSlot};
use tessera_regalloc::bank::BankOutput;
use tessera_regalloc::record::Listing;
use tessera_testkit::{
    Case, Dice, Pipeline, both_checkers, execute, generate, generate_aliased, regalloc2_checker,
    seeds,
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

fn has_operands(function: &dyn Function) -> bool {
    (0..function.num_insts()).any(|inst| !function.inst_operands(Inst::new(inst)).is_empty())
}

fn is_condemned(listing: &Listing, dice: &mut Dice) -> bool {
    let output = listing.allocation().unwrap().output();
    (0..3).any(|_| execute(listing, dice, 30).is_err())
        || listing.bank().is_plain() && regalloc2_checker(listing.problem(), output).is_err()
}

/// Each seed gives 100 mutants: of a planted solution and of `default`'s, on a plain bank and on one
/// that aliases. Only those that pass need another opinion, and a few others show that it has teeth.
#[test]
fn what_execution_or_regalloc2_condemns_is_rejected() {
    let (mut accepted, mut rejected, mut condemned) = (0, 0, 0);
    let mut pipeline = Pipeline::new("default");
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
                let mutant = damage(&original, &mut dice);
                let passes =
                    listing.bank().check(listing.problem(), listing.classes(), &mutant).is_ok();
                listing.set_allocation(Some(mutant));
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

/// One change or two, and no debug locations, which would be false.
fn damage(original: &BankOutput, dice: &mut Dice) -> BankOutput {
    let is_new = |mutant: &BankOutput| {
        let ends = |output: &Output| -> Vec<_> {
            output.edits.iter().map(|&(_, Edit::Move { from, to })| (from, to)).collect()
        };
        let (new, old) = (mutant.output(), original.output());
        new.allocs != old.allocs || ends(new) != ends(old)
    };
    let mut mutant = std::iter::repeat_with(|| mutate(original, dice)).find(is_new).unwrap();
    if dice.chance(20) {
        mutant = mutate(&mutant, dice);
    }
    let classes: Vec<_> = mutant.edit_classes().collect();
    BankOutput::new(Output { debug_locations: Vec::new(), ..mutant.into_output() }, classes)
}
