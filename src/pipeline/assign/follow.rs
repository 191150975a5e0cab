//! The scan's fast path: an instruction at which the plan is legal as it stands.
//!
//! It is for machines without aliasing. Whatever it does before it finds a conflict is harmless: it
//! only moves and loads values into free registers.

use super::scan::Cursor;
use crate::machine::{NO_REGISTER, Units, bit, members};
use crate::pipeline::problem::{Constraint, Inst, InstId, OperandId, Role};
use crate::pipeline::spill::SegmentId;

/// What an instruction's operands do to one file.
#[derive(Clone, Copy, Default)]
struct Claims {
    /// Registers whose segments end here.
    ending: Units,
    /// Registers that hold an operand that is not fixed, in each half.
    early: Units,
    late: Units,
    /// Registers that already hold the value that is fixed to them.
    own: Units,
}

/// What is left to do once an instruction's inputs have their places.
struct Inputs {
    /// The positions of the results in registers.
    defs: u64,
    /// Some fixed input is not yet in place.
    has_copies: bool,
}

impl Cursor<'_> {
    /// Returns false if the instruction needs its puzzle solved.
    #[inline]
    pub(super) fn follow(&mut self, inst: InstId) -> bool {
        if !self.displaced.is_empty() {
            self.move_displaced(inst);
        }
        let lowered = self.problem.insts[inst];
        if lowered.operands.is_empty() && !lowered.reserved.is_some() {
            return true;
        }
        let mut claims = [Claims::default(); 3];
        let Some(Inputs { defs, mut has_copies }) = self.claim_inputs(inst, lowered, &mut claims)
        else {
            return false;
        };
        if lowered.reserved.is_some() && !self.claim_reserved(inst, &mut claims) {
            return false;
        }
        let id =
            |position: u8| OperandId::new(lowered.operands.start.index() + usize::from(position));
        for position in members(defs) {
            let Some(needs_copy) = self.claim_result(inst, lowered, id(position), &mut claims)
            else {
                return false;
            };
            has_copies |= needs_copy;
        }
        if has_copies {
            self.copy_inputs(inst, &claims);
        }
        (0..3).for_each(|file| self.occupied[file] &= !claims[file].ending);
        for id in members(defs).map(id) {
            self.define(inst, self.residence.operand_segments[id], self.result.operands[id]);
        }
        true
    }

    /// Returns whether the input that it overwrites, if any, is not yet in place.
    #[inline]
    fn claim_result(
        &mut self,
        inst: InstId,
        lowered: Inst,
        id: OperandId,
        claims: &mut [Claims; 3],
    ) -> Option<bool> {
        let (def, segments) = (&self.problem.operands[id], &self.residence.operand_segments);
        let file = usize::from(def.file);
        let (claims, register) = (&mut claims[file], self.wanted[segments[id]]);
        let mut taken = claims.late | (self.occupied[file] & !claims.ending);
        let mut needs_copy = false;
        match def.constraint {
            Constraint::Fixed(register) => {
                self.result.operands[id] = register;
                return Some(false);
            }
            Constraint::Tied(input) => {
                let input = OperandId::new(lowered.operands.start.index() + usize::from(input));
                needs_copy = self.result.exits[segments[input]] != register;
                taken |= if needs_copy { claims.early } else { 0 };
                taken |= self.problem.reservations(inst).early[file];
                claims.early |= bit(register);
                self.result.operands[input] = register;
            }
            _ if def.role == Role::EarlyDef => taken |= claims.early,
            _ => {}
        }
        claims.late |= bit(register);
        self.result.operands[id] = register;
        (bit(register) & !taken != 0).then_some(needs_copy)
    }

    /// A segment whose register is still taken segments where it is, until that is in somebody's way.
    fn move_displaced(&mut self, inst: InstId) {
        let mut is_worth_retrying = true;
        while core::mem::take(&mut is_worth_retrying) {
            for position in (0..self.displaced.len()).rev() {
                let segment = self.displaced[position];
                let (from, file) =
                    (self.result.exits[segment], self.residence.segments[segment].file);
                if from != NO_REGISTER && self.fetch(inst, segment, file) {
                    self.occupied[usize::from(file)] &= !bit(from);
                    self.displaced.swap_remove(position);
                    is_worth_retrying = true;
                }
            }
        }
        self.displaced.clear();
    }

    /// Brings a segment to its planned register, if that is free.
    #[inline]
    fn fetch(&mut self, inst: InstId, segment: SegmentId, file: u8) -> bool {
        let register = self.wanted[segment];
        let is_free = bit(register) & !self.occupied[usize::from(file)] != 0;
        if is_free {
            self.transfer(inst, segment, self.result.exits[segment], register);
            self.place(segment, register, inst.early());
            self.occupy(segment, file, register);
        }
        is_free
    }

    #[inline]
    fn claim_inputs(
        &mut self,
        inst: InstId,
        lowered: Inst,
        claims: &mut [Claims; 3],
    ) -> Option<Inputs> {
        let run = lowered.operands;
        if run.len() > Units::BITS as usize {
            return None;
        }
        let (operands, segments) =
            (&self.problem.operands[run], &self.residence.operand_segments[run]);
        let mut inputs = Inputs { defs: 0, has_copies: false };
        for (position, (operand, &id)) in operands.iter().zip(segments).enumerate() {
            let Some(segment) = self.residence.segments.get(id.index()) else { continue };
            if !operand.is_use() {
                inputs.defs |= 1 << position;
                continue;
            }
            let (goes_on, mut register) = (segment.outlasts(inst), self.result.exits[id]);
            if register == NO_REGISTER && (goes_on || !operand.is_copied()) {
                register = self.fetch(inst, id, operand.file).then_some(self.wanted[id])?;
            }
            let (claims, held) = (&mut claims[usize::from(operand.file)], bit(register));
            let when = |condition: bool| held & Units::from(condition).wrapping_neg();
            claims.ending |= when(!goes_on);
            claims.early |= when(!operand.is_copied());
            if let Constraint::Fixed(fixed) = operand.constraint {
                claims.own |= when(fixed == register);
                inputs.has_copies |= core::mem::replace(&mut register, fixed) != fixed;
            } else {
                claims.late |= when(operand.role == Role::LateUse);
            }
            self.result.operands[OperandId::new(run.start.index() + position)] = register;
        }
        Some(inputs)
    }

    /// Adds fixed operands and clobbers, unless a value is in their way.
    #[inline]
    fn claim_reserved(&self, inst: InstId, claims: &mut [Claims; 3]) -> bool {
        let reserved = self.problem.reservations(inst);
        let mut conflicts = 0;
        for (file, claims) in claims.iter_mut().enumerate() {
            let through = self.occupied[file] & !claims.ending;
            conflicts |= (through | claims.early) & reserved.early[file] & !claims.own;
            conflicts |= (through | claims.late) & reserved.late[file];
            claims.early |= reserved.early[file];
            claims.late |= reserved.late[file];
        }
        conflicts == 0 && !reserved.has_limit
    }

    /// Copies fixed and overwritten inputs to their places, all at once in each file.
    fn copy_inputs(&mut self, inst: InstId, claims: &[Claims; 3]) {
        let run = self.problem.insts[inst].operands;
        for file in (0..3).filter(|&file| self.problem.has_values[file]) {
            let (start, mut filled) = (self.result.transfers.len(), 0);
            for ((id, operand), &segment) in run
                .iter()
                .zip(&self.problem.operands[run])
                .zip(&self.residence.operand_segments[run])
            {
                if usize::from(operand.file) == file && operand.is_use() && operand.is_copied() {
                    let (from, to) = (self.result.exits[segment], self.result.operands[id]);
                    if from != to && filled & bit(to) == 0 {
                        self.transfer(inst, segment, from, to);
                    }
                    filled |= bit(to);
                }
            }
            self.join_transfers(
                start,
                claims[file].early | (self.occupied[file] & !claims[file].ending),
            );
        }
    }
}
