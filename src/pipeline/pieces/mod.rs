//! Turns an instruction's operands, and the values around it, into pieces.
//!
//! A piece needs a register in the early half of the instruction, in the late half, or in both. The
//! hard part is a value with several needs: read from a fixed register, say, and also live afterwards.
//! `build` lets those share a register by rule, which is quick and almost always right. Where it is
//! not, `sharing` searches.

mod sharing;

use crate::machine::puzzle::{NO_PIECE, Piece, PieceIndex, Puzzle, Resident, Shape};
use crate::machine::{Class, NO_REGISTER, Units};
use crate::pipeline::problem::{Constraint, InstId, Operand, Problem, Role};

impl Puzzle {
    /// Makes the pieces of `residents`, and of the operands in `file` for whose positions
    /// `in_register` holds.
    pub fn build(
        &mut self,
        problem: &Problem,
        inst: InstId,
        file: usize,
        in_register: impl Fn(usize) -> bool,
    ) {
        let reserved = problem.reservations(inst);
        self.board.early |= reserved.early[file];
        self.board.late |= reserved.late[file];
        let operands = &problem.operands[problem.insts[inst].operands];
        self.operand_pieces.clear();
        self.operand_pieces.resize(operands.len(), NO_PIECE);
        let in_registers =
            operands.iter().enumerate().filter(|&(position, _)| in_register(position));
        for resident in 0..self.residents.len() {
            let value = self.residents[resident].value;
            self.add_resident(
                problem,
                resident,
                in_registers.clone().filter(|(_, operand)| operand.value == value),
            );
        }
        for (position, def) in in_registers
            .filter(|(_, operand)| operand.is_def() && usize::from(operand.file) == file)
        {
            self.operand_pieces[position] = match def.constraint {
                Constraint::Tied(input) => self.operand_pieces[usize::from(input)],
                _ => self.add_operand(problem.touched_class_of(def.value), def, None),
            };
        }
    }

    /// Adds a value that only has to be somewhere: at the entry of a block.
    pub fn add_resting(&mut self, class: &Class) -> PieceIndex {
        self.add(Piece::new(
            Shape { allowed: class.registers, width: class.width, early: true, late: true },
            None,
        ))
    }

    /// Fixed and overwritten operands get pieces of their own. All other needs of the value share
    /// its *home*, which is one of those pieces if any will do.
    fn add_resident<'a>(
        &mut self,
        problem: &Problem,
        resident: usize,
        uses: impl Iterator<Item = (usize, &'a Operand)> + Clone,
    ) {
        let Resident { value, survives, is_parted, .. } = self.residents[resident];
        let has_own_piece =
            |operand: &Operand| operand.is_copied() || (is_parted && is_limited_early(operand));
        let resting = problem.class_of(value);
        let touched = problem.touched_class_of(value);
        let first = self.pieces.len();
        let mut home =
            Shape { allowed: resting.registers, width: resting.width, early: true, late: survives };
        let mut is_read = false;
        for (position, operand) in uses.clone() {
            if has_own_piece(operand) {
                self.operand_pieces[position] = self.add_input(first, touched, operand, resident);
            } else {
                // A read harms nothing that rests in the remainder of its register.
                is_read = true;
                home.allowed &= touched.registers & limit_of(operand);
                home.late |= operand.role == Role::LateUse;
            }
        }
        if !is_read && !survives {
            // An earlier build from the same residents may have given it one.
            self.residents[resident].home = NO_PIECE;
            return;
        }
        let home = self
            .share_home(first, resident, home)
            .unwrap_or_else(|| self.add(Piece::new(home, Some(resident as u8))));
        self.residents[resident].home = home;
        for (position, _) in uses.filter(|(_, operand)| !has_own_piece(operand)) {
            self.operand_pieces[position] = home;
        }
    }

    /// A value fixed twice to one register needs it only once; so with limits, if it is parted.
    fn add_input(
        &mut self,
        first: usize,
        class: &Class,
        operand: &Operand,
        resident: usize,
    ) -> PieceIndex {
        let is_same = |piece: &Piece| match operand.constraint {
            Constraint::Fixed(register) => piece.is_fixed && piece.register == register,
            Constraint::Limit(_) => !piece.is_fixed && !piece.shape.late,
            _ => false,
        };
        match self.pieces[first..].iter().position(is_same) {
            Some(offset) => {
                let shape = &mut self.pieces[first + offset].shape;
                shape.late |= operand.role == Role::LateUse;
                shape.allowed &= limit_of(operand);
                (first + offset) as PieceIndex
            }
            None => self.add_operand(class, operand, Some(resident as u8)),
        }
    }

    fn add_operand(&mut self, class: &Class, operand: &Operand, holds: Option<u8>) -> PieceIndex {
        let shape = Shape {
            allowed: class.registers & limit_of(operand),
            width: class.width,
            early: operand.role != Role::LateDef,
            late: operand.role != Role::EarlyUse
                || matches!(operand.constraint, Constraint::Overwritten(_)),
        };
        let mut piece = Piece::new(shape, holds);
        if let Constraint::Fixed(register) = operand.constraint {
            (piece.register, piece.is_fixed) = (register, true);
        }
        self.add(piece)
    }

    /// The piece, from `first` on, that can serve as the resident's home.
    fn share_home(&mut self, first: usize, resident: usize, home: Shape) -> Option<PieceIndex> {
        let Resident { keeps, is_parted, .. } = self.residents[resident];
        let serves = |piece: &Piece| {
            if !piece.is_fixed {
                return !home.late && piece.shape.allowed & !home.allowed == 0;
            }
            let rest = Shape { early: false, ..home };
            let is_open = self.board.openings(&rest) >> piece.register & 1 != 0;
            let lasts = piece.shape.late || (is_open && !is_parted);
            let is_wanted = keeps == NO_REGISTER || keeps == piece.register;
            home.allowed >> piece.register & 1 != 0 && (!home.late || (lasts && is_wanted))
        };
        // One that holds both rows already takes no more room.
        let candidates = self.pieces.iter().enumerate().skip(first).filter(|pair| serves(pair.1));
        let (index, piece) = candidates.min_by_key(|pair| !pair.1.shape.late)?;
        if piece.is_fixed {
            self.board = self.board.with(&home, piece.register);
        }
        Some(index as PieceIndex)
    }

    fn add(&mut self, piece: Piece) -> PieceIndex {
        self.pieces.push(piece);
        (self.pieces.len() - 1) as PieceIndex
    }
}

fn is_limited_early(operand: &Operand) -> bool {
    operand.role == Role::EarlyUse && matches!(operand.constraint, Constraint::Limit(_))
}

pub(crate) fn limit_of(operand: &Operand) -> Units {
    match operand.constraint {
        Constraint::Limit(limit) | Constraint::Overwritten(limit) => Units::MAX >> (64 - limit),
        _ => Units::MAX,
    }
}
