//! Adds up the weights of a web's hints, by register.

use crate::machine::{NO_REGISTER, Register, Units, bit, members};

pub(super) struct Weights {
    /// Right only for the `hinted` registers, so that clearing takes one step.
    totals: [f32; Units::BITS as usize],
    hinted: Units,
}

impl Default for Weights {
    fn default() -> Self {
        Self { totals: [0.0; _], hinted: 0 }
    }
}

impl Weights {
    pub fn clear(&mut self) {
        self.hinted = 0;
    }

    pub fn add(&mut self, register: Register, weight: f32) {
        if register != NO_REGISTER {
            let so_far = if self.hinted & bit(register) != 0 { self.of(register) } else { 0.0 };
            self.totals[usize::from(register)] = so_far + weight;
            self.hinted |= bit(register);
        }
    }

    /// The weight of the hints that a register misses.
    pub fn besides(&self, register: Register) -> f32 {
        members(self.hinted & !bit(register)).map(|other| self.of(other)).sum()
    }

    /// The candidate with the greatest weight, if any has some.
    pub fn heaviest(&self, candidates: Units) -> Option<Register> {
        members(self.hinted & candidates)
            .max_by(|&one, &other| self.of(one).total_cmp(&self.of(other)))
    }

    fn of(&self, register: Register) -> f32 {
        self.totals[usize::from(register)]
    }
}
