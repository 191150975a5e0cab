//! One instruction's allocation in one file, as a puzzle (Pereira and Palsberg, 2008).
//!
//! The *board* has two rows of units: the early and the late half of the instruction. A *piece* is
//! something that needs a register in one row or both: an input that ends here, a result, or a
//! value that lives through. The spiller evicts values until the puzzle has a solution, and the
//! assigner finds the one nearest to the board before, so both build it with `pipeline::pieces`.

pub(crate) mod chains;
mod search;
#[cfg(test)]
pub(crate) mod tests;

use crate::index::Value;
use crate::machine::{NO_REGISTER, Register, Units, fitting, span};
use alloc::vec::Vec;

/// The occupied units of each row.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Board {
    pub early: Units,
    pub late: Units,
}

/// What decides where a piece can go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Shape {
    pub allowed: Units,
    pub width: u8,
    pub early: bool,
    pub late: bool,
}

impl Board {
    /// The registers at which a shape fits.
    #[inline]
    pub fn openings(&self, shape: &Shape) -> Units {
        let taken =
            if shape.early { self.early } else { 0 } | if shape.late { self.late } else { 0 };
        fitting(!taken, shape.width) & shape.allowed
    }

    #[inline]
    pub fn with(self, shape: &Shape, register: Register) -> Self {
        let units = span(register, shape.width);
        Self {
            early: self.early | if shape.early { units } else { 0 },
            late: self.late | if shape.late { units } else { 0 },
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Piece {
    pub shape: Shape,
    /// The resident whose value it must hold when the instruction begins.
    pub holds: Option<u8>,
    /// Where the piece would best go, in order of preference.
    pub hints: [Register; 3],
    /// Its place: from the start for a fixed piece, otherwise once solved.
    pub register: Register,
    pub is_fixed: bool,
}

impl Piece {
    pub fn new(shape: Shape, holds: Option<u8>) -> Self {
        Self { shape, holds, hints: [NO_REGISTER; 3], register: NO_REGISTER, is_fixed: false }
    }

    fn is_unplaced(&self) -> bool {
        !self.is_fixed && self.register == NO_REGISTER
    }
}

/// A value that is in a register when the instruction begins, or is loaded for it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Resident {
    pub value: Value,
    /// It is still in a register afterwards.
    pub survives: bool,
    /// If it survives and a fixed operand reads it from elsewhere, it keeps this register and is
    /// copied. With `NO_REGISTER` it moves there for good when it can, which takes least room.
    pub keeps: Register,
    /// The piece that it lives on in; set by `build`.
    pub home: PieceIndex,
    /// Its fixed and limited early uses are apart from its home.
    pub is_parted: bool,
}

impl Resident {
    pub fn new(value: Value, survives: bool, keeps: Register) -> Self {
        Self { value, survives, keeps, home: NO_PIECE, is_parted: false }
    }
}

/// A position in `Puzzle::pieces`.
pub(crate) type PieceIndex = u16;
pub(crate) const NO_PIECE: PieceIndex = PieceIndex::MAX;

#[derive(Default)]
pub(crate) struct Puzzle {
    /// The board with only clobbers and fixed pieces on it.
    pub board: Board,
    pub pieces: Vec<Piece>,
    /// The values in registers that take part.
    pub residents: Vec<Resident>,
    /// The piece of each operand that is in a register of this file.
    pub operand_pieces: Vec<PieceIndex>,
    kinds: Vec<search::Kind>,
}

impl Puzzle {
    pub fn clear(&mut self) {
        self.board = Board::default();
        self.pieces.clear();
        self.residents.clear();
    }

    /// Places pieces at their hints, then the rest where `choose` says, and never reconsiders.
    pub fn solve_greedily(&mut self, mut choose: impl FnMut(&Piece, Units) -> Register) -> bool {
        let mut board = self.board;
        let mut unplaced = self.pieces.iter().filter(|piece| !piece.is_fixed).count();
        for round in 0..5 {
            if unplaced == 0 {
                break;
            }
            for piece in self.pieces.iter_mut().filter(|piece| piece.is_unplaced()) {
                let openings = board.openings(&piece.shape);
                piece.register = match piece.hints.get(round) {
                    Some(&guide) if guide != NO_REGISTER && openings >> guide & 1 != 0 => guide,
                    Some(_) => continue,
                    // Pieces that need both rows are the hardest to place.
                    None if round == 3 && piece.shape.early != piece.shape.late => continue,
                    None if openings == 0 => return false,
                    None => choose(piece, openings),
                };
                board = board.with(&piece.shape, piece.register);
                unplaced -= 1;
            }
        }
        true
    }
}
