//! The scan's fast path: an instruction at which the plan is legal as it stands.
//!
//! It is for machines without aliasing. Whatever it does before it finds a conflict is harmless: it
//! only moves and loads values into free registers.

use super::scan::Cursor;
use crate::index::Run;
use crate::machine::{NO_REGISTER, Register, Units, bit, members};
use crate::pipeline::problem::{Constraint, Inst, InstId, OperandId, Point, Role};
use crate::pipeline::spill::{Position, SegmentId};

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
    /// What `follow` comes to for most instructions: plain ones with their inputs in registers and
    /// at most one result, which take no edit. Returns the first instruction that is not of that kind.
    #[inline(never)]
    pub(super) fn follow_simply(&mut self, insts: Run<InstId>) -> InstId {
        let Self { problem, residence, plan, file, block, contents, scan, result, .. } = self;
        let cheap = &mut result.cheap[usize::from(*file)];
        let operands = problem.operands.as_slice();
        let (segments, ends) = (
            &(**residence.operand_segments)[..operands.len()],
            &(**residence.ends)[..operands.len()],
        );
        let (places, registers) =
            (&mut (**result.operands)[..operands.len()], result.registers.as_mut_slice());
        for (inst, lowered) in insts.iter().zip(&problem.insts[insts]) {
            let (mut ending, mut late, mut def) = (0, 0, None);
            let mut is_simple = !lowered.reserved.is_some();
            for id in lowered
                .operands
                .iter()
                .map(OperandId::index)
                .filter(|&id| operands[id].file == *file)
            {
                if let Some(&register) =
                    registers.get(segments[id].index()).filter(|_| operands[id].is_use())
                {
                    places[id] = register;
                    is_simple &= register != NO_REGISTER;
                    ending |= Units::from(ends[id]) << (register % 64);
                    late |= Units::from(operands[id].role == Role::LateUse) << (register % 64);
                } else if operands[id].is_def() {
                    is_simple &= def.replace(id).is_none() && operands[id].role == Role::LateDef;
                }
            }
            if !is_simple {
                return inst;
            }
            let staying = contents.occupied & !ending;
            let Some(id) = def else {
                contents.occupied = staying;
                continue;
            };
            let (segment, vacant) = (segments[id], !(staying | late));
            let register = match (scan.planned[segment], operands[id].constraint) {
                (planned, Constraint::Tied(input)) => {
                    let held = places[lowered.operands.start.index() + usize::from(input)];
                    if planned == held || planned == NO_REGISTER { held } else { NO_REGISTER }
                }
                (NO_REGISTER, _) => {
                    plan.choose(*file, segment, Position::of(*block, inst.late()), vacant, *cheap)
                }
                (planned, _) => planned,
            };
            if bit(register) & vacant == 0 || residence.segments[segment].stores {
                return inst;
            }
            *cheap |= bit(register);
            (places[id], registers[segment.index()]) = (register, register);
            contents.write(register, operands[id].value);
            contents.occupy(register, segment);
            contents.occupied = staying | Units::from(!ends[id]) << (register % 64);
        }
        insts.end
    }

    /// Returns false if the instruction needs its puzzle solved.
    #[inline(never)]
    pub(super) fn follow(&mut self, inst: InstId) -> bool {
        self.move_displaced(inst);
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
        self.scan.displaced.clear();
        if claims.has_copies {
            self.copy_inputs(inst, &claims);
        }
        self.contents.occupied &= !claims.ending;
        self.contents.known &= !claims.late | claims.read_late;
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
                let reserved = self.problem.reservations(inst);
                let claimed =
                    reserved.early[usize::from(self.file)] & !bit(self.scan.planned[segment]);
                let planned =
                    self.planned(segment, inst.early(), !(self.contents.occupied | claimed));
                register = self.fetch(inst, segment, planned)?;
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
        let through = self.contents.occupied & !claims.ending;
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
        let mut taken = claims.late | (self.contents.occupied & !claims.ending);
        let register = match def.constraint {
            Constraint::Fixed(register) => {
                self.result.operands[id] = register;
                return true;
            }
            Constraint::Tied(input) => {
                let input = OperandId::new(lowered.operands.start.index() + usize::from(input));
                let held = self.result.registers[segments[input]];
                taken |= self.problem.reservations(inst).early[usize::from(self.file)];
                // If the input is loaded for this very operand, the web may begin with it.
                let is_first = held == NO_REGISTER && self.plan.is_plain(segments[input]);
                let register = match self.scan.planned[segments[id]] {
                    planned
                        if bit(held) & !taken != 0
                            && bit(planned) & !(taken | claims.early) == 0 =>
                    {
                        held
                    }
                    _ => self.planned(
                        segments[if is_first { input } else { id }],
                        inst.early(),
                        !(taken | claims.early),
                    ),
                };
                taken |= if register == held { 0 } else { claims.early };
                claims.early |= bit(register);
                claims.has_copies |= register != held;
                self.result.operands[input] = register;
                register
            }
            _ => {
                taken |= if def.role == Role::EarlyDef { claims.early } else { 0 };
                self.planned(segments[id], def.boundary(), !taken)
            }
        };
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
        self.emit_before(inst, claims.early | (self.contents.occupied & !claims.ending));
    }

    /// Moves segments to their planned registers, if those are free: the ones that the plan relocates
    /// here, and any that is off its plan in a register which is now wanted.
    fn move_displaced(&mut self, inst: InstId) {
        for &segment in &self.residence.operand_segments[self.problem.insts[inst].operands] {
            let wanted = self.scan.planned.get(segment.index()).copied().unwrap_or(NO_REGISTER);
            if self.contents.occupied & bit(wanted) != 0 {
                let occupant = self.contents.segments[usize::from(wanted)];
                self.scan.displaced.extend(
                    (self.scan.planned[occupant] != wanted
                        && self.result.registers[segment] == NO_REGISTER)
                        .then_some(occupant),
                );
            }
        }
        let mut is_worth_retrying = true;
        while core::mem::take(&mut is_worth_retrying) {
            for position in (0..self.scan.displaced.len()).rev() {
                let segment = self.scan.displaced[position];
                let from = self.result.registers[segment];
                if from != NO_REGISTER
                    && self.fetch(inst, segment, self.scan.planned[segment]).is_some()
                {
                    self.contents.occupied &= !bit(from);
                    self.scan.displaced.swap_remove(position);
                    is_worth_retrying = true;
                }
            }
        }
    }

    /// A `vacant` register for a segment that begins at `start`: the plan's, if it can be.
    #[inline]
    fn planned(&mut self, segment: SegmentId, start: Point, vacant: Units) -> Register {
        let (planned, cheap) =
            (self.scan.planned[segment], &mut self.result.cheap[usize::from(self.file)]);
        if bit(planned) & vacant != 0 {
            return planned;
        }
        let register =
            self.plan.choose(self.file, segment, Position::of(self.block, start), vacant, *cheap);
        *cheap |= bit(register);
        register
    }

    /// Brings a segment to a register, if that is free.
    #[inline]
    fn fetch(&mut self, inst: InstId, segment: SegmentId, register: Register) -> Option<Register> {
        if bit(register) & !self.contents.occupied == 0 {
            return None;
        }
        self.copy(self.residence.segments[segment].value, self.result.registers[segment], register);
        self.emit_before(inst, Units::MAX);
        self.result.registers[segment] = register;
        self.contents.occupy(register, segment);
        Some(register)
    }
}
