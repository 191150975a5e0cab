//! The scan's two quick paths, for instructions at which no live value has to make way.
//!
//! They work on sets of registers, and so are for machines without aliasing. Whatever they do before
//! they find a conflict is harmless: they only move and load values into vacant registers.

use super::scan::Scan;
use crate::heuristics::Heuristic;
use crate::index::Run;
use crate::machine::{NO_REGISTER, Register, Units, bit, members};
use crate::pipeline::problem::{Constraint, InstId, OperandId, Point, Reserved, Role};
use crate::pipeline::spill::{Position, SegmentId, SpilledFile};

/// What an instruction's operands do to the file.
#[derive(Clone, Copy, Default)]
struct Claims {
    /// Registers whose segments end here.
    ending: Units,
    /// Registers that hold an operand that is not fixed, in each half.
    early: Units,
    late: Units,
    /// Registers that already hold the value that is fixed to them.
    in_place: Units,
    /// Registers that a fixed input keeps through the late half.
    read_late: Units,
    /// A bit for the position of each result in a register, and of each input that must be copied.
    defs: u64,
    copies: u64,
}

impl Scan<'_> {
    /// What `follow` comes to for most instructions: those with no reservations, their inputs in
    /// registers, and at most one result. Returns the first instruction that is not of that kind.
    #[inline(never)]
    pub(super) fn follow_without_edits(&mut self, insts: Run<InstId>) -> InstId {
        let SpilledFile { problem, residence, file, .. } = self.spilled;
        for (inst, lowered) in insts.iter().zip(&problem.insts[insts]) {
            if lowered.reserved.is_some() {
                return inst;
            }
            let (run, mut ending, mut late, mut def) = (lowered.operands, 0, 0, None);
            let segments = residence.operand_segments[run].iter().zip(&residence.ends[run]);
            for (id, (operand, (&segment, &ends))) in
                run.iter().zip(problem.operands[run].iter().zip(segments))
            {
                if operand.file != file || !segment.is_some() {
                    continue;
                } else if !operand.is_use() {
                    if def.replace((id, operand, segment, ends)).is_some() {
                        return inst;
                    }
                    continue;
                }
                let register = self.registers.current[segment];
                if register == NO_REGISTER {
                    return inst;
                }
                self.result.set_register(id, file, register);
                ending |= Units::from(ends) << register;
                late |= Units::from(operand.role == Role::LateUse) << register;
            }
            let through = self.registers.occupied & !ending;
            let Some((id, def, segment, ends)) = def else {
                self.registers.occupied = through;
                continue;
            };
            if def.role != Role::LateDef || residence.segments[segment].stores {
                return inst;
            }
            let (vacant, planned) = (!(through | late), self.registers.planned[segment]);
            let register = match def.constraint {
                Constraint::Tied(input) => {
                    let held = self.result.register(run.nth(input.into()));
                    if planned == held || planned == NO_REGISTER { held } else { return inst }
                }
                _ => self.choose(segment, inst.late(), vacant),
            };
            if bit(register) & vacant == 0 {
                return inst;
            }
            self.result.set_register(id, file, register);
            self.registers.occupied = through;
            self.registers.write(register, def.value);
            self.registers.occupy(register, segment);
            self.registers.vacate_if(ends, register);
        }
        insts.end
    }

    /// Returns false if the instruction needs its puzzle solved.
    #[inline(never)]
    pub(super) fn follow(&mut self, inst: InstId) -> bool {
        let SpilledFile { problem, residence, .. } = self.spilled;
        let (run, reserved) = (problem.insts[inst].operands, problem.reservations(inst));

        self.move_displaced(inst);
        let Some(mut claims) = self.claim_inputs(inst, run, reserved) else { return false };
        let at = |position: u8| run.nth(position.into());
        if !self.claim_reserved(reserved, &mut claims)
            || !members(claims.defs)
                .all(|position| self.claim_result(inst, at(position), &mut claims))
        {
            return false;
        }
        self.registers.displaced.clear();
        for id in members(claims.copies).map(at) {
            let from = self.registers.current[residence.operand_segments[id]];
            self.copy(problem.operands[id].value, from, self.result.register(id));
        }
        self.registers.occupied &= !claims.ending;
        self.emit(inst, claims.early | self.registers.occupied);
        self.registers.known &= !claims.late | claims.read_late;
        members(claims.defs).for_each(|position| self.define(inst, at(position)));
        true
    }

    fn claim_inputs(
        &mut self,
        inst: InstId,
        run: Run<OperandId>,
        reserved: &Reserved,
    ) -> Option<Claims> {
        let SpilledFile { problem, residence, file, .. } = self.spilled;
        if run.len() > u64::BITS as usize || reserved.has_limit {
            return None;
        }
        let mut claims = Claims::default();
        let operands = problem.operands[run].iter().zip(&residence.operand_segments[run]);
        for (position, (id, (operand, &segment))) in run.iter().zip(operands).enumerate() {
            if operand.file != file || !segment.is_some() {
                continue;
            } else if !operand.is_use() {
                claims.defs |= 1 << position;
                continue;
            }
            let (ends, mut register) = (residence.ends[id], self.registers.current[segment]);
            // An input that ends in a place of its own is loaded straight into that.
            if register == NO_REGISTER && !(ends && operand.is_copied()) {
                register = self.reload(inst, id, reserved)?;
            }
            claims.ending |= if ends { bit(register) } else { 0 };
            let is_late = operand.role == Role::LateUse;
            if let Constraint::Fixed(fixed) = operand.constraint {
                claims.in_place |= bit(fixed) & bit(register);
                claims.read_late |= Units::from(is_late) << fixed;
                claims.copies |= u64::from(fixed != register) << position;
                self.result.set_register(id, file, fixed);
            } else if !operand.is_copied() {
                claims.early |= bit(register);
                claims.late |= Units::from(is_late) << register;
                self.result.set_register(id, file, register);
            }
        }
        Some(claims)
    }

    /// Begins the segment of an input. A load of a value that a register holds is a use of that one.
    fn reload(&mut self, inst: InstId, input: OperandId, reserved: &Reserved) -> Option<Register> {
        let (residence, file) = (self.spilled.residence, usize::from(self.spilled.file));
        let segment = residence.operand_segments[input];
        let leftover = self.registers.find_leftover(residence.segments[segment].value);
        let is_spared = bit(leftover) & !(reserved.early[file] | reserved.late[file]) != 0;
        let register = if is_spared && Heuristic::ReadInPlace.applies() {
            leftover
        } else {
            let claimed = reserved.early[file] & !bit(self.registers.planned[segment]);
            self.choose(segment, inst.early(), !(self.registers.occupied | claimed))
        };
        self.fetch(inst, segment, register).then_some(register)
    }

    /// Adds fixed operands and clobbers, unless a value is in their way.
    fn claim_reserved(&self, reserved: &Reserved, claims: &mut Claims) -> bool {
        let file = usize::from(self.spilled.file);
        let through = self.registers.occupied & !claims.ending;
        let early_conflicts = (through | claims.early) & reserved.early[file] & !claims.in_place;
        let late_conflicts =
            (through | claims.late) & reserved.late[file] & !(claims.in_place & claims.read_late);
        claims.early |= reserved.early[file];
        claims.late |= reserved.late[file];
        early_conflicts | late_conflicts == 0
    }

    /// Returns whether a register is free for the result.
    fn claim_result(&mut self, inst: InstId, id: OperandId, claims: &mut Claims) -> bool {
        let SpilledFile { problem, residence, file, .. } = self.spilled;
        let (def, segment) = (&problem.operands[id], residence.operand_segments[id]);
        let mut taken = claims.late | (self.registers.occupied & !claims.ending);
        let register = match def.constraint {
            Constraint::Fixed(register) => {
                self.result.set_register(id, file, register);
                return true;
            }
            Constraint::Tied(position) => {
                let input = problem.insts[inst].operands.nth(position.into());
                taken |= problem.reservations(inst).early[usize::from(file)];
                let source = residence.operand_segments[input];
                let register = self.choose_for_tie(inst, source, segment, taken, claims.early);
                if register == NO_REGISTER {
                    return false;
                }
                claims.early |= bit(register);
                claims.copies |= u64::from(register != self.registers.current[source]) << position;
                self.result.set_register(input, file, register);
                register
            }
            _ => {
                taken |= if def.role == Role::EarlyDef { claims.early } else { 0 };
                self.choose(segment, def.boundary(), !taken)
            }
        };
        if register != NO_REGISTER {
            claims.late |= bit(register);
            self.result.set_register(id, file, register);
        }
        register != NO_REGISTER
    }

    /// A register for a tied result and its input, and none of those `taken`. Unless the input is
    /// there already, it is none of those that other inputs are `read` from either.
    fn choose_for_tie(
        &mut self,
        inst: InstId,
        input: SegmentId,
        result: SegmentId,
        taken: Units,
        read: Units,
    ) -> Register {
        let (held, vacant) = (self.registers.current[input], !(taken | read));
        if bit(held) & !taken != 0 && bit(self.registers.planned[result]) & vacant == 0 {
            return held;
        }
        self.choose(result, inst.early(), vacant)
    }

    /// Moves the displaced segments to their planned registers, as far as those are or become vacant.
    fn move_displaced(&mut self, inst: InstId) {
        let mut is_worth_retrying = true;
        while core::mem::take(&mut is_worth_retrying) {
            for position in (0..self.registers.displaced.len()).rev() {
                let segment = self.registers.displaced[position];
                let (from, to) = (self.registers.current[segment], self.registers.planned[segment]);
                if from != NO_REGISTER && self.fetch(inst, segment, to) {
                    self.registers.occupied &= !bit(from);
                    self.registers.displaced.swap_remove(position);
                    is_worth_retrying = true;
                }
            }
        }
    }

    /// A `vacant` register for a segment that begins at `start`: the plan's, if it can be.
    #[inline]
    fn choose(&mut self, segment: SegmentId, start: Point, vacant: Units) -> Register {
        let planned = self.registers.planned[segment];
        if bit(planned) & vacant != 0 {
            return planned;
        }
        let (start, cheap) = (Position::of(self.block, start), self.registers.cheap);
        let vacant =
            vacant & self.spilled.problem.machine.files[usize::from(self.spilled.file)].allocatable;
        let register = self.plan.choose(self.spilled.file, segment, start, vacant, cheap);
        self.registers.cheap |= bit(register);
        register
    }

    /// Brings a segment to a register. Returns false if that is not vacant.
    fn fetch(&mut self, inst: InstId, segment: SegmentId, register: Register) -> bool {
        let is_vacant = bit(register) & !self.registers.occupied != 0;
        if is_vacant {
            let value = self.spilled.residence.segments[segment].value;
            self.copy(value, self.registers.current[segment], register);
            self.emit(inst, Units::MAX);
            self.registers.occupy(register, segment);
        }
        is_vacant
    }
}
