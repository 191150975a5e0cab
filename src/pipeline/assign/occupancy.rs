//! Which units of one file the plan has given away at each position.
//!
//! Each unit has a bit for each position, so a short range is tested or taken in one word.

use crate::index::Run;
use crate::machine::{Register, Units, members};
use crate::pipeline::problem::Problem;
use crate::pipeline::spill::Position;
use alloc::vec::Vec;

const WORD: usize = u64::BITS as usize;

#[derive(Default)]
pub(super) struct Occupancy {
    allocatable: Units,
    /// For each 64 positions, a row with a word for each unit up to the last allocatable one.
    rows: Vec<u64>,
    width: usize,
    /// By row, the units that may have a bit in it.
    summaries: Vec<Units>,
}

impl Occupancy {
    /// Leaves only fixed operands and clobbers.
    pub fn reset(&mut self, problem: &Problem, file: u8) {
        let file = usize::from(file);
        let count = (2 * problem.insts.len() + problem.blocks.len()) / WORD + 2;
        self.allocatable = problem.machine.files[file].allocatable;
        self.width = (Units::BITS - self.allocatable.leading_zeros()) as usize;
        self.rows.clear();
        self.rows.resize(count * self.width, 0);
        self.summaries.clear();
        self.summaries.resize(count, 0);
        for (id, block) in problem.blocks.ids().zip(problem.blocks.iter()) {
            for reserved in &problem.reserved[block.reserved] {
                let early = Position::of(id, reserved.inst.early());
                self.take_at(early, reserved.early[file]);
                self.take_at(early.next(), reserved.late[file]);
            }
        }
    }

    /// Those of `units` that are free throughout a range.
    #[inline]
    pub fn free(&self, range: Run<Position>, mut units: Units) -> Units {
        for (row, bits) in rows_of(range) {
            let words = &self.rows[row * self.width..][..self.width];
            for unit in members(self.summaries[row] & units) {
                units &= !(Units::from(words[usize::from(unit)] & bits != 0) << unit);
            }
        }
        units
    }

    #[inline]
    pub fn is_free(&self, range: Run<Position>, unit: Register) -> bool {
        rows_of(range).all(|(row, bits)| self.rows[row * self.width + usize::from(unit)] & bits == 0)
    }

    /// Whether every unit is taken somewhere near a position.
#[inline]
pub fn is_crowded(&self, position: Position) -> bool {
    self.summaries[position.index() / WORD] == self.allocatable
}

/// How many positions a unit is free for, up to 64.
    #[inline]
    pub fn gap(&self, from: Position, unit: Register) -> u32 {
        let [low, high] = [0, 1].map(|step| self.rows[(from.index() / WORD + step) * self.width + usize::from(unit)]);
        (((u128::from(high) << WORD | u128::from(low)) >> (from.index() % WORD)) as u64).trailing_zeros()
    }

    #[inline]
    pub fn take(&mut self, range: Run<Position>, unit: Register) {
        for (row, bits) in rows_of(range) {
            self.rows[row * self.width + usize::from(unit)] |= bits;
            self.summaries[row] |= 1 << unit;
        }
    }

    #[inline]
    pub fn take_at(&mut self, position: Position, units: Units) {
        let (row, units) = (position.index() / WORD, units & self.allocatable);
        let words = &mut self.rows[row * self.width..][..self.width];
        members(units).for_each(|unit| words[usize::from(unit)] |= 1 << (position.index() % WORD));
        self.summaries[row] |= units;
    }

    /// Undoes `take_at`.
    pub fn release_at(&mut self, position: Position, units: Units) {
        let words = &mut self.rows[position.index() / WORD * self.width..];
        members(units & self.allocatable).for_each(|unit| words[usize::from(unit)] &= !(1 << (position.index() % WORD)));
    }
}

/// The rows that a range lies in, each with its bits there.
#[inline]
fn rows_of(range: Run<Position>) -> impl Iterator<Item = (usize, u64)> {
    let (mut position, end) = (range.start.index(), range.end.index());
    core::iter::from_fn(move || {
        (position < end).then(|| {
            let (row, first) = (position / WORD, position % WORD);
            let count = (end - position).min(WORD - first);
            position += count;
            (row, u64::MAX >> (WORD - count) << first)
        })
    })
}
