//! The fifth phase: advises the scan on registers, with a view of the whole function.
//!
//! A scan alone cannot know that a value will meet a call or a loop later on. So the `planner` gives
//! each web in turn a register that is free wherever the web is, by the weights of its hints. If
//! there is none, `split` cuts the web where moves are cheapest. The planner never takes a register
//! back, which keeps it quick, and leaves to the scan what it does not settle.
//!
//! ```text
//! a in r0 = input          web a: hints r0 and r1, but the call clobbers both       r12
//! b in r0 = call           web b: hint r0                                           r0
//! c = op b                 web c: local                                             no advice
//! return c, a in r1
//! ```

mod file_plan;
mod occupancy;
mod planner;
mod split;

pub(crate) use planner::Planner;

use crate::index::{Run, Table};
use crate::machine::{NO_REGISTER, Register, Units};
use crate::pipeline::problem::{InstId, ListId, Problem};
use crate::pipeline::spill::{Position, SegmentId};
use alloc::vec::Vec;
use occupancy::Occupancy;

/// From this instruction on, a segment would best be in another register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Relocation {
    pub file: u8,
    pub inst: InstId,
    pub segment: SegmentId,
    pub register: Register,
}

/// The result of the phase. `NO_REGISTER` leaves the choice to the scan.
#[derive(Default)]
pub(crate) struct Plan {
    /// Where each segment begins.
    pub registers: Table<SegmentId, Register>,
    /// By entry, where a split segment is at the head of a block. It may be empty.
    entries: Table<ListId, Register>,
    /// Where each local web ends, by its first segment, and what the other webs take. With these
    /// the scan chooses a register for it. Another planner leaves the table empty.
    ends: Table<SegmentId, Position>,
    occupancy: [Occupancy; 3],
    /// Sorted.
    pub relocations: Vec<Relocation>,
    /// Units that cost nothing more to write: the caller-saved ones, and those already in use.
    pub cheap: [Units; 3],
}

impl Plan {
    /// Becomes the plan that advises nothing.
    pub fn reset(&mut self, problem: &Problem, segments: usize) {
        self.registers.reset(segments, NO_REGISTER);
        self.entries.clear();
        self.ends.clear();
        self.relocations.clear();
        self.cheap = problem.cheap;
    }

    /// Picks a `vacant` register for a segment whose planned one is missing or taken, if there is any.
    ///
    /// A local web prefers one that the plan leaves free to its end, and any other segment one that is
    /// free at its `start`. A segment that is planned there later must then choose in its turn.
    #[inline]
    pub fn choose(
        &self,
        file: u8,
        segment: SegmentId,
        start: Position,
        vacant: Units,
        cheap: Units,
    ) -> Register {
        let Some(&end) = self.ends.get(segment.index()) else { return NO_REGISTER };
        let occupancy = &self.occupancy[usize::from(file)];
        let free = if end.is_some() { occupancy.free(Run::new(start, end.max(start))) } else { 0 };
        let unplanned = if vacant & free != 0 { free } else { !occupancy.taken[start] };
        lowest(prefer(prefer(vacant, unplanned), cheap))
    }

    pub fn relocations_of(&self, file: u8) -> &[Relocation] {
        let start_of = |file| self.relocations.partition_point(|relocation| relocation.file < file);
        &self.relocations[start_of(file)..start_of(file + 1)]
    }

    /// Where a segment should be at the head of a block.
    pub fn at_entry(&self, entry: ListId, segment: SegmentId) -> Register {
        match self.entries.get(entry.index()) {
            Some(&register) if register != NO_REGISTER => register,
            _ => self.registers[segment],
        }
    }
}

/// The `candidates` that are among the `better` units, or all if none is.
pub(crate) fn prefer(candidates: Units, better: Units) -> Units {
    if candidates & better != 0 { candidates & better } else { candidates }
}

/// Of equal registers the lowest is taken, since an instruction may be shorter with it: x86-64 needs
/// a prefix for those from the eighth on.
fn lowest(candidates: Units) -> Register {
    if candidates == 0 { NO_REGISTER } else { candidates.trailing_zeros() as Register }
}
