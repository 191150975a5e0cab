//! Which units of one file the plan has given away at each position.
//!
//! Each unit has a bit for each position, so a short range is tested or taken in one word.

use crate::index::Run;
use crate::machine::{NO_REGISTER, Register, Units, members};
use crate::pipeline::problem::Problem;
use crate::pipeline::spill::Position;
use alloc::vec::Vec;

const WORD: usize = u64::BITS as usize;
/// Rows are padded to a multiple of this many units, which the compiler turns into vectors.
const CHUNK: usize = 16;
/// With more vacant units than this, the first that fits will do.
const SCARCE: u32 = 7;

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
        self.width =
            ((Units::BITS - self.allocatable.leading_zeros()) as usize).next_multiple_of(CHUNK);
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

    /// The units that are free throughout all these ranges.
    #[inline]
    pub fn free(&self, ranges: impl Iterator<Item = Run<Position>> + Clone) -> Units {
        let mut free = self.allocatable;
        for first in (0..self.width / CHUNK).map(|chunk| chunk * CHUNK) {
            let mut clashes = [0; CHUNK];
            ranges.clone().for_each(|range| {
                for (row, bits) in rows_of(range) {
                    let words = &self.rows[row * self.width + first..][..CHUNK];
                    (0..CHUNK).for_each(|unit| clashes[unit] |= words[unit] & bits);
                }
            });
            free &=
                !((0..CHUNK).map(|unit| Units::from(clashes[unit] != 0) << unit).sum::<Units>()
                    << first);
        }
        free
    }

    #[inline]
    pub fn is_free(&self, range: Run<Position>, unit: Register) -> bool {
        self.allocatable >> unit & 1 != 0
            && rows_of(range)
                .all(|(row, bits)| self.rows[row * self.width + usize::from(unit)] & bits == 0)
    }

    /// One of the `vacant` units for a short range, or `NO_REGISTER` if there is none.
    #[inline(always)]
    pub fn choose(&self, range: Run<Position>, vacant: Units, cheap: Units) -> Register {
        let (first, last) = (range.start.index() / WORD, range.end.index() / WORD);
        let untouched =
            vacant & cheap & self.allocatable & !self.summaries[first] & !self.summaries[last];
        // With two to choose from, registers are not scarce here.
        if last - first <= 1 && untouched & untouched.wrapping_sub(1) != 0 {
            return untouched.trailing_zeros() as Register;
        }
        self.best_fit(range, vacant & self.allocatable, cheap)
    }

    /// Of the units that are free throughout a range, a cheap one that is needed again soon, which
    /// leaves the long gaps to long ranges. If there is none, the one that is free for longest.
    fn best_fit(&self, range: Run<Position>, candidates: Units, cheap: Units) -> Register {
        let fits = |&unit: &Register| self.is_free(range, unit);
        let mut fitting = members(candidates & cheap).filter(fits);
        let best = match candidates.count_ones() > SCARCE {
            true => fitting.next(),
            false => fitting.min_by_key(|&unit| self.gap(range.end, unit)),
        };
        best.or_else(|| members(candidates & !cheap).find(fits))
            .unwrap_or_else(|| self.longest_free(range.start, candidates, cheap))
    }

    /// The `vacant` unit that is free for longest: a cheap one, if any is.
    pub fn longest_free(&self, from: Position, vacant: Units, cheap: Units) -> Register {
        let merit = |&unit: &Register| {
            (self.gap(from, unit) > 0 && cheap >> unit & 1 != 0, self.gap(from, unit))
        };
        members(vacant & self.allocatable).max_by_key(merit).unwrap_or(NO_REGISTER)
    }

    /// How many positions a unit is free for, up to 64.
    #[inline]
    fn gap(&self, from: Position, unit: Register) -> u32 {
        let [low, high] = [0, 1]
            .map(|step| self.rows[(from.index() / WORD + step) * self.width + usize::from(unit)]);
        (((u128::from(high) << WORD | u128::from(low)) >> (from.index() % WORD)) as u64)
            .trailing_zeros()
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
        members(units & self.allocatable)
            .for_each(|unit| words[usize::from(unit)] &= !(1 << (position.index() % WORD)));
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
