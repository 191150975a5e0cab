//! The fifth phase: chooses the registers. It never spills: the spiller has left every puzzle
//! solvable. Each file is taken on its own.
//!
//! 1. The `planner` says where each segment would best be. It gives each web a register that is
//!    free wherever the web is, or else has `split` cut the web where moves are cheapest.
//!    `latch` then keeps the backward edges of loops empty.
//! 2. The `scan` walks the instructions and follows the plan wherever it is legal (`follow`).
//!    Elsewhere it solves the instruction's puzzle, with the plan as a hint (`repair`). At the end
//!    of each block it brings the values to where each successor expects them (`edges`), by renaming
//!    registers if it can (`exchange`).
//!
//! The planner works on a `draft`, with the `occupancy` of the registers and a `tally` of hints. The
//! scan keeps their `contents`, has `nudge` for registers that alias, notes `spans` for debug
//! locations, and has `sequence` order each parallel copy.
//!
//! A poor plan costs moves, and cannot make the code wrong. Afterwards every operand has a place
//! that meets its constraint, and the `edits` are in the order in which they run.
//!
//! ```text
//!                          plan          scan
//! a in r0 = input          a: r12        r0 → r12, since the call would clobber r0
//! b in r0 = call a in r0   b: r0         nothing: r0 still holds a
//! return b in r0, a in r1                r12 → r1
//! ```

mod contents;
mod draft;
mod edges;
mod edits;
mod exchange;
mod follow;
mod latch;
mod nudge;
mod occupancy;
mod plan;
mod planner;
mod repair;
mod scan;
mod sequence;
mod spans;
mod split;
mod tally;
#[cfg(test)]
mod tests;

pub(crate) use edits::{Edits, SlotId};
pub(crate) use plan::{Plan, Relocation};
pub(crate) use planner::Planner;
pub(crate) use scan::{Liberties, Scan};
pub(crate) use sequence::Place;
pub(crate) use spans::{Span, Spans};

use crate::index::Table;
use crate::machine::{Register, Units};
use crate::pipeline::problem::{ListId, OperandId};
use crate::pipeline::spill::SegmentId;

/// The result of the phase.
#[derive(Default)]
pub(crate) struct Assignment {
    /// `NO_REGISTER` for an operand without a segment.
    pub operands: Table<OperandId, Register>,
    /// The register of each of the residence's entries.
    pub entries: Table<ListId, Register>,
    /// Where each segment is at the scan's current point, and in the end where it was last.
    pub registers: Table<SegmentId, Register>,
    pub edits: Edits,
    /// Kept only for a function with debug labels.
    pub spans: Spans,
    /// Units that cost nothing more to write: the preferred ones, and those in use anyway.
    pub cheap: [Units; 3],
}
