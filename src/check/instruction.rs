//! Turns one allocated instruction into steps, in the order that its `timing` makes the worst.

use super::error::{CheckError, require};
use super::program::{Action, Program, Step, Time, UNDEFINED};
use super::rules::Rules;
use super::subject::Subject;
use super::timing::Timing;
use alloc::string::String;
use regalloc2::{Allocation, Inst, Operand, OperandKind, OperandPos, PRegSet};

#[derive(Clone, Copy)]
pub(super) struct Instruction<'a> {
    pub inst: Inst,
    pub operands: &'a [Operand],
    pub allocations: &'a [Allocation],
    /// The index in `Output::allocs` of the first.
    pub offset: usize,
    pub clobbers: &'a PRegSet,
    pub is_reachable: bool,
}

impl Instruction<'_> {
    /// Adds the steps of any instruction.
    #[inline(never)]
    pub fn add(
        self,
        subject: &Subject,
        rules: &Rules,
        program: &mut Program,
    ) -> Result<(), CheckError> {
        let error = |index, cause: &str| subject.operand_error(self.inst, index, cause);
        let timing = Timing::new(self.operands, self.allocations)
            .map_err(|index| error(index, "invalid function: it reuses no use"))?;
        let first = program.steps.len();
        for index in 0..self.operands.len() {
            self.add_operand(subject, rules, program, index, timing.of(index))
                .map_err(|cause| error(index, &cause))?;
        }
        if let Some(index) = self.operands.iter().position(|own| self.is_own_result(own, program)) {
            return Err(error(index, "invalid function: it uses its own result"));
        }
        program.add_clobber(self.inst, Time::Clobber, *self.clobbers | rules.scratch);
        program.steps[first..].sort_unstable_by_key(|step| step.time);
        Ok(())
    }

    fn add_operand(
        &self,
        subject: &Subject,
        rules: &Rules,
        program: &mut Program,
        index: usize,
        time: Time,
    ) -> Result<(), String> {
        let (operand, allocation) = (self.operands[index], self.allocations[index]);
        let Some(def) = program.defs.get_mut(operand.vreg().vreg()) else {
            return self.add_pinned(program, operand, allocation);
        };
        match *def {
            _ if operand.kind() == OperandKind::Use || !self.is_reachable => {}
            UNDEFINED => *def = (self.offset + index) as u32,
            first => self.repeat(subject, index, (first as usize).wrapping_sub(self.offset))?,
        }
        let (location, class) = rules.operand(operand, allocation, self.allocations)?;
        let place = program.places.place(subject, location, class);
        let (what, origin) = (program.places.token(operand.vreg()), self.inst.0);
        let read = Step { action: Action::Read, time, class, place, what, origin };
        if operand.kind() == OperandKind::Use {
            program.steps.push(read);
            return Ok(());
        }
        let write = Step { action: Action::Write, ..read };
        program.steps.extend([write, Step { time: Time::ReadBack, ..read }]);
        if !subject.recomputed.is_empty() {
            program.steps.push(Step { place: program.places.phantom(what), ..write });
        }
        Ok(())
    }

    /// An operand that names no value must name a register, and be there. A def destroys it.
    #[cold]
    fn add_pinned(
        &self,
        program: &mut Program,
        operand: Operand,
        allocation: Allocation,
    ) -> Result<(), String> {
        let register = operand.as_fixed_nonallocatable();
        let register = register.ok_or("invalid function: it is past the number of values")?;
        require!(allocation == Allocation::reg(register), "it must be in {register}");
        if operand.kind() == OperandKind::Def {
            let destroyed = PRegSet::empty().with(register);
            program.add_clobber(self.inst, Time::Clobber, destroyed);
            if operand.pos() == OperandPos::Early {
                program.add_clobber(self.inst, Time::EarlyDef, destroyed);
            }
        }
        Ok(())
    }

    /// A def may repeat an earlier one of the same instruction, at `first`, in the same place.
    #[cold]
    fn repeat(&self, subject: &Subject, index: usize, first: usize) -> Result<(), String> {
        require!(first < index, "invalid function: its value is defined twice");
        let may_repeat = subject.function.allow_multiple_vreg_defs();
        require!(may_repeat, "it repeats the def of operand {first}");
        let is_same = self.allocations[index] == self.allocations[first];
        require!(is_same, "it must share the place of operand {first}");
        Ok(())
    }

    fn is_own_result(&self, operand: &Operand, program: &Program) -> bool {
        let is_here = |&def| (def as usize).wrapping_sub(self.offset) < self.operands.len();
        operand.kind() == OperandKind::Use
            && program.defs.get(operand.vreg().vreg()).is_some_and(is_here)
    }
}
