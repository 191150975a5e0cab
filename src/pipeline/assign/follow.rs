//! The scan's fast path: an instruction at which the plan is legal as it stands.
//!
//! It is for machines without aliasing. Whatever it does before it finds a conflict is harmless: it
//! only moves and loads values into free registers.

use super::scan::Cursor;
use crate::machine::{NO_REGISTER, Register, Units, bit, members};

use crate::pipeline::problem::{Constraint, Inst, InstId, OperandId, Role};
use crate::pipeline::spill::SegmentId;

/// What an instruction's operands do to the file.
#[derive(Clone, Copy, Default)]
struct Claims {
    /// Registers whose segments end here.
 ending: Units,
    /// Registers that hold an operand that is not fixed, in each half.
    early: Units,
    late: Units,
    /// Registers that already hold the value that is fixed to them.
    own: Units,
    /// Registers that a fixed input keeps through the late half.
    read_late: Units,
    /// The positions of the results in registers.
    defs: u64,
    /// Some fixed or overwritten input is not yet in place.
    has_copies: bool,
}

impl Cursor<'_> {
    /// What `follow` comes to for most instructions: plain ones with their inputs in registers, and
    /// at most one result, which takes no edit. Returns false for any other, having changed nothing.
    #[inline(always)]
    pub(super) fn follow_simply(&mut self, lowered: Inst) -> bool {
        let (run, problem, residence, file) = (lowered.operands, self.problem, self.residence, self.file);
        if lowered.reserved.is_some() || !self.scan.displaced.is_empty() {
            return false;
        }
        let (operands, segments, ends) = (&problem.operands[run], &residence.operand_segments[run], &residence.ends[run]);
        let (places, registers) = (&mut self.result.operands[run], self.result.registers.as_slice());
        let (mut ending, mut late, mut def) = (0, 0, None);
        for (position, operand) in operands.iter().enumerate() {
            if operand.file != file {
                continue;
            } else if operand.is_use() {
                let register = registers[segments[position].index()];
                if register == NO_REGISTER {
                    return false;
                }
                places[position] = register;
                ending |= Units::from(ends[position]) << (register % 64);
                late |= Units::from(operand.role == Role::LateUse) << (register % 64);
            } else if operand.role == Role::EarlyDef || (operand.role == Role::LateDef && def.replace(position).is_some()) {
                return false;
            }
        }
        let staying = self.board.occupied & !ending;
        let Some(position) = def else {
            self.board.occupied = staying;
            return true;
        };
        let register = self.scan.planned[segments[position]];
        let is_untied = match operands[position].constraint {
            Constraint::Tied(input) => places[usize::from(input)] != register,
            _ => false,
        };
        if is_untied || bit(register) & !(staying | late) == 0 {
            return false;
        }
        (places[position], self.board.occupied) = (register, staying);
        self.define(operands[position].inst, OperandId::new(run.start.index() + position));
        true
    }

    /// Returns false if the instruction needs its puzzle solved.
    #[inline(never)]
    pub(super) fn follow(&mut self, inst: InstId) -> bool {
        if !self.scan.displaced.is_empty() {
            self.move_displaced(inst);
        }
        let lowered = self.problem.insts[inst];
        let Some(mut claims) = self.claim_inputs(inst, lowered) else { return false };
        if lowered.reserved.is_some() && !self.claim_reserved(inst, &mut claims) {
            return false;
        }
        let id =
            |position: u8| OperandId::new(lowered.operands.start.index() + usize::from(position));
        if !members(claims.defs)
            .all(|position| self.claim_result(inst, lowered, id(position), &mut claims))
        {
            return false;
        }
        if claims.has_copies {
            self.copy_inputs(inst, &claims);
        }
        self.board.occupied &= !claims.ending;
        self.board.known &= !claims.late | claims.read_late;
        members(claims.defs).for_each(|position| self.define(inst, id(position)));
        true
    }

    #[inline]
    fn claim_inputs(&mut self, inst: InstId, lowered: Inst) -> Option<Claims> {
        let (run, residence) = (lowered.operands, self.residence);
        if run.len() > Units::BITS as usize {
            return None;
        }
        let mut claims = Claims::default();
        let operands = self.problem.operands[run].iter().zip(&residence.operand_segments[run]);
        for (position, (id, (operand, &segment))) in run.iter().zip(operands).enumerate() {
            if operand.file != self.file || !segment.is_some() {
                continue;
            } else if !operand.is_use() {
                claims.defs |= 1 << position;
                continue;
            }
            let (ends, mut register) = (residence.ends[id], self.result.registers[segment]);
            if register == NO_REGISTER && !(ends && operand.is_copied()) {
                register = self.fetch(inst, segment)?;
            }
            let when = |condition: bool| bit(register) & Units::from(condition).wrapping_neg();
            claims.ending |= when(ends);
            
            claims.early |= when(!operand.is_copied());
            if let Constraint::Fixed(fixed) = operand.constraint {
                claims.own |= when(fixed == register);
                claims.read_late |= if operand.role == Role::LateUse { bit(fixed) } else { 0 };
                claims.has_copies |= core::mem::replace(&mut register, fixed) != fixed;
            } else {
                claims.late |= when(operand.role == Role::LateUse);
            }
            self.result.operands[id] = register;
        }
        Some(claims)
    }

    /// Adds fixed operands and clobbers, unless a value is in their way.
    #[inline]
    fn claim_reserved(&self, inst: InstId, claims: &mut Claims) -> bool {
        let (reserved, file) = (self.problem.reservations(inst), usize::from(self.file));
        let through = self.board.occupied & !claims.ending;
        let early_conflicts = (through | claims.early) & reserved.early[file] & !claims.own;
        let late_conflicts =
            (through | claims.late) & reserved.late[file] & !(claims.own & claims.read_late);
        claims.early |= reserved.early[file];
        claims.late |= reserved.late[file];
        early_conflicts | late_conflicts == 0 && !reserved.has_limit
    }

    /// Returns whether the result's planned register is free for it.
    #[inline]
    fn claim_result(
        &mut self,
        inst: InstId,
        lowered: Inst,
        id: OperandId,
        claims: &mut Claims,
    ) -> bool {
        let (def, segments) = (&self.problem.operands[id], &self.residence.operand_segments);
        let register = self.scan.planned[segments[id]];
        let mut taken = claims.late | (self.board.occupied & !claims.ending);
        match def.constraint {
            Constraint::Fixed(register) => {
                self.result.operands[id] = register;
                return true;
            }
            Constraint::Tied(input) => {
                let input = OperandId::new(lowered.operands.start.index() + usize::from(input));
                let needs_copy = self.result.registers[segments[input]] != register;
                taken |= if needs_copy { claims.early } else { 0 };
                taken |= self.problem.reservations(inst).early[usize::from(self.file)];
                claims.early |= bit(register);
                claims.has_copies |= needs_copy;
                self.result.operands[input] = register;
            }
            _ if def.role == Role::EarlyDef => taken |= claims.early,
            _ => {}
        }
        claims.late |= bit(register);
        self.result.operands[id] = register;
        bit(register) & !taken != 0
    }

    /// Copies fixed and overwritten inputs to their places, all at once.
    fn copy_inputs(&mut self, inst: InstId, claims: &Claims) {
        let run = self.problem.insts[inst].operands;
        for (id, operand) in run.iter().zip(&self.problem.operands[run]) {
            if operand.file == self.file && operand.is_use() && operand.is_copied() {
                let from = self.result.registers[self.residence.operand_segments[id]];
                self.copy(operand.value, from, self.result.operands[id]);
            }
        }
        self.emit_before(inst, claims.early | (self.board.occupied & !claims.ending));
    }

    /// A segment whose register is still taken stays where it is, until that is in somebody's way.
    fn move_displaced(&mut self, inst: InstId) {
        let mut is_worth_retrying = true;
        while core::mem::take(&mut is_worth_retrying) {
            for position in (0..self.scan.displaced.len()).rev() {
                let segment = self.scan.displaced[position];
                let from = self.result.registers[segment];
                if from != NO_REGISTER && self.fetch(inst, segment).is_some() {
                    self.board.occupied &= !bit(from);
                    self.scan.displaced.swap_remove(position);
                    is_worth_retrying = true;
                }
            }
        }
        self.scan.displaced.clear();
    }

    /// Brings a segment to its planned register, if that is free.
    #[inline]
    fn fetch(&mut self, inst: InstId, segment: SegmentId) -> Option<Register> {
        let register = self.scan.planned[segment];
        if bit(register) & !self.board.occupied == 0 {
            return None;
        }
        self.copy(self.residence.segments[segment].value, self.result.registers[segment], register);
        self.emit_before(inst, Units::MAX);
        self.result.registers[segment] = register;
        self.board.occupy(register, segment);
        Some(register)
    }
}
