//! Chooses the registers. It never spills: the spiller has left every puzzle solvable.
//!
//! A *planner* says where each segment would best be. The `scan` then walks the instructions and follows
//! the plan wherever it is legal; elsewhere it solves the instruction's puzzle, with the plan and
//! the board before as hints. So a poor plan costs moves, and cannot make the code wrong.

mod draft;
mod follow;
mod nudge;
mod occupancy;
mod plan;
mod priority;
mod repair;
mod scan;
mod split;
mod votes;

pub(crate) use plan::{Plan, Relocation};
pub(crate) use priority::Planner;
pub(crate) use scan::Scan;

use crate::index::{Run, Table};
use crate::machine::{Register, Units};
use crate::pipeline::problem::{BlockId, InstId, ListId, OperandId, Point, Value};
use crate::pipeline::spill::SegmentId;
use alloc::vec::Vec;

/// A copy of a value before an instruction. `NO_REGISTER` at either end is the value's slot.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Transfer {
    pub inst: InstId,
    pub value: Value,
    pub from: Register,
    pub to: Register,
    /// It and the next transfer happen at once.
    pub is_parallel: bool,
    /// Units that no temporary may overwrite.
    pub kept: Units,
}

/// From this point on, a segment is in this register.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Home {
    pub segment: SegmentId,
    pub from: Point,
    pub register: Register,
}

/// The result of the phase.
#[derive(Default)]
pub(crate) struct Assignment {
    /// `NO_REGISTER` for an operand without a segment.
    pub operands: Table<OperandId, Register>,
    /// Where each segment is at the entry of its block, and where it is last.
    pub entries: Table<SegmentId, Register>,
    pub exits: Table<SegmentId, Register>,
    /// In order of instruction.
    pub transfers: Table<ListId, Transfer>,
    pub block_transfers: Table<BlockId, Run<ListId>>,
    /// Kept only for a function with debug labels.
    pub homes: Vec<Home>,
    /// Units that cost nothing more to write: the preferred ones, and those in use anyway.
    pub cheap: [Units; 3],
}
