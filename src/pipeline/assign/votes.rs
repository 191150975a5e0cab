//! Weighs the hints of a web against each other.

use crate::machine::{NO_REGISTER, Register, Units, members};

pub(super) struct Votes {
    weights: [f32; 64],
    voted: Units,
}

impl Default for Votes {
    fn default() -> Self {
        Self { weights: [0.0; 64], voted: 0 }
    }
}

impl Votes {
    #[inline]
    pub fn add(&mut self, register: Register, weight: f32) {
        if register != NO_REGISTER {
            let total = &mut self.weights[usize::from(register & 63)];
            *total = weight + if self.voted >> register & 1 != 0 { *total } else { 0.0 };
            self.voted |= 1 << register;
        }
    }

    /// The candidate with most votes, if any has some. Clears the votes.
    #[inline]
    pub fn winner(&mut self, candidates: Units) -> Option<Register> {
        let voted = core::mem::take(&mut self.voted);
        members(voted & candidates)
            .max_by_key(|&register| self.weights[usize::from(register & 63)].to_bits())
    }
}
