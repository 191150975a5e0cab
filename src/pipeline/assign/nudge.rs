//! Solves a puzzle on an aliased machine by moving as little as it can.
//!
//! There a plan often has no room for a narrow value, and placing the pieces afresh would shuffle
//! the whole board. So every value stays where it is until a new piece needs its place. Then it needs
//! another itself, and `chains` finds the cheapest way to end that.

use super::scan::Cursor;
use crate::machine::NO_REGISTER;
use crate::machine::high_bytes;
use crate::machine::puzzle::Piece;
use crate::machine::puzzle::chains::{MOVE, Mover, Movers};
use crate::pipeline::problem::InstId;
use crate::pipeline::spill::SegmentId;

/// Operands to look through for a value's next use.
const LOOKAHEAD: usize = 64;

impl Cursor<'_> {
    /// Places the pieces of the puzzle that was just built, or returns false and leaves them unplaced.
    pub(super) fn nudge(&mut self, inst: InstId) -> bool {
        if self.scan.puzzle.pieces.len() > Movers::BITS as usize {
            return false;
        }
        self.scan.nudger.movers.clear();
        let (mut board, mut seated, mut pending) = (self.scan.puzzle.board, 0, 0);
        for (index, piece) in
            self.scan.puzzle.pieces.iter().enumerate().filter(|pair| !pair.1.is_fixed)
        {
            let segment = piece.holds.map(|resident| self.scan.residents[usize::from(resident)].0);
            let mover = self.mover(inst, index, segment);
            let is_home = piece.holds.is_some_and(|resident| {
                usize::from(self.scan.puzzle.residents[usize::from(resident)].home) == index
            });
            let is_astray = mover.goal != NO_REGISTER && mover.goal != mover.source;
            let fits = mover.source != NO_REGISTER
                && board.openings(&mover.shape) >> mover.source & 1 != 0;
            // To go back to its planned place unasked would only put it in the way again.
            if fits && (!is_astray || is_home) {
                board = board.with(&mover.shape, mover.source);
                seated |= 1 << self.scan.nudger.movers.len();
            } else {
                pending |= 1 << self.scan.nudger.movers.len();
            }
            self.scan.nudger.movers.push(mover);
        }
        let is_solved = self.scan.nudger.solve(
            self.scan.puzzle.board,
            seated,
            pending,
            self.result.cheap[usize::from(self.file)],
        );
        for mover in &self.scan.nudger.movers {
            self.scan.puzzle.pieces[mover.piece].register = mover.best;
        }
        is_solved
    }

    fn mover(&self, inst: InstId, piece: usize, segment: Option<SegmentId>) -> Mover {
        let Piece { shape, hints: [goal, ..], .. } = self.scan.puzzle.pieces[piece];
        let source = segment.map_or(NO_REGISTER, |segment| self.result.registers[segment]);
        let (mut high_bytes, mut high_byte_price) = (0, 0);
        if let Some(segment) = segment {
            let value = self.residence.segments[segment].value;
            high_bytes =
                high_bytes::high_bytes(&self.problem.machine, self.problem.class_of(value));
            if high_bytes != 0 {
                let later = &(**self.residence.operand_segments)
                    [self.problem.insts[inst].operands.end.index()..];
                let wait = later.iter().take(LOOKAHEAD).position(|&other| other == segment);
                high_byte_price = MOVE + wait.map_or(0, |wait| 8 * MOVE / (wait as u32 + 4));
            }
        }
        Mover {
            piece,
            shape,
            source,
            goal,
            high_bytes,
            high_byte_price,
            register: source,
            best: NO_REGISTER,
        }
    }
}
