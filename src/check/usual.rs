//! A short cut past `Instruction::add`, for nearly all instructions of real code.
//!
//! A *usual* instruction has early uses and at most one late or tied def, all in ordinary
//! registers. Its steps are the reads, any clobber and then the write, so they need no sorting. The
//! short cut refuses nothing: when in doubt it adds no step, and leaves the verdict to `add`.

use super::instruction::Instruction;
use super::places::Place;
use super::program::{Action, Program, Step, Time, UNDEFINED};
use super::rules::Rules;
use crate::machine::{ClassId, FILES};
use regalloc2::OperandConstraint::{FixedReg, Reg, Reuse};
use regalloc2::OperandKind::{self, Def, Use};
use regalloc2::OperandPos::{self, Early, Late};
use regalloc2::{Operand, PReg, PRegSet, VReg};

impl Instruction<'_> {
    /// Returns whether it has added the instruction's steps.
    #[inline(always)]
    pub fn add_if_usual(&self, rules: &Rules, program: &mut Program) -> bool {
        let first = program.steps.len();
        let is_added = self.is_reachable && self.try_usual(rules, program).is_some();
        if !is_added {
            program.steps.truncate(first);
        }
        is_added
    }

    #[inline(always)]
    fn try_usual(&self, rules: &Rules, program: &mut Program) -> Option<()> {
        let mut def = None;
        for index in 0..self.operands.len() {
            let (operand, register) =
                (self.operands[index], rules.ordinary(self.allocations[index])?);
            let value = value_in(operand, register);
            if value.vreg() < program.defs.len() && asks_for(operand, register, Use, Early) {
                self.push(program, Action::Read, value, register);
            } else if def.replace((index, register)).is_some() {
                return None;
            }
        }
        let has_clobbers = rules.has_scratch || *self.clobbers != PRegSet::empty();
        if has_clobbers {
            let clobbers = *self.clobbers | rules.scratch;
            if def.is_some_and(|(_, register)| clobbers.contains(register)) {
                return None;
            }
            program.add_clobber(self.inst, Time::Clobber, clobbers);
        }
        let Some((index, register)) = def else { return Some(()) };
        let (operand, value) = (self.operands[index], value_in(self.operands[index], register));
        if !asks_for(operand, register, Def, Late) && (has_clobbers || !self.is_tied(index, value))
        {
            return None;
        }
        let def = program.defs.get_mut(value.vreg()).filter(|def| **def == UNDEFINED)?;
        *def = (self.offset + index) as u32;
        self.push(program, Action::Write, value, register);
        Some(())
    }

    /// Whether a def shares its register with the input that it is tied to, and with no other value.
    #[inline(always)]
    fn is_tied(&self, index: usize, value: VReg) -> bool {
        let (def, place) = (self.operands[index], self.allocations[index]);
        let Reuse(input) = def.constraint() else { return false };
        let is_harmless = |other: usize| {
            other == index
                || self.allocations[other] != place
                || self.operands[other] == self.operands[input]
        };
        def == Operand::new(value, Reuse(input), Def, Late)
            && input != index
            && self.allocations.get(input) == Some(&place)
            && (0..self.operands.len()).all(is_harmless)
    }

    #[inline(always)]
    fn push(&self, program: &mut Program, action: Action, value: VReg, register: PReg) {
        program.steps.push(Step {
            action,
            time: if action == Action::Read { Time::EarlyUse } else { Time::LateDef },
            class: ClassId::new(register.index() >> PReg::MAX_BITS),
            place: register.index() as Place,
            what: program.places.token(value),
            origin: self.inst.0,
        });
    }
}

/// The operand's value, if that has the register's class. Decoding an operand costs more than
/// comparing it with one that is built from this guess, and a wrong guess matches nothing.
#[inline(always)]
fn value_in(operand: Operand, register: PReg) -> VReg {
    VReg::new(operand.bits() as usize & VReg::MAX, FILES[register.index() >> PReg::MAX_BITS])
}

/// Whether an operand has this kind and position, and asks for this register or any of its class.
#[inline(always)]
fn asks_for(operand: Operand, register: PReg, kind: OperandKind, position: OperandPos) -> bool {
    let value = value_in(operand, register);
    let asks = |constraint| operand == Operand::new(value, constraint, kind, position);
    asks(Reg) || asks(FixedReg(register))
}
