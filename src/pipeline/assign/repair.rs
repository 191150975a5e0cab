//! The scan's general path: solves the puzzle, moving as few values as it readily can.

use super::scan::{Cursor, Scan};
use crate::Error;
use crate::machine::puzzle::{NO_PIECE, Resident};
use crate::machine::{NO_REGISTER, Register, Units, members, span};
use crate::pipeline::problem::{BlockId, Constraint, EdgeId, InstId};

/// Placements to spend on a solution near the hints, and then on any at all. The spiller has
/// found one in far fewer than the second.
const HINTED_STEPS: u32 = 256;
const UNHINTED_STEPS: u32 = 1 << 22;

impl Cursor<'_> {
    #[inline(never)]
    pub(super) fn repair(&mut self, inst: InstId) -> Result<(), Error> {
        let (problem, file) = (self.problem, self.file);
        let (run, reserved) = (problem.insts[inst].operands, problem.reservations(inst));
        let (early, late) = (reserved.early[usize::from(file)], reserved.late[usize::from(file)]);
        let own = run.iter().filter(|&id| problem.operands[id].file == file);
        let is_threatened = self.contents.occupied != 0
            && (!self.liberties.may_deviate
                || early | late != 0
                || !self.scan.displaced.is_empty());
        if is_threatened || own.clone().next().is_some() {
            self.solve(inst)?;
            self.apply(inst);
        }
        self.scan.displaced.clear();
        self.contents.known &= !late;
        for id in own.filter(|&id| problem.operands[id].is_def()) {
            if self.residence.operand_segments[id].is_some() {
                self.define(inst, id);
            }
        }
        Ok(())
    }

    fn solve(&mut self, inst: InstId) -> Result<(), Error> {
        self.list_residents(inst);
        self.build(inst, true);
        let nudges = self.problem.machine.aliased && self.liberties.may_deviate;
        if nudges && self.nudge(inst) || self.solve_near_hints() {
            return Ok(());
        }
        self.build(inst, false);
        let segments = &self.residence.operand_segments[self.problem.insts[inst].operands];
        let in_register = |position: usize| segments[position].is_some();
        if self.solve_near_hints()
            || self.scan.puzzle.solve(false, UNHINTED_STEPS)
            || self.scan.puzzle.solve_by_sharing(self.problem, inst, self.file.into(), in_register)
        {
            return Ok(());
        }
        Err(Error::unsatisfiable(self.problem.original(inst), "its puzzle is too hard to solve"))
    }

    fn solve_near_hints(&mut self) -> bool {
        let cheap = self.result.cheap[usize::from(self.file)];
        let lowest = |openings: Units| {
            if openings & cheap != 0 { openings & cheap } else { openings }.trailing_zeros()
                as Register
        };
        self.scan.puzzle.solve_greedily(|_, openings| lowest(openings))
            || self.scan.puzzle.solve(true, HINTED_STEPS)
    }

    /// The segments in registers, and those that are loaded for this instruction.
    fn list_residents(&mut self, inst: InstId) {
        let residents = &mut self.scan.residents;
        residents.clear();
        residents.extend(
            members(self.contents.occupied)
                .map(|register| (self.contents.segments[usize::from(register)], true)),
        );
        for id in self.problem.insts[inst].operands.iter() {
            let (operand, segment) =
                (&self.problem.operands[id], self.residence.operand_segments[id]);
            if operand.is_use() && operand.file == self.file && segment.is_some() {
                let resident = (segment, !self.residence.ends[id]);
                match residents.iter_mut().find(|known| known.0 == segment) {
                    Some(known) => *known = resident,
                    None => residents.push(resident),
                }
            }
        }
    }

    /// Unless they may `keep` their registers, values move for good to where fixed operands read them.
    fn build(&mut self, inst: InstId, keep: bool) {
        let (run, Scan { puzzle, residents, planned, displaced, .. }) =
            (self.problem.insts[inst].operands, &mut *self.scan);
        let segments = &self.residence.operand_segments[run];
        puzzle.clear();
        for &(id, survives) in residents.iter() {
            let kept =
                if planned[id] == NO_REGISTER { self.result.registers[id] } else { planned[id] };
            let value = self.residence.segments[id].value;
            puzzle.residents.push(Resident::new(
                value,
                survives,
                if keep { kept } else { NO_REGISTER },
            ));
        }
        puzzle.build(self.problem, inst, self.file.into(), |position| segments[position].is_some());
        for piece in &mut puzzle.pieces {
            let Some((id, survives)) = piece.holds.map(|resident| residents[usize::from(resident)])
            else {
                continue;
            };
            let (planned, current) = (planned[id], self.result.registers[id]);
            piece.hints = if !self.liberties.may_deviate
                || (survives && (self.problem.machine.aliased || displaced.contains(&id)))
            {
                [planned, current, NO_REGISTER]
            } else {
                [current, planned, NO_REGISTER]
            };
        }
        for ((def, &id), &piece) in
            self.problem.operands[run].iter().zip(segments).zip(&puzzle.operand_pieces)
        {
            if def.is_def() && piece != NO_PIECE {
                let hints = &mut puzzle.pieces[usize::from(piece)].hints;
                let input = if matches!(def.constraint, Constraint::Tied(_)) {
                    hints[0]
                } else {
                    NO_REGISTER
                };
                *hints = [planned[id], NO_REGISTER, input];
            }
        }
    }

    /// Moves the values to their pieces, and leaves in `contents` those that outlast the instruction.
    fn apply(&mut self, inst: InstId) {
        let mut kept = 0;
        for position in 0..self.scan.puzzle.pieces.len() {
            let piece = self.scan.puzzle.pieces[position];
            self.result.cheap[usize::from(self.file)] |= span(piece.register, piece.shape.width);
            if let Some((id, _)) =
                piece.holds.map(|resident| self.scan.residents[usize::from(resident)])
            {
                kept |= span(piece.register, piece.shape.width);
                self.copy(
                    self.residence.segments[id].value,
                    self.result.registers[id],
                    piece.register,
                );
            }
        }
        self.emit_before(inst, kept);
        self.contents.occupied = 0;
        let puzzle = &self.scan.puzzle;
        for (&(id, survives), resident) in self.scan.residents.iter().zip(&puzzle.residents) {
            let home = puzzle
                .pieces
                .get(usize::from(resident.home))
                .map_or(NO_REGISTER, |piece| piece.register);
            self.result.registers[id] = home;
            if survives {
                self.contents.occupy(home, id);
            }
        }
        let registers = &mut self.result.operands[self.problem.insts[inst].operands];
        for (register, &piece) in
            registers.iter_mut().zip(&puzzle.operand_pieces).filter(|pair| *pair.1 != NO_PIECE)
        {
            *register = puzzle.pieces[usize::from(piece)].register;
        }
    }

    /// Places a block's entries: as planned, or else where the first edge to reach it has them.
    #[inline(never)]
    pub(super) fn repair_entries(
        &mut self,
        block: BlockId,
        edge: Option<EdgeId>,
    ) -> Result<(), Error> {
        let (problem, residence) = (self.problem, self.residence);
        let run = residence.entries_of(self.file, block);
        self.scan.puzzle.clear();
        for (id, entry) in run.iter().zip(&residence.entries[run]) {
            let current = edge.map_or(NO_REGISTER, |edge| {
                self.register_of(residence.source_of(self.file, edge, entry))
            });
            let piece = self
                .scan
                .puzzle
                .add_resting(problem.class_of(residence.segments[entry.segment].value));
            self.scan.puzzle.pieces[usize::from(piece)].hints =
                [self.plan.at_entry(id, entry.segment), current, NO_REGISTER];
        }
        if !self.solve_near_hints() && !self.scan.puzzle.solve(false, UNHINTED_STEPS) {
            let first = problem.original_in(block, problem.blocks[block].insts.start);
            return Err(Error::unsatisfiable(first, "the values before it are too hard to place"));
        }
        for (id, piece) in run.iter().zip(&self.scan.puzzle.pieces) {
            self.result.entries[id] = piece.register;
            self.result.cheap[usize::from(self.file)] |= span(piece.register, piece.shape.width);
        }
        Ok(())
    }
}
