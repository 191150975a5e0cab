//! The scan's fast path: an instruction at which the plan is legal as it stands.
//!
//! It is for machines without aliasing. Whatever it does before it finds a conflict is harmless: it
//! only moves and loads values into free registers.

use super::scan::{Cursor, bit};
use crate::machine::{NO_REGISTER, Units};
use crate::problem::{Constraint, InstId, Operand, Role};
use crate::spill::StayId;

/// What an instruction's operands do to one file.
#[derive(Clone, Copy, Default)]
struct Claims {
    /// Registers whose stays end here.
    ending: Units,
    /// Registers that hold an operand that is not fixed, in each half.
    early: Units,
    late: Units,
    /// Registers that already hold the value that is fixed to them.
    own: Units,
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
        let Some(mut has_copies) = self.claim_inputs(inst, &mut claims) else { return false };
        if lowered.reserved.is_some() && !self.claim_reserved(inst, &mut claims) {
            return false;
        }
        let (operands, stays) = (
            &self.problem.operands[lowered.operands],
            &self.residence.operand_stays[lowered.operands],
        );
        let registers = &mut self.result.operands[lowered.operands];
        for (position, (def, &stay)) in operands.iter().zip(stays).enumerate() {
            if !def.is_def() || !stay.is_some() {
                continue;
            }
            let file = usize::from(def.file);
            let (claims, register) = (&mut claims[file], self.wanted[stay]);
            let mut taken = claims.late | (self.occupied[file] & !claims.ending);
            match def.constraint {
                Constraint::Fixed(register) => {
                    registers[position] = register;
                    continue;
                }
                Constraint::Tied(input) => {
                    let is_there = self.result.exits[stays[usize::from(input)]] == register;
                    taken |= if is_there { 0 } else { claims.early };
                    taken |= self.problem.reservations(inst).early[file];
                    has_copies |= !is_there;
                    claims.early |= bit(register);
                    registers[usize::from(input)] = register;
                }
                _ if def.role == Role::EarlyDef => taken |= claims.early,
                _ => {}
            }
            if bit(register) & !taken == 0 {
                return false;
            }
            claims.late |= bit(register);
            registers[position] = register;
        }
        if has_copies {
            self.copy_inputs(inst, &claims);
        }
        (0..3).for_each(|file| self.occupied[file] &= !claims[file].ending);
        for ((id, def), &stay) in lowered.operands.iter().zip(operands).zip(stays) {
            if def.is_def() && stay.is_some() {
                self.define(inst, stay, self.result.operands[id]);
            }
        }
        true
    }

    /// A stay whose register is still taken stays where it is, until that is in somebody's way.
    fn move_displaced(&mut self, inst: InstId) {
        let mut is_worth_retrying = true;
        while core::mem::take(&mut is_worth_retrying) {
            for position in (0..self.displaced.len()).rev() {
                let stay = self.displaced[position];
                let (from, file) = (self.result.exits[stay], self.residence.stays[stay].file);
                if from != NO_REGISTER && self.fetch(inst, stay, file) {
                    self.occupied[usize::from(file)] &= !bit(from);
                    self.displaced.swap_remove(position);
                    is_worth_retrying = true;
                }
            }
        }
        self.displaced.clear();
    }

    /// Brings a stay to its planned register, if that is free.
    #[inline]
    fn fetch(&mut self, inst: InstId, stay: StayId, file: u8) -> bool {
        let register = self.wanted[stay];
        let is_free = bit(register) & !self.occupied[usize::from(file)] != 0;
        if is_free {
            self.transfer(inst, stay, self.result.exits[stay], register);
            self.place(stay, register, inst.early());
            self.occupy(stay, file, register);
        }
        is_free
    }

    /// Returns whether some fixed input is not yet in place.
    #[inline]
    fn claim_inputs(&mut self, inst: InstId, claims: &mut [Claims; 3]) -> Option<bool> {
        let run = self.problem.insts[inst].operands;
        let mut has_copies = false;
        for ((id, operand), &stay) in
            run.iter().zip(&self.problem.operands[run]).zip(&self.residence.operand_stays[run])
        {
            if !operand.is_use() || !stay.is_some() {
                continue;
            }
            let goes_on = self.residence.stays[stay].outlasts(inst);
            if self.result.exits[stay] == NO_REGISTER
                && (goes_on || !is_copied(operand))
                && !self.fetch(inst, stay, operand.file)
            {
                return None;
            }
            let (claims, register) =
                (&mut claims[usize::from(operand.file)], self.result.exits[stay]);
            claims.ending |= if goes_on { 0 } else { bit(register) };
            self.result.operands[id] = register;
            match operand.constraint {
                Constraint::Fixed(fixed) if fixed == register => claims.own |= bit(register),
                Constraint::Fixed(fixed) => (self.result.operands[id], has_copies) = (fixed, true),
                Constraint::Overwritten(_) => {}
                _ => {
                    claims.early |= bit(register);
                    claims.late |= if operand.role == Role::LateUse { bit(register) } else { 0 };
                }
            }
        }
        Some(has_copies)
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
            for ((id, operand), &stay) in
                run.iter().zip(&self.problem.operands[run]).zip(&self.residence.operand_stays[run])
            {
                if usize::from(operand.file) == file && operand.is_use() && is_copied(operand) {
                    let (from, to) = (self.result.exits[stay], self.result.operands[id]);
                    if from != to && filled & bit(to) == 0 {
                        self.transfer(inst, stay, from, to);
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

/// Whether an input is read from a place of its own, not from wherever its value is.
#[inline]
fn is_copied(operand: &Operand) -> bool {
    matches!(operand.constraint, Constraint::Fixed(_) | Constraint::Overwritten(_))
}
