//! One file's plan in the making.

use super::Plan;
use super::occupancy::Occupancy;
use crate::index::Run;
use crate::machine::{NO_REGISTER, Register, Units};
use crate::pipeline::merge::{Hint, Input, Target, Webs};
use crate::pipeline::spill::{Position, SegmentId};

pub(super) struct Draft<'a> {
    pub input: Input<'a>,
    pub webs: &'a Webs,
    pub plan: &'a mut Plan,
    pub occupancy: &'a mut Occupancy,
}

impl<'a> Draft<'a> {
    #[inline]
    pub fn ranges(
        &self,
        segment: SegmentId,
    ) -> impl Iterator<Item = Run<Position>> + Clone + use<'a> {
        let ranges = self.input.residence.ranges[usize::from(self.input.file)].of(segment);
        ranges.map(|range| Run::new(range.start, range.end))
    }

    /// `NO_REGISTER` if the hint follows a segment that has none yet.
    #[inline]
    pub fn hinted_register(&self, hint: &Hint) -> Register {
        match hint.target {
            Target::Fixed(register) | Target::Shared(register, _) => register,
            Target::Beside(other) => self.plan.registers[other],
        }
    }

    /// The opening that costs least, and is not `shunned` if that can be helped.
    #[inline]
    pub fn choose(&self, openings: Units, shunned: Units) -> Register {
        let file = usize::from(self.input.file);
        let preferred = self.input.problem.machine.files[file].preferred;
        let tiers = [self.plan.cheap[file], preferred, !shunned & preferred];
        let narrow = |best: Units, tier: Units| if best & tier != 0 { best & tier } else { best };
        match tiers.into_iter().fold(openings, narrow) {
            0 => NO_REGISTER,
            best => best.trailing_zeros() as Register,
        }
    }

    #[inline]
    pub fn take(&mut self, range: Run<Position>, unit: Register) {
        self.occupancy.take(range, unit);
        self.plan.cheap[usize::from(self.input.file)] |= 1 << unit;
    }

    /// Runs `place` with the registers that instructions reserve for the web's own values free.
    #[inline]
    pub fn with_shared_registers<T>(
        &mut self,
        web: SegmentId,
        place: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let shared = self.webs.hints(web).filter_map(|hint| match hint.target {
            Target::Shared(register, count) => Some((hint.position, 1 << register, count)),
            _ => None,
        });
        let each = |occupancy: &mut Occupancy, change: fn(&mut Occupancy, Position, Units)| {
            for (before, units, count) in shared.clone() {
                (1..=usize::from(count)).for_each(|step| {
                    change(occupancy, Position::new(before.index() + step), units)
                });
            }
        };
        each(self.occupancy, Occupancy::release_at);
        let result = place(self);
        each(self.occupancy, Occupancy::take_at);
        result
    }
}
