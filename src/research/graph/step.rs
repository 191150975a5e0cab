//! One file's part of one instruction or block entry: its puzzle, and what each piece stands for.

use super::interference::NodeId;
use crate::index::Table;
use crate::machine::puzzle::{NO_PIECE, Puzzle, Resident, Shape};
use crate::machine::{NO_REGISTER, Register, Units};
use crate::pipeline::problem::{InstId, Problem};
use crate::research::by_block::{Residence, SegmentId};
use crate::research::squeeze::Component;
use alloc::vec::Vec;

/// As what a resident `keeps`, no fixed register: its home is apart from all of them.
pub(super) const APART: Register = 64;

/// Placements to spend on a solution near the hints, and then on any at all.
const GUIDED_STEPS: u32 = 256;
const UNGUIDED_STEPS: u32 = 1 << 22;

/// Where a segment has got to.
#[derive(Clone, Copy)]
pub(super) struct Trail {
    pub node: NodeId,
    /// Its register in the last puzzle that was solved.
    pub column: Register,
}

impl Trail {
    pub const NOWHERE: Self = Self { node: NodeId::NONE, column: NO_REGISTER };
}

/// What a piece stands for. A result that overwrites an input has one piece with it.
#[derive(Clone, Copy)]
pub(super) struct Member {
    /// Where its value was just before: the guider's node. Nowhere, if it is defined or loaded.
    pub guider: Trail,
    /// The segment that goes on in it, or is read from it as from any register.
    pub home_of: SegmentId,
    pub defines: SegmentId,
}

#[derive(Default)]
pub(super) struct Step {
    pub file: usize,
    /// `NONE` at the entry of a block.
    pub inst: InstId,
    pub puzzle: Puzzle,
    pub component: Component,
    /// One for each piece.
    pub members: Vec<Member>,
    /// The segment of each of the puzzle's residents.
    pub residents: Vec<SegmentId>,
}

impl Step {
    pub fn load_entry(
        &mut self,
        problem: &Problem,
        residence: &Residence,
        entries: impl Iterator<Item = (SegmentId, Trail)>,
    ) {
        self.inst = InstId::NONE;
        self.puzzle.clear();
        self.members.clear();
        for (segment, guider) in entries {
            self.puzzle.add_resting(problem.class_of(residence.segments[segment].value));
            self.members.push(Member { guider, home_of: segment, defines: SegmentId::NONE });
        }
        self.component.load(&self.puzzle);
    }

    /// Builds the puzzle of `inst` and `residents`. `keeps` is as for a `Resident`.
    pub fn load(
        &mut self,
        problem: &Problem,
        residence: &Residence,
        trails: &Table<SegmentId, Trail>,
        keeps: Register,
    ) {
        let (inst, segments) = (self.inst, self.operand_segments(problem, residence));
        self.puzzle.clear();
        self.puzzle.residents.extend(self.residents.iter().map(|&id| {
            Resident::new(
                residence.segments[id].value,
                residence.segments[id].outlasts(inst),
                keeps,
            )
        }));
        self.puzzle.build(problem, inst, self.file, |position| segments[position].is_some());
        self.describe(problem, residence, trails);
    }

    /// Works out the members and the component from the puzzle.
    pub fn describe(
        &mut self,
        problem: &Problem,
        residence: &Residence,
        trails: &Table<SegmentId, Trail>,
    ) {
        self.members.clear();
        self.members.extend(self.puzzle.pieces.iter().enumerate().map(|(index, piece)| {
            let resident = piece.holds.map(usize::from);
            let at_home =
                resident.filter(|&at| usize::from(self.puzzle.residents[at].home) == index);
            Member {
                guider: resident.map_or(Trail::NOWHERE, |at| trails[self.residents[at]]),
                home_of: at_home.map_or(SegmentId::NONE, |at| self.residents[at]),
                defines: SegmentId::NONE,
            }
        }));
        let operands = &problem.operands[problem.insts[self.inst].operands];
        let segments = self.operand_segments(problem, residence);
        for ((def, &segment), &piece) in
            operands.iter().zip(segments).zip(&self.puzzle.operand_pieces)
        {
            if def.is_def() && piece != NO_PIECE {
                self.members[usize::from(piece)].defines = segment;
            }
        }
        self.component.load(&self.puzzle);
        self.admit_own_registers();
    }

    /// A value may live on in the register that a fixed operand reads it from, if that is spared.
    fn admit_own_registers(&mut self) {
        let Puzzle { pieces, residents, board, .. } = &self.puzzle;
        for fixed in pieces.iter().filter(|piece| piece.is_fixed) {
            let home = fixed.holds.map_or(NO_PIECE, |at| residents[usize::from(at)].home).into();
            let Some(piece) = pieces.get::<usize>(home) else { continue };
            let spared = board.openings(&Shape { early: false, ..piece.shape });
            let lasting = if fixed.shape.late { piece.shape.allowed } else { spared };
            if !self.members[home].defines.is_some() {
                self.component.vertices[home].palette.allowed |= lasting & 1 << fixed.register;
            }
        }
    }

    /// Punctual coalescing: solves the puzzle, with each piece in its guider's column if it can be.
    pub fn solve(&mut self, preferred: Units) -> bool {
        for (piece, member) in self.puzzle.pieces.iter_mut().zip(&self.members) {
            piece.hints[0] = member.guider.column;
            piece.register = if piece.is_fixed { piece.register } else { NO_REGISTER };
        }
        let lowest = |openings: Units| {
            let best = if openings & preferred != 0 { openings & preferred } else { openings };
            best.trailing_zeros() as Register
        };
        self.puzzle.solve_greedily(|_, openings| lowest(openings))
            || self.puzzle.solve(true, GUIDED_STEPS)
    }

    /// For when `solve` has failed.
    pub fn solve_at_length(&mut self) -> bool {
        self.puzzle.solve(false, UNGUIDED_STEPS)
    }

    /// For when nothing else has worked. The pieces are then no longer the ones that were described.
    pub fn solve_by_sharing(&mut self, problem: &Problem, residence: &Residence) -> bool {
        let segments = self.operand_segments(problem, residence);
        let in_register = |position: usize| segments[position].is_some();
        self.puzzle.solve_by_sharing(problem, self.inst, self.file, in_register)
    }

    fn operand_segments<'a>(&self, problem: &Problem, residence: &'a Residence) -> &'a [SegmentId] {
        &residence.operand_segments[problem.insts[self.inst].operands]
    }
}
