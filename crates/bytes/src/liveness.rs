//! Which integer units are still to be read after each edit of a finished allocation.

use crate::packing::Posed;
use crate::unit::Units;
use regalloc2::{
    Allocation, Block, Edit, Function, Inst, OperandKind, PRegSet, ProgPoint, RegClass,
};
use tessera_regalloc::bank::{Bank, BankOutput, Class};

/// By edit. An edit counts as reading its source even if its destination is never read.
pub(crate) fn after_edits(posed: &Posed<'_>, bank: &Bank, result: &BankOutput) -> Vec<Units> {
    let function = &posed.view;
    let edit_classes: Vec<_> = result.edit_classes().collect();
    let after_edits = vec![0; edit_classes.len()];
    let mut walk = Walk { posed, bank, result, edit_classes, after_edits };
    let mut at_entry = vec![0; function.num_blocks()];
    let mut pending: Vec<_> = (0..function.num_blocks()).map(Block::new).collect();
    while let Some(block) = pending.pop() {
        let successors = function.block_succs(block).iter();
        let live =
            walk.block(block, successors.fold(0, |live, next| live | at_entry[next.index()]));
        if std::mem::replace(&mut at_entry[block.index()], live) != live {
            pending.extend(function.block_preds(block));
        }
    }
    walk.after_edits
}

struct Walk<'a> {
    posed: &'a Posed<'a>,
    bank: &'a Bank,
    result: &'a BankOutput,
    edit_classes: Vec<Class>,
    after_edits: Vec<Units>,
}

impl Walk<'_> {
    /// From what is live at the block's end, to what is live at its entry.
    fn block(&mut self, block: Block, mut live: Units) -> Units {
        let insts = self.posed.view.block_insns(block);
        let edits = &self.result.output().edits;
        let mut remaining = edits.partition_point(|edit| edit.0.inst() <= insts.last());
        for inst in insts.iter().rev() {
            live = self.edits(ProgPoint::after(inst), &mut remaining, live);
            live = self.instruction(inst, live);
            live = self.edits(ProgPoint::before(inst), &mut remaining, live);
        }
        live
    }

    /// Passes the edits at `point`, which are the last of the first `remaining`.
    fn edits(&mut self, point: ProgPoint, remaining: &mut usize, mut live: Units) -> Units {
        while let Some(&(at, Edit::Move { from, to })) =
            self.result.output().edits[..*remaining].last()
            && at == point
        {
            *remaining -= 1;
            self.after_edits[*remaining] = live;
            let class = self.edit_classes[*remaining];
            live = live & !self.units(to, class) | self.units(from, class);
        }
        live
    }

    fn instruction(&self, inst: Inst, live: Units) -> Units {
        let function = &self.posed.view;
        let (mut read, mut written) = (0, integer_units(function.inst_clobbers(inst)));
        let places = self.result.output().inst_allocs(inst);
        for (operand, &place) in function.inst_operands(inst).iter().zip(places) {
            if operand.as_fixed_nonallocatable().is_some() {
                continue;
            }
            let class = self.posed.classes[operand.vreg().vreg()];
            match operand.kind() {
                OperandKind::Use => read |= self.units(place, class),
                OperandKind::Def => written |= self.units(place, self.bank.touched(class)),
            }
        }
        live & !written | read
    }

    fn units(&self, place: Allocation, class: Class) -> Units {
        let register = place.as_reg().filter(|register| register.class() == RegClass::Int);
        register.map_or(0, |first| ((1 << self.bank.width(class)) - 1) << first.hw_enc())
    }
}

fn integer_units(set: PRegSet) -> Units {
    let integers = set.into_iter().filter(|unit| unit.class() == RegClass::Int);
    integers.fold(0, |units, unit| units | 1 << unit.hw_enc())
}
