//! The scan's general path: places the values around one instruction by solving its puzzle.
//!
//! Each piece is hinted to where its value is and to where the plan has it, so the solution moves
//! few values. The attempts go from quick to thorough, and the spiller has made sure that the last
//! succeeds. The solver changes nothing: the scan makes the moves that the solution calls for.

use super::nudge::nudge;
use super::registers::Registers;
use crate::Error;
use crate::machine::puzzle::chains::Nudger;
use crate::machine::puzzle::{NO_PIECE, Puzzle, Resident};
use crate::machine::{NO_REGISTER, Register, Units, members};
use crate::pipeline::plan::prefer;
use crate::pipeline::problem::{BlockId, Constraint, InstId};
use crate::pipeline::spill::{SegmentId, SpilledFile};
use alloc::vec::Vec;

/// Search steps to spend on a solution near the hints, and then on any at all. The spiller has
/// found one in far fewer than the second.
const HINTED_STEPS: u32 = 256;
const UNHINTED_STEPS: u32 = 1 << 22;

#[derive(Default)]
pub(super) struct Solver {
    pub puzzle: Puzzle,
    /// The segment of each of the puzzle's residents, and whether it outlasts the instruction.
    pub residents: Vec<(SegmentId, bool)>,
    /// A value may stay where it is, though the plan has it elsewhere.
    pub may_deviate: bool,
    nudger: Nudger,
}

impl Solver {
    /// Leaves the solution in `puzzle`.
    pub fn solve(
        &mut self,
        spilled: SpilledFile<'_>,
        registers: &Registers,
        inst: InstId,
    ) -> Result<(), Error> {
        let SpilledFile { problem, residence, file, .. } = spilled;
        self.list_residents(spilled, registers, inst);
        self.build(spilled, registers, inst, true);
        let Self { puzzle, residents, nudger, .. } = self;
        let nudges = problem.machine.aliased && self.may_deviate;
        if nudges && nudge(nudger, puzzle, residents, spilled, registers, inst)
            || self.solve_near_hints(registers.cheap)
        {
            return Ok(());
        }
        self.build(spilled, registers, inst, false);
        let segments = &residence.operand_segments[problem.insts[inst].operands];
        let in_register = |position: usize| segments[position].is_some();
        if self.solve_near_hints(registers.cheap)
            || self.puzzle.solve(false, UNHINTED_STEPS)
            || self.puzzle.solve_by_sharing(problem, inst, file.into(), in_register)
        {
            return Ok(());
        }
        Err(Error::unsatisfiable(problem.original(inst), "its puzzle is too hard to solve"))
    }

    /// Places a block's entries, given two hints for each. The puzzle has a piece for each, in order.
    pub fn solve_entries(
        &mut self,
        SpilledFile { problem, residence, file, .. }: SpilledFile<'_>,
        block: BlockId,
        hints: impl Iterator<Item = [Register; 2]>,
        cheap: Units,
    ) -> Result<(), Error> {
        self.puzzle.clear();
        let entries = &residence.entries[residence.entries_of(file, block)];
        for (entry, [first, second]) in entries.iter().zip(hints) {
            let class = problem.class_of(residence.segments[entry.segment].value);
            let piece = self.puzzle.add_resting(class);
            self.puzzle.pieces[usize::from(piece)].hints = [first, second, NO_REGISTER];
        }
        if self.solve_near_hints(cheap) || self.puzzle.solve(false, UNHINTED_STEPS) {
            return Ok(());
        }
        let first = problem.original_in(block, problem.blocks[block].insts.start);
        Err(Error::unsatisfiable(first, "the values before it are too hard to place"))
    }

    fn solve_near_hints(&mut self, cheap: Units) -> bool {
        self.puzzle
            .solve_greedily(|_, openings| prefer(openings, cheap).trailing_zeros() as Register)
            || self.puzzle.solve(true, HINTED_STEPS)
    }

    /// The segments in registers, and those that are loaded for this instruction.
    fn list_residents(&mut self, spilled: SpilledFile<'_>, registers: &Registers, inst: InstId) {
        let SpilledFile { problem, residence, file, .. } = spilled;
        self.residents.clear();
        let occupants = members(registers.occupied).map(|register| registers.occupant(register));
        self.residents.extend(occupants.map(|segment| (segment, true)));
        for id in problem.insts[inst].operands.iter() {
            let (operand, segment) = (&problem.operands[id], residence.operand_segments[id]);
            if operand.is_use() && operand.file == file && segment.is_some() {
                let resident = (segment, !residence.ends[id]);
                match self.residents.iter_mut().find(|known| known.0 == segment) {
                    Some(known) => *known = resident,
                    None => self.residents.push(resident),
                }
            }
        }
    }

    /// Unless they may `keep` their registers, values move for good to where fixed operands read them.
    fn build(&mut self, spilled: SpilledFile<'_>, registers: &Registers, inst: InstId, keep: bool) {
        let SpilledFile { problem, residence, file, .. } = spilled;
        self.puzzle.clear();
        for &(id, survives) in &self.residents {
            let kept = match registers.planned[id] {
                _ if !keep => NO_REGISTER,
                NO_REGISTER => registers.current[id],
                planned => planned,
            };
            self.puzzle.residents.push(Resident::new(residence.segments[id].value, survives, kept));
        }
        let segments = &residence.operand_segments[problem.insts[inst].operands];
        self.puzzle.build(problem, inst, file.into(), |position| segments[position].is_some());
        self.hint(spilled, registers, inst);
    }

    fn hint(&mut self, spilled: SpilledFile<'_>, registers: &Registers, inst: InstId) {
        let SpilledFile { problem, residence, .. } = spilled;
        let Puzzle { pieces, operand_pieces, .. } = &mut self.puzzle;
        for piece in pieces.iter_mut() {
            let Some(resident) = piece.holds else { continue };
            let (id, survives) = self.residents[usize::from(resident)];
            let (planned, current) = (registers.planned[id], registers.current[id]);
            let is_due = survives && (problem.machine.aliased || registers.displaced.contains(&id));
            piece.hints = match is_due || !self.may_deviate {
                true => [planned, current, NO_REGISTER],
                false => [current, planned, NO_REGISTER],
            };
        }
        for (id, &piece) in problem.insts[inst].operands.iter().zip(operand_pieces.iter()) {
            let def = &problem.operands[id];
            if def.is_def() && piece != NO_PIECE {
                // A tied result shares its input's piece. The input's own hint then comes last.
                let hints = &mut pieces[usize::from(piece)].hints;
                let is_tied = matches!(def.constraint, Constraint::Tied(_));
                let input = if is_tied { hints[0] } else { NO_REGISTER };
                *hints = [registers.planned[residence.operand_segments[id]], NO_REGISTER, input];
            }
        }
    }
}
