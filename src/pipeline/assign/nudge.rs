//! Solves a puzzle on an aliased machine by moving as little as it can.
//!
//! There a plan often has no room for a narrow value, and placing the pieces afresh would shuffle
//! the whole board. So every value stays where it is until a new piece needs its place. Then it needs
//! another itself, and `chains` finds the cheapest way to end that.

use super::registers::Registers;
use crate::machine::puzzle::chains::{MOVE, Mover, Movers, Nudger};
use crate::machine::puzzle::{Piece, Puzzle};
use crate::machine::{NO_REGISTER, Units, high_bytes};
use crate::pipeline::problem::InstId;
use crate::pipeline::spill::{SegmentId, SpilledFile};

/// Operands to look through for a value's next use.
const LOOKAHEAD: usize = 64;

/// Places the pieces of a puzzle that was just built, or returns false and leaves them unplaced.
pub(super) fn nudge(
    nudger: &mut Nudger,
    puzzle: &mut Puzzle,
    residents: &[(SegmentId, bool)],
    spilled: SpilledFile<'_>,
    registers: &Registers,
    inst: InstId,
) -> bool {
    if puzzle.pieces.len() > Movers::BITS as usize {
        return false;
    }
    nudger.movers.clear();
    let (mut board, mut seated, mut pending) = (puzzle.board, 0, 0);
    for (index, piece) in puzzle.pieces.iter().enumerate().filter(|pair| !pair.1.is_fixed) {
        let Piece { shape, hints: [goal, ..], holds, .. } = *piece;
        let segment = holds.map_or(SegmentId::NONE, |resident| residents[usize::from(resident)].0);
        let source = registers.of(segment);
        let is_home = holds.is_some_and(|resident| {
            usize::from(puzzle.residents[usize::from(resident)].home) == index
        });
        let is_on_plan = goal == NO_REGISTER || goal == source;
        let fits = source != NO_REGISTER && board.openings(&shape) >> source & 1 != 0;
        // To go back to its planned place unasked would only put it in the way again.
        if fits && (is_on_plan || is_home) {
            board = board.with(&shape, source);
            seated |= 1 << nudger.movers.len();
        } else {
            pending |= 1 << nudger.movers.len();
        }
        let (high_bytes, high_byte_price) = high_bytes_for(spilled, inst, segment);
        nudger.movers.push(Mover {
            piece: index,
            shape,
            source,
            goal,
            high_bytes,
            high_byte_price,
            register: source,
            best: NO_REGISTER,
        });
    }
    let is_solved = nudger.solve(puzzle.board, seated, pending, registers.cheap);
    nudger.movers.iter().for_each(|mover| puzzle.pieces[mover.piece].register = mover.best);
    is_solved
}

/// The high bytes that a segment could rest in, and the price of that: a move to get it out again,
/// and more the sooner it is used.
fn high_bytes_for(spilled: SpilledFile<'_>, inst: InstId, segment: SegmentId) -> (Units, u32) {
    let SpilledFile { problem, residence, .. } = spilled;
    let Some(value) = residence.segments.get(segment.index()).map(|segment| segment.value) else {
        return (0, 0);
    };
    let units = high_bytes::high_bytes(&problem.machine, problem.class_of(value));
    if units == 0 {
        return (0, 0);
    }
    let later = residence.operand_segments.iter().skip(problem.insts[inst].operands.end.index());
    let wait = later.take(LOOKAHEAD).position(|&other| other == segment);
    (units, MOVE + wait.map_or(0, |wait| 8 * MOVE / (wait as u32 + 4)))
}
