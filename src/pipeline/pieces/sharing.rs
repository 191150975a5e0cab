//! The last resort for a puzzle: the ways in which the needs of one value can share registers.
//!
//! `build` settles that by rule, which can be wrong on a full board. A value that is read both late
//! and under a limit may need two registers, and one that is both tied and fixed may need to make do
//! with one. So here every need starts as a piece of its own, a *guest*, and a search decides for
//! each whether it moves in with another piece of its value, its *host*.

use crate::machine::puzzle::{Board, NO_PIECE, Piece, PieceIndex, Puzzle, Shape};
use crate::pipeline::problem::{InstId, Problem};
use alloc::vec::Vec;

/// The spiller and the assigner search alike, so the second finds what the first did.
const LAYOUTS: u32 = 1 << 11;
const STEPS_PER_LAYOUT: u32 = 1 << 10;

struct Guest {
    piece: usize,
    /// In the order to try. The last may be itself, which is to stay apart.
    hosts: Vec<usize>,
    /// The guests of its value end here.
    end: usize,
}

/// A puzzle with all its needs apart.
struct Apart {
    board: Board,
    pieces: Vec<Piece>,
    guests: Vec<Guest>,
}

impl Puzzle {
    /// Builds the puzzle anew from its residents, and solves it. The outcome does not depend on
    /// their order.
    #[cold]
    pub fn solve_by_sharing(
        &mut self,
        problem: &Problem,
        inst: InstId,
        file: usize,
        in_register: impl Fn(usize) -> bool,
    ) -> bool {
        self.residents.iter_mut().for_each(|resident| resident.is_parted = true);
        self.board = Board::default();
        self.pieces.clear();
        self.build(problem, inst, file, in_register);
        let apart = Apart { board: self.board, pieces: self.pieces.clone(), guests: self.guests() };
        // For the first guests, the position of each one's host among its `hosts`.
        let mut choices = Vec::new();
        for _ in 0..LAYOUTS {
            if !(self.lay_out(&apart, &choices) && self.solve(false, STEPS_PER_LAYOUT)) {
                if !backtrack(&apart.guests, &mut choices) {
                    return false;
                }
            } else if choices.len() < apart.guests.len() {
                choices.push(0);
            } else {
                self.remove_guests(&apart.guests, &choices);
                return true;
            }
        }
        false
    }

    /// By value, and within one the pieces that hold both rows first.
    fn guests(&self) -> Vec<Guest> {
        let mut residents: Vec<usize> = (0..self.residents.len()).collect();
        residents.sort_unstable_by_key(|&resident| self.residents[resident].value);
        let mut guests = Vec::new();
        for resident in residents {
            let holds = |&piece: &usize| self.pieces[piece].holds == Some(resident as u8);
            let mut own: Vec<usize> = (0..self.pieces.len()).filter(holds).collect();
            own.sort_by_key(|&piece| {
                (!self.pieces[piece].is_fixed, !self.pieces[piece].shape.late)
            });
            let movable = (1..own.len()).filter(|&position| !self.pieces[own[position]].is_fixed);
            // The first piece has no host, but it is relaxed while the others are undecided.
            let first = own.get(1).map(|_| 0).filter(|_| !self.pieces[own[0]].is_fixed);
            let positions: Vec<usize> = first.into_iter().chain(movable).collect();
            let end = guests.len() + positions.len();
            guests.extend(positions.into_iter().map(|position| Guest {
                piece: own[position],
                hosts: self.hosts(own[position], &own[..position]),
                end,
            }));
        }
        guests
    }

    fn hosts(&self, guest: usize, others: &[usize]) -> Vec<usize> {
        let shape = self.pieces[guest].shape;
        let may_host = |&other: &usize| match self.pieces[other] {
            Piece { is_fixed: true, register, .. } => shape.allowed >> register & 1 != 0,
            Piece { shape: host, .. } => !shape.late && host.allowed & shape.allowed != 0,
        };
        let mut hosts: Vec<usize> = others.iter().copied().filter(may_host).collect();
        hosts.push(guest);
        // A read from a register that holds the value anyway costs nothing.
        if !shape.late && self.pieces[hosts[0]].is_fixed {
            hosts.truncate(1);
        }
        hosts
    }

    /// Sets the pieces to what `choices` say, and asks of the other guests only what they need
    /// whatever is chosen. Returns whether the choices agree with each other.
    fn lay_out(&mut self, apart: &Apart, choices: &[usize]) -> bool {
        self.board = apart.board;
        self.pieces.clone_from(&apart.pieces);
        apart.guests.iter().enumerate().all(|(position, guest)| {
            let is_sure = guest.hosts.len() == 1;
            let choice = choices.get(position).copied().or(is_sure.then_some(0));
            let is_possible = choice.is_none_or(|choice| self.move_in(guest, guest.hosts[choice]));
            let shape = &mut self.pieces[guest.piece].shape;
            shape.early &= !shape.late || guest.end <= choices.len();
            is_possible
        })
    }

    /// A guest that has moved in counts as fixed, so that the solver passes over it.
    fn move_in(&mut self, guest: &Guest, host: usize) -> bool {
        if host == guest.piece {
            return true;
        }
        self.pieces[guest.piece].is_fixed = true;
        let (shape, host) = (self.pieces[guest.piece].shape, &mut self.pieces[host]);
        if !host.is_fixed {
            host.shape.allowed &= shape.allowed;
            return true;
        }
        // A host that has itself moved in has no register.
        let openings = self.board.openings(&Shape { early: false, ..shape });
        let is_open = openings.checked_shr(host.register.into()).is_some_and(|rest| rest & 1 != 0);
        if is_open {
            self.board = self.board.with(&shape, host.register);
        }
        is_open
    }

    fn remove_guests(&mut self, guests: &[Guest], choices: &[usize]) {
        let mut hosts: Vec<usize> = (0..self.pieces.len()).collect();
        for (guest, &choice) in guests.iter().zip(choices) {
            hosts[guest.piece] = hosts[guest.hosts[choice]];
        }
        let kept: Vec<usize> = (0..hosts.len()).filter(|&piece| hosts[piece] == piece).collect();
        self.pieces = kept.iter().map(|&piece| self.pieces[piece]).collect();
        let homes = self.residents.iter_mut().map(|resident| &mut resident.home);
        for piece in homes.chain(&mut self.operand_pieces).filter(|piece| **piece != NO_PIECE) {
            let host = hosts[usize::from(*piece)];
            *piece = kept.partition_point(|&other| other < host) as PieceIndex;
        }
    }
}

/// Moves on to the next choices that do not begin with these. Returns whether there are any.
fn backtrack(guests: &[Guest], choices: &mut Vec<usize>) -> bool {
    while let Some(choice) = choices.pop() {
        if choice + 1 < guests[choices.len()].hosts.len() {
            choices.push(choice + 1);
            return true;
        }
    }
    false
}
