//! A plan in the making.

use super::Plan;
use super::occupancy::Occupancy;
use crate::machine::{NO_REGISTER, Register, Units};
use crate::pipeline::analysis::Analysis;
use crate::pipeline::merge::{Hint, Webs, Wish};
use crate::pipeline::problem::Problem;
use crate::pipeline::spill::Residence;
use core::ops::Range;

pub(super) struct Draft<'a> {
    pub problem: &'a Problem,
    pub analysis: &'a Analysis,
    pub residence: &'a Residence,
    pub webs: &'a Webs,
    pub plan: &'a mut Plan,
    pub occupancy: &'a mut Occupancy,
}

impl Draft<'_> {
    /// `NO_REGISTER` if the hint follows a segment that has none yet.
    #[inline]
    pub fn wished_register(&self, hint: &Hint) -> Register {
        match hint.wish {
            Wish::Fixed(register) => register,
            Wish::Beside(other) => match self.plan.registers[other] {
                NO_REGISTER => self.plan.registers[self.webs.leaders[other]],
                register => register,
            },
        }
    }

    /// The opening that costs least, and is not `shunned` if that can be helped.
    #[inline]
    pub fn choose(&self, file: u8, openings: Units, shunned: Units) -> Option<Register> {
        let preferred = self.problem.machine.files[usize::from(file)].preferred;
        let tiers = [self.plan.cheap[usize::from(file)], preferred, !shunned & preferred];
        let narrow = |best: Units, tier: Units| if best & tier != 0 { best & tier } else { best };
        (openings != 0)
            .then(|| tiers.into_iter().fold(openings, narrow).trailing_zeros() as Register)
    }

    #[inline]
    pub fn take(&mut self, file: u8, positions: Range<usize>, units: Units) {
        self.occupancy.take(file, positions, units);
        self.plan.cheap[usize::from(file)] |= units;
    }
}
