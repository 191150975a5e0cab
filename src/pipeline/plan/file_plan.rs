//! One file's plan in the making: what the planner and the splitter both work on.

use super::occupancy::Occupancy;
use super::{Plan, lowest, prefer};
use crate::heuristics::Heuristic;
use crate::index::Run;
use crate::machine::{Register, Units, bit};
use crate::pipeline::merge::{Hint, Target, Web, Webs};
use crate::pipeline::spill::{Position, SegmentId, SpilledFile};

pub(super) struct FilePlan<'a> {
    pub spilled: SpilledFile<'a>,
    pub webs: &'a Webs,
    pub plan: &'a mut Plan,
    pub occupancy: &'a mut Occupancy,
    /// The fixed registers that the webs at each position have hints for.
    pub wanted: &'a mut Occupancy,
    pub wanted_anywhere: Units,
}

impl<'a> FilePlan<'a> {
    /// Where a segment needs a register of its own.
    pub fn ranges(&self, segment: SegmentId) -> impl Iterator<Item = Run<Position>> + use<'a> {
        let ranges = self.spilled.residence.ranges[usize::from(self.spilled.file)].of(segment);
        ranges.filter(|range| range.start < range.end).map(|range| Run::new(range.start, range.end))
    }

    pub fn note_wanted(&mut self, web: Web) {
        let fixed = |hint: &Hint| match hint.target {
            Target::Fixed(register) | Target::Shared(register, _) => bit(register),
            Target::SameAs(_) => 0,
        };
        let units = self.webs.hints(web.leader).fold(0, |units, hint| units | fixed(hint));
        self.wanted_anywhere |= units;
        if units != 0 {
            self.webs.ranges(web).for_each(|range| self.wanted.take(range, units));
        }
    }

    /// `NO_REGISTER` if the hint follows a segment that has none yet.
    pub fn hinted_register(&self, hint: &Hint) -> Register {
        match hint.target {
            Target::Fixed(register) | Target::Shared(register, _) => register,
            Target::SameAs(other) => self.plan.registers[other],
        }
    }

    /// The opening that costs least, and if it can be, one that no other web has a hint for.
    pub fn choose(&self, openings: Units, unwanted: impl FnOnce() -> Units) -> Register {
        let file = usize::from(self.spilled.file);
        let cheap = prefer(openings, self.plan.cheap[file]);
        let best = prefer(cheap, self.spilled.problem.machine.files[file].preferred);
        // Finding the unwanted ones takes a pass over the web.
        let has_choice = best & self.wanted_anywhere != 0 && !best.is_power_of_two();
        lowest(if has_choice && Heuristic::SpareHinted.applies() {
            prefer(best, unwanted())
        } else {
            best
        })
    }

    pub fn take(&mut self, range: Run<Position>, units: Units) {
        self.occupancy.take(range, units);
        self.plan.cheap[usize::from(self.spilled.file)] |= units;
    }

    /// Frees the registers that instructions reserve for a web's own values, or takes them back.
    pub fn set_shared_registers(&mut self, web: SegmentId, are_taken: bool) {
        for hint in self.webs.hints(web) {
            if let Target::Shared(register, halves) = hint.target {
                let first = hint.position.next();
                let range = Run::new(first, Position::new(first.index() + usize::from(halves)));
                for units in &mut self.occupancy.taken[range] {
                    *units = *units & !bit(register) | Units::from(are_taken) << register;
                }
            }
        }
    }
}
