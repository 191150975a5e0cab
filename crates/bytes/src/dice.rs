//! Random numbers that are the same in every run.

use crate::unit::{Unit, Units, members};

/// A linear congruential generator, with Knuth's constants.
#[derive(Default)]
pub(crate) struct Dice(u64);

impl Dice {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (((self.0 >> 32) * bound as u64) >> 32) as usize
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    pub fn member(&mut self, set: Units) -> Option<Unit> {
        members(set).nth(self.below(set.count_ones() as usize))
    }
}
