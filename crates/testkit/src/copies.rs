//! Problems that leave the allocator one thing to do: a parallel copy.

use crate::Dice;
use crate::blocks::{CaseBlock, Flat, Instruction, Planted};
use regalloc2::{Operand, PReg, PRegSet, VReg};
use tessera_regalloc::bank::{Bank, Class};
use tessera_regalloc::record::Listing;

/// One instruction defines values in fixed places, and the next reads them from fixed places. A
/// value may stay, move, go to several places or be dropped. [`Dice::exhaust`] gives every such copy.
pub fn parallel_copy(dice: &mut Dice, bank: &Bank) -> Listing {
    let all: Vec<Class> = bank.classes().collect();
    let sources = scatter(dice, bank, &all);
    let classes: Vec<Class> = sources.iter().map(|&(index, _)| all[index]).collect();
    let value = |number: usize| VReg::new(number, bank.file(classes[number]));
    let defs =
        (0..).zip(&sources).map(|(number, source)| Operand::reg_fixed_def(value(number), source.1));
    let uses = scatter(dice, bank, &classes).into_iter();
    let uses = uses.map(|(number, place)| Operand::reg_fixed_use(value(number), place));
    let block = CaseBlock {
        instructions: vec![instruction(defs), instruction(uses)],
        ..CaseBlock::default()
    };
    Listing::capture("", &Flat::new(&[block], classes.len()), bank, &classes)
}

/// Fills some of the bank, unit by unit, with things of these classes, each any number of times.
fn scatter(dice: &mut Dice, bank: &Bank, classes: &[Class]) -> Vec<(usize, PReg)> {
    let env = bank.env();
    let stack: PRegSet = env.fixed_stack_slots.iter().copied().collect();
    let registers: Vec<_> =
        classes.iter().map(|&class| bank.registers(bank.touched(class))).collect();
    let (mut placed, mut free) = (Vec::new(), 0);
    for unit in PRegSet::from(&env) | stack {
        let fitting = (0..classes.len()).filter(|&index| {
            let is_on_stack = stack.contains(unit) && unit.class() == bank.file(classes[index]);
            unit.index() >= free && (is_on_stack || registers[index].contains(unit))
        });
        if let Some(index) = dice.pick_from(fitting.map(Some).chain([None])).flatten() {
            placed.push((index, unit));
            free = unit.index() + bank.width(bank.touched(classes[index]));
        }
    }
    placed
}

fn instruction(operands: impl Iterator<Item = Operand>) -> Instruction {
    let operands = operands.map(|operand| Planted { operand, place: None }).collect();
    Instruction { operands, ..Instruction::default() }
}
