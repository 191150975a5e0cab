//! What a planner tells the scan.

use crate::index::Table;
use crate::machine::{NO_REGISTER, Register, Units};
use crate::pipeline::problem::{InstId, ListId, Problem};
use crate::pipeline::spill::SegmentId;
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
        self.relocations.clear();
        self.cheap = problem.machine.files.map(|file| file.preferred);
    }

    #[inline]
    pub fn at_entry(&self, entry: ListId, segment: SegmentId) -> Register {
        match self.entries.get(entry.index()) {
            Some(&register) if register != NO_REGISTER => register,
            _ => self.registers[segment],
        }
    }
}
