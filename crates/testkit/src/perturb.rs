//! Changes constraints at random, so that a case may lose its solution.

use crate::{Case, Dice};
use regalloc2::OperandConstraint::{Any, FixedReg, Limit, Reg, Reuse, Stack};
use regalloc2::{Operand, OperandPos};

impl Case {
    /// Changes a few constraints, positions and clobbers. The function stays in SSA form, but the
    /// planted solution no longer holds, and there may be none.
    pub(crate) fn perturb(&mut self, dice: &mut Dice) {
        for _ in 0..dice.pick(&[1, 2, 4, 10]) {
            let block = dice.below(self.blocks.len());
            let instructions = &mut self.blocks[block].instructions;
            let index = dice.below(instructions.len());
            let instruction = &mut instructions[index];
            let Some(index) = dice.pick_from(0..instruction.operands.len()) else { continue };
            let old = &mut instruction.operands[index].operand;
            let Some(&kind) = self.kinds.get(old.vreg().vreg()) else { continue };
            let register = dice.pick(&self.target.kinds[kind].registers);
            let (mut constraint, mut position) = (old.constraint(), old.pos());
            match dice.below(4) {
                0 => instruction.clobbers.add(register),
                _ if matches!(constraint, Reuse(_)) => {}
                1 => position = dice.pick(&[OperandPos::Early, OperandPos::Late]),
                2 => constraint = FixedReg(register),
                _ => constraint = dice.pick(&[Reg, Reg, Any, Stack, Limit(2), Limit(8)]),
            }
            *old = Operand::new(old.vreg(), constraint, old.kind(), position);
        }
    }
}
