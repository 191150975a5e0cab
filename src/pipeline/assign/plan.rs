//! What a planner tells the scan.

use crate::index::Table;
use crate::machine::{NO_REGISTER, Register, Units};
use crate::pipeline::problem::{InstId, Problem};
use crate::pipeline::spill::{Residence, SegmentId};
use alloc::vec::Vec;

/// From this instruction on, a segment would best be in another register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Relocation {
    pub inst: InstId,
    pub segment: SegmentId,
    pub register: Register,
}

/// Advice. `NO_REGISTER` leaves the choice to the scan.
#[derive(Default)]
pub(crate) struct Plan {
    /// Where each segment begins.
    pub registers: Table<SegmentId, Register>,
    /// Sorted.
    pub relocations: Vec<Relocation>,
    /// Units that cost nothing more to write: the preferred ones, and those that the plan uses.
    pub cheap: [Units; 3],
    /// It is a colouring: legal everywhere, and to be followed even where that takes a move.
    pub is_complete: bool,
}

impl Plan {
    /// Becomes the plan that advises nothing.
    pub fn reset(&mut self, problem: &Problem, residence: &Residence) {
        self.registers.reset(residence.segments.len(), NO_REGISTER);
        self.relocations.clear();
        self.is_complete = false;
        self.cheap = problem.machine.files.map(|file| file.preferred);
    }
}
