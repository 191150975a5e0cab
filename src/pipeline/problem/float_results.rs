//! Puts a float result that may be anywhere in a register, whenever its instruction leaves one.
//!
//! Cranelift copies a call's stack result to a slot as an integer. On riscv64 that loses the upper
//! half that marks an `f32` in a register, and the later load reads a NaN. A result in a register is
//! loaded as a float, and is right. Tightening the constraint here binds every spiller, at the price
//! of evicting what would have lived across the call.

use super::{Constraint, InstId, Operand, OperandId, Problem, Role, Value};
use crate::index::Table;
use alloc::vec::Vec;
use regalloc2::RegClass;

const FLOATS: u8 = RegClass::Float as u8;

impl Problem {
    pub(super) fn keep_float_results_in_registers(&mut self) {
        // Where registers alias, counting them does not tell whether one is left.
        if !self.has_values[usize::from(FLOATS)] || self.machine.aliased {
            return;
        }
        let blocks = self.blocks.iter().filter(|block| block.allows_slots);
        let operands = blocks.flat_map(|block| self.operands_of(block.insts).iter());
        let mut results: Vec<OperandId> =
            operands.filter(|&id| is_free_float_result(&self.operands[id])).collect();
        if results.is_empty() {
            return;
        }
        let is_read = self.find_read_values();
        let inst_of = |id: OperandId| self.operands[id].inst;
        let mut chosen: Vec<OperandId> = Vec::new();
        for own in results.chunk_by_mut(|&one, &other| inst_of(one) == inst_of(other)) {
            // A result that nothing reads cannot be read wrongly, so it comes last.
            own.sort_by_key(|&id| !is_read[self.operands[id].value]);
            chosen.extend(own.iter().take(self.spare_float_registers(inst_of(own[0]))));
        }
        for id in chosen {
            self.operands[id].constraint = Constraint::Register;
        }
    }

    fn find_read_values(&self) -> Table<Value, bool> {
        let mut is_read = Table::default();
        is_read.reset(self.values.len(), false);
        let uses = self.operands.iter().filter(|operand| operand.is_use());
        let arguments = self.passed().map(|(argument, _)| argument);
        uses.map(|operand| operand.value).chain(arguments).for_each(|value| is_read[value] = true);
        is_read
    }

    /// The float registers that are left in an instruction's late half, if no value lives across it.
    fn spare_float_registers(&self, inst: InstId) -> usize {
        let file = usize::from(FLOATS);
        let free = self.machine.files[file].allocatable & !self.reservations(inst).late[file];
        let takes_one = |operand: &&Operand| {
            operand.file == FLOATS
                && (operand.is_def() || operand.role == Role::LateUse)
                && !operand.may_be_in_slot()
                && !matches!(operand.constraint, Constraint::Fixed(_))
        };
        let taken = self.operands[self.insts[inst].operands].iter().filter(takes_one).count();
        (free.count_ones() as usize).saturating_sub(taken)
    }
}

fn is_free_float_result(operand: &Operand) -> bool {
    (operand.file, operand.role, operand.constraint) == (FLOATS, Role::LateDef, Constraint::Any)
}
