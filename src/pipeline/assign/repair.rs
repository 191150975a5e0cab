//! The scan's general path: solves the puzzle, moving as few values as it readily can.

use super::scan::Cursor;
use crate::Error;
use crate::machine::puzzle::{NO_PIECE, Resident};
use crate::machine::{NO_REGISTER, Register, Units, members, span};
use crate::pipeline::problem::{BlockId, Constraint, InstId};
use crate::pipeline::spill::{Origin, SegmentId};

/// Placements to spend on a solution near the hints, and then on any at all. The spiller has
/// found one in far fewer than the second.
const GUIDED_STEPS: u32 = 256;
const UNGUIDED_STEPS: u32 = 1 << 22;

impl Cursor<'_> {
    #[inline(never)]
    pub(super) fn repair(&mut self, inst: InstId) -> Result<(), Error> {
        let run = self.problem.insts[inst].operands;
        let operands = &self.problem.operands[run];
        let reserved = self.problem.reservations(inst);
        for file in 0..3 {
            let is_touched = operands.iter().any(|operand| usize::from(operand.file) == file);
            let is_threatened = self.occupied[file] != 0
                && (self.is_complete || reserved.early[file] | reserved.late[file] != 0);
            if is_touched || is_threatened {
                self.solve(inst, file)?;
                self.apply(inst, file);
            }
        }
        for ((id, def), &segment) in
            run.iter().zip(operands).zip(&self.residence.operand_segments[run])
        {
            if def.is_def() && segment.is_some() {
                self.define(inst, segment, self.result.operands[id]);
            }
        }
        Ok(())
    }

    fn solve(&mut self, inst: InstId, file: usize) -> Result<(), Error> {
        self.list_residents(inst, file);
        self.build(inst, file, true);
        let nudges = self.problem.machine.aliased && !self.is_complete;
        if nudges && self.nudge(inst, file) || self.solve_near_guides(file) {
            return Ok(());
        }
        self.build(inst, file, false);
        let segments = &self.residence.operand_segments[self.problem.insts[inst].operands];
        let in_register = |position: usize| segments[position].is_some();
        if self.solve_near_guides(file)
            || self.puzzle.solve(false, UNGUIDED_STEPS)
            || self.puzzle.solve_by_sharing(self.problem, inst, file, in_register)
        {
            return Ok(());
        }
        Err(Error::unsatisfiable(self.problem.original(inst), "its puzzle is too hard to solve"))
    }

    fn solve_near_guides(&mut self, file: usize) -> bool {
        let cheap = self.result.cheap[file];
        let lowest = |openings: Units| {
            if openings & cheap != 0 { openings & cheap } else { openings }.trailing_zeros()
                as Register
        };
        self.puzzle.solve_greedily(|_, openings| lowest(openings))
            || self.puzzle.solve(true, GUIDED_STEPS)
    }

    /// The segments in registers, and those that are loaded for this instruction.
    fn list_residents(&mut self, inst: InstId, file: usize) {
        self.residents.clear();
        self.residents.extend(
            members(self.occupied[file])
                .map(|register| self.occupants[file][usize::from(register)]),
        );
        let run = self.problem.insts[inst].operands;
        for (operand, &segment) in
            self.problem.operands[run].iter().zip(&self.residence.operand_segments[run])
        {
            let is_input =
                operand.is_use() && usize::from(operand.file) == file && segment.is_some();
            if is_input && !self.residents.contains(&segment) {
                self.residents.push(segment);
            }
        }
    }

    /// Unless they may `keep` their registers, values move for good to where fixed operands read them.
    fn build(&mut self, inst: InstId, file: usize, keep: bool) {
        let run = self.problem.insts[inst].operands;
        let segments = &self.residence.operand_segments[run];
        self.puzzle.clear();
        for &id in self.residents.iter() {
            let segment = &self.residence.segments[id];
            let planned = if self.wanted[id] == NO_REGISTER {
                self.result.exits[id]
            } else {
                self.wanted[id]
            };
            self.puzzle.residents.push(Resident::new(
                segment.value,
                segment.outlasts(inst),
                if keep { planned } else { NO_REGISTER },
            ));
        }
        self.puzzle.build(self.problem, inst, file, |position| segments[position].is_some());
        for piece in &mut self.puzzle.pieces {
            let Some(segment) = piece.holds.map(|resident| self.residents[usize::from(resident)])
            else {
                continue;
            };
            let (wanted, current) = (self.wanted[segment], self.result.exits[segment]);
            let goes_on = self.residence.segments[segment].outlasts(inst);
            piece.hints = if goes_on || self.is_complete {
                [wanted, current, NO_REGISTER]
            } else {
                [current, wanted, NO_REGISTER]
            };
        }
        for ((def, &segment), &piece) in
            self.problem.operands[run].iter().zip(segments).zip(&self.puzzle.operand_pieces)
        {
            if def.is_def() && piece != NO_PIECE {
                let hints = &mut self.puzzle.pieces[usize::from(piece)].hints;
                let input = if matches!(def.constraint, Constraint::Tied(_)) {
                    *hints
                } else {
                    [NO_REGISTER; 3]
                };
                *hints = [self.wanted[segment], NO_REGISTER, input[0]];
            }
        }
    }

    /// Moves the values to their pieces, and leaves the board as it is after the instruction.
    fn apply(&mut self, inst: InstId, file: usize) {
        let (start, mut kept) = (self.result.transfers.len(), 0);
        for position in 0..self.puzzle.pieces.len() {
            let piece = self.puzzle.pieces[position];
            self.result.cheap[file] |= span(piece.register, piece.shape.width);
            let Some(segment) = piece.holds.map(|resident| self.residents[usize::from(resident)])
            else {
                continue;
            };
            kept |= span(piece.register, piece.shape.width);
            if self.result.exits[segment] != piece.register {
                self.transfer(inst, segment, self.result.exits[segment], piece.register);
            }
        }
        self.join_transfers(start, kept);
        self.occupied[file] = 0;
        for position in 0..self.residents.len() {
            let (segment, resident) = (self.residents[position], self.puzzle.residents[position]);
            let home = self
                .puzzle
                .pieces
                .get(usize::from(resident.home))
                .map_or(NO_REGISTER, |piece| piece.register);
            if home != self.result.exits[segment] {
                self.place(segment, home, inst.early());
            }
            if resident.survives {
                self.occupy(segment, file as u8, home);
            }
        }
        let registers = &mut self.result.operands[self.problem.insts[inst].operands];
        for (register, &piece) in
            registers.iter_mut().zip(&self.puzzle.operand_pieces).filter(|pair| *pair.1 != NO_PIECE)
        {
            *register = self.puzzle.pieces[usize::from(piece)].register;
        }
    }

    /// Places the values at a block's entry: as planned, or else where a predecessor left them.
    #[inline(never)]
    pub(super) fn repair_entry(&mut self, block: BlockId) -> Result<(), Error> {
        let residence = self.residence;
        for file in 0..3 {
            let is_entry = |&id: &SegmentId| {
                residence.segments[id].origin == Origin::Entry
                    && usize::from(residence.segments[id].file) == file
            };
            let segments = residence.entries[block].iter().filter(is_entry);
            self.puzzle.clear();
            for id in segments.clone() {
                let piece =
                    self.puzzle.add_resting(self.problem.class_of(residence.segments[id].value));
                let sources =
                    residence.links_into(self.problem, id).filter(|pair| pair.1.from.is_some());
                let mut left = sources
                    .map(|(_, link)| self.result.exits[link.from])
                    .filter(|&register| register != NO_REGISTER);
                let hints = [
                    self.wanted[id],
                    left.next().unwrap_or(NO_REGISTER),
                    left.next().unwrap_or(NO_REGISTER),
                ];
                self.puzzle.pieces[usize::from(piece)].hints = hints;
            }
            if !self.solve_near_guides(file) && !self.puzzle.solve(false, UNGUIDED_STEPS) {
                let first = self.problem.original_in(block, self.problem.blocks[block].insts.start);
                return Err(Error::unsatisfiable(
                    first,
                    "the values before it are too hard to place",
                ));
            }
            for (id, piece) in segments.zip(&self.puzzle.pieces) {
                self.result.entries[id] = piece.register;
                self.result.cheap[file] |= span(piece.register, piece.shape.width);
            }
        }
        Ok(())
    }
}
