//! Adds up the weights of a web's hints, by register.

use crate::machine::{NO_REGISTER, Register, Units, bit, members};

pub(super) struct Tally {
    weights: [f32; 64],
    hinted: Units,
}

impl Default for Tally {
    fn default() -> Self {
        Self { weights: [0.0; 64], hinted: 0 }
    }
}

impl Tally {
    #[inline]
    pub fn clear(&mut self) {
        self.hinted = 0;
    }

    #[inline]
    pub fn add(&mut self, register: Register, weight: f32) {
        if register != NO_REGISTER {
            self.weights[usize::from(register % 64)] = self.weight(register) + weight;
            self.hinted |= 1 << register;
        }
    }

    #[inline]
    pub fn weight(&self, register: Register) -> f32 {
        if self.hinted >> register & 1 != 0 {
            self.weights[usize::from(register % 64)]
        } else {
            0.0
        }
    }

    /// The register that all the hints name, if they agree.
    #[inline]
    pub fn sole(&self) -> Option<Register> {
        self.hinted.is_power_of_two().then_some(self.hinted.trailing_zeros() as Register)
    }

    pub fn weight_besides(&self, register: Register) -> f32 {
        members(self.hinted & !bit(register)).map(|other| self.weight(other)).sum()
    }

    /// The candidate with the greatest weight, if any has some.
    #[inline]
    pub fn heaviest(&self, candidates: Units) -> Option<Register> {
        members(self.hinted & candidates).max_by_key(|&register| self.weight(register).to_bits())
    }
}
