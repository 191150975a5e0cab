//! The solver and Smith's test, against exhaustive search on small boards.

use super::{Board, Piece, Puzzle, Shape};
use crate::machine::{Class, ClassId, Machine, Units, members, span};
use crate::research::squeeze::{ClassTree, Component};
use alloc::vec::Vec;
use tessera_testkit::Dice;

/// Eight units as registers of width 4, 2 and 1. Those of width 1 are confined to one half.
pub(crate) fn small_machine() -> Machine {
    let mut machine = Machine { aliased: true, ..Machine::default() };
    for (width, registers) in [(1, 0x0f), (2, 0x55), (4, 0x11)] {
        let touched: ClassId = machine.classes.end();
        machine.classes.push(Class { file: 0, width, registers, touched, slot_size: 1 });
    }
    machine
}

fn piece(class: &Class, allowed: Units, rows: usize) -> Piece {
    let (early, late) = [(true, true), (true, false), (false, true)][rows];
    Piece::new(Shape { allowed: class.registers & allowed, width: class.width, early, late }, None)
}

/// Tries every register for every piece. It shares no logic with the solver.
fn is_solvable(pieces: &[Piece], Board { early, late }: Board) -> bool {
    let [Piece { shape, .. }, rest @ ..] = pieces else { return true };
    members(shape.allowed).any(|register| {
        let rows =
            [shape.early, shape.late].map(|is_in| span(register, shape.width) * u64::from(is_in));
        rows[0] & early == 0
            && rows[1] & late == 0
            && is_solvable(rest, Board { early: early | rows[0], late: late | rows[1] })
    })
}

fn is_solved(puzzle: &Puzzle) -> bool {
    let placed = puzzle.pieces.iter().map(|piece| {
        let allowed = piece.shape.allowed & 1 << piece.register;
        Piece { shape: Shape { allowed, ..piece.shape }, ..*piece }
    });
    is_solvable(&placed.collect::<Vec<_>>(), puzzle.board)
}

/// Returns whether it passes Smith's test, passes Algorithm 4.1, and has a solution.
fn judge(puzzle: &mut Puzzle, machine: &Machine) -> [bool; 3] {
    let expected = is_solvable(&puzzle.pieces, puzzle.board);
    for is_guided in [false, true] {
        let found = puzzle.solve(is_guided, u32::MAX);
        assert_eq!(found, expected, "{:?} {:?}", puzzle.board, puzzle.pieces);
        assert!(!found || is_solved(puzzle), "{:?} {:?}", puzzle.board, puzzle.pieces);
    }
    let mut component = Component::default();
    let [plain, fused] = [false, true].map(|may_fuse| {
        component.load(puzzle);
        component.simplify(ClassTree::of(machine, 0), may_fuse)
    });
    assert!(plain <= fused && fused <= expected, "{:?} {:?}", puzzle.board, puzzle.pieces);
    [plain, fused, expected]
}

#[test]
fn every_puzzle_of_up_to_two_pieces_of_each_shape() {
    let (machine, mut verdicts) = (small_machine(), Vec::new());
    Dice::exhaust(|dice| {
        let mut puzzle = Puzzle::default();
        for class in machine.classes.iter().rev() {
            for rows in 0..3 {
                puzzle
                    .pieces
                    .extend(core::iter::repeat_n(piece(class, Units::MAX, rows), dice.below(3)));
            }
        }
        verdicts.push(judge(&mut puzzle, &machine));
    });
    assert_eq!(verdicts.len(), 3usize.pow(9));
    // Each test is strictly stronger than the one before.
    for passed in 0..=3 {
        assert!(verdicts.contains(&[passed >= 3, passed >= 2, passed >= 1]));
    }
}

#[test]
fn random_puzzles_with_clobbers_limits_and_guides() {
    let (machine, mut solvable) = (small_machine(), 0);
    for seed in 0..10_000 {
        let dice = &mut Dice::from_seed(seed);
        let mut sparse = || (dice.below(256) & dice.below(256) & dice.below(256)) as Units;
        let mut puzzle =
            Puzzle { board: Board { early: sparse(), late: sparse() }, ..Puzzle::default() };
        for _ in 0..2 + dice.below(5) {
            let allowed =
                if dice.chance(30) { span(0, 1 + dice.below(8) as u8) } else { Units::MAX };
            let class = &machine.classes[ClassId::new(dice.pick(&[0, 0, 1, 1, 1, 2]))];
            let hints = [dice.below(8) as u8; 3];
            puzzle.pieces.push(Piece { hints, ..piece(class, allowed, dice.below(3)) });
        }
        solvable += u32::from(judge(&mut puzzle, &machine)[2]);
    }
    assert!((2_000..8_000).contains(&solvable), "{solvable}");
}
