//! Solves a puzzle by backtracking, for when counting or guessing will not do.
//!
//! Pieces of one shape are interchangeable, so the search places *kinds*, and its outcome does not
//! depend on the order of the pieces. Without limits or aliasing it never has to backtrack.

use super::{Board, Puzzle, Shape};
use crate::machine::{NO_REGISTER, Register, Units, fitting, members};

/// All the pieces of one shape.
#[derive(Clone, Copy)]
pub(super) struct Kind {
    shape: Shape,
    unplaced: u32,
    /// Registers that some piece of the kind is guided to.
    wanted: Units,
    /// Registers that led nowhere, given the placements so far.
    excluded: Units,
    placed: Units,
}

impl Puzzle {
    /// Places every piece, near its hints if `guided`. Gives up after `steps` placements.
    pub fn solve(&mut self, guided: bool, mut steps: u32) -> bool {
        self.gather_kinds(guided);
        let is_solved = search(&mut self.kinds, self.board, &mut steps);
        if is_solved {
            self.distribute();
        }
        is_solved
    }

    fn gather_kinds(&mut self, guided: bool) {
        self.kinds.clear();
        for piece in self.pieces.iter_mut().filter(|piece| !piece.is_fixed) {
            piece.register = NO_REGISTER;
            let position = self
                .kinds
                .binary_search_by_key(&piece.shape, |kind| kind.shape)
                .unwrap_or_else(|position| {
                    self.kinds.insert(
                        position,
                        Kind { shape: piece.shape, unplaced: 0, wanted: 0, excluded: 0, placed: 0 },
                    );
                    position
                });
            let kind = &mut self.kinds[position];
            kind.unplaced += 1;
            if let Some(guide) = piece.hints.iter().find(|&&guide| guided && guide != NO_REGISTER) {
                kind.wanted |= 1 << guide;
            }
        }
    }

    /// Hands each kind's registers to its pieces, first to those that are guided there.
    fn distribute(&mut self) {
        for kind in &mut self.kinds {
            for round in 0..4 {
                for piece in self
                    .pieces
                    .iter_mut()
                    .filter(|piece| piece.is_unplaced() && piece.shape == kind.shape)
                {
                    let register = piece
                        .hints
                        .get(round)
                        .copied()
                        .unwrap_or(kind.placed.trailing_zeros() as Register);
                    if register != NO_REGISTER && kind.placed >> register & 1 != 0 {
                        piece.register = register;
                        kind.placed &= !(1 << register);
                    }
                }
            }
        }
    }
}

/// Its depth is at most the 128 squares of the board.
fn search(kinds: &mut [Kind], board: Board, steps: &mut u32) -> bool {
    let openings = |kind: &Kind| board.openings(&kind.shape) & !kind.excluded;
    let urgency = |kind: &Kind| {
        (kind.shape.early != kind.shape.late, !kind.shape.width, openings(kind).count_ones())
    };
    let pending = (0..kinds.len()).filter(|&kind| kinds[kind].unplaced > 0);
    let Some(next) = pending.min_by_key(|&kind| urgency(&kinds[kind])) else { return true };
    let before = kinds[next];
    while *steps > 0 && has_room(kinds, board) {
        *steps -= 1;
        let register = best_fit(kinds, next, board);
        kinds[next].unplaced -= 1;
        kinds[next].placed |= 1 << register;
        if search(kinds, board.with(&before.shape, register), steps) {
            return true;
        }
        kinds[next] = Kind { excluded: kinds[next].excluded | 1 << register, ..before };
    }
    kinds[next] = before;
    false
}

/// The units that a kind could still cover.
fn region(kind: &Kind, board: Board) -> Units {
    let starts = board.openings(&kind.shape) & !kind.excluded;
    (0..kind.shape.width).fold(0, |units, offset| units | starts << offset)
}

/// Hall's condition, on each kind's region and on all together: whatever can go only there must fit.
fn has_room(kinds: &[Kind], board: Board) -> bool {
    let pending = || kinds.iter().filter(|kind| kind.unplaced > 0);
    let everywhere = pending().fold(0, |units, kind| units | region(kind, board));
    pending().map(|kind| region(kind, board)).chain([everywhere]).all(|area| {
        let (mut early, mut late, mut both) = (0, 0, 0);
        for kind in pending().filter(|kind| region(kind, board) & !area == 0) {
            let units = kind.unplaced * u32::from(kind.shape.width);
            early += if kind.shape.early { units } else { 0 };
            late += if kind.shape.late { units } else { 0 };
            both += if kind.shape.early && kind.shape.late { units } else { 0 };
        }
        early <= (area & !board.early).count_ones()
            && late <= (area & !board.late).count_ones()
            && both <= (area & !board.early & !board.late).count_ones()
    })
}

/// The opening that is wanted, or else takes least from the other kinds.
fn best_fit(kinds: &[Kind], next: usize, board: Board) -> Register {
    let kind = &kinds[next];
    let openings = board.openings(&kind.shape) & !kind.excluded;
    let harm = |register: Register| {
        let after = board.with(&kind.shape, register);
        let others = kinds.iter().filter(|other| other.unplaced > 0);
        let (lost, displaced) = others.fold((0, 0), |(lost, displaced), other| {
            let closed = board.openings(&other.shape) & !after.openings(&other.shape);
            (lost + closed.count_ones(), displaced + (closed & other.wanted).count_ones())
        });
        let splits_pair = fitting(!(board.early | board.late), 2) >> (register & !1) & 1;
        (displaced, lost, splits_pair)
    };
    let choices = if openings & kind.wanted != 0 { openings & kind.wanted } else { openings };
    members(choices).min_by_key(|&register| harm(register)).unwrap_or(NO_REGISTER)
}
