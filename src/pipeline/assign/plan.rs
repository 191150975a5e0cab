//! What a planner tells the scan.

use super::occupancy::Occupancy;
use crate::index::{Run, Table};
use crate::machine::{NO_REGISTER, Register, Units};
use crate::pipeline::problem::{InstId, ListId, Problem};
use crate::pipeline::spill::{Position, SegmentId};
use alloc::vec::Vec;

/// From this instruction on, a segment would best be in another register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Relocation {
    pub file: u8,
    pub inst: InstId,
    pub segment: SegmentId,
    pub register: Register,
}

/// Advice. `NO_REGISTER` leaves the choice to the scan.
#[derive(Default)]
pub(crate) struct Plan {
    /// Where each segment begins.
    pub registers: Table<SegmentId, Register>,
    /// By entry, where a split segment is at the head of a block. It may be short, or empty.
    pub entries: Table<ListId, Register>,
    /// Where each plain web ends, by its first segment, and what the other webs take. With these
    /// the scan chooses a register for it. The table may be short, or empty.
    pub(super) ends: Table<SegmentId, Position>,
    pub(super) occupancy: [Occupancy; 3],
    /// Sorted.
    pub relocations: Vec<Relocation>,
    /// Units that cost nothing more to write: the preferred ones, and those that the plan uses.
    pub cheap: [Units; 3],
}

impl Plan {
    /// Becomes the plan that advises nothing.
    pub fn reset(&mut self, problem: &Problem, segments: usize) {
        self.registers.reset(segments, NO_REGISTER);
        self.entries.clear();
        self.ends.clear();
        self.relocations.clear();
        self.cheap = problem.machine.files.map(|file| file.preferred);
    }

    #[inline]
    pub(super) fn is_plain(&self, segment: SegmentId) -> bool {
        self.ends.get(segment.index()).is_some_and(|end| end.is_some())
    }

    /// One of the `vacant` registers for a segment that begins at `start`, and has no other. If none
    /// lasts to its end, it takes the one that lasts longest. Whatever is planned there then begins
    /// elsewhere, and takes a move later: unlike a move now, that is never a swap.
    #[inline(always)]
    pub(super) fn choose(
        &self,
        file: u8,
        segment: SegmentId,
        start: Position,
        vacant: Units,
        cheap: Units,
    ) -> Register {
        let Some(&end) = self.ends.get(segment.index()) else { return NO_REGISTER };
        let occupancy = &self.occupancy[usize::from(file)];
        if end.is_some() {
            occupancy.choose(Run::new(start, end), vacant, cheap)
        } else {
            occupancy.longest_free(start, vacant, cheap)
        }
    }

    #[inline]
    pub fn at_entry(&self, entry: ListId, segment: SegmentId) -> Register {
        match self.entries.get(entry.index()) {
            Some(&register) if register != NO_REGISTER => register,
            _ => self.registers[segment],
        }
    }
}
