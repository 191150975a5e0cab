//! The result of the phase.

use super::edits::Edits;
use super::leftovers::Leftovers;
use crate::index::Table;
use crate::machine::{NO_REGISTER, Register, Units, preg};
use crate::pipeline::problem::{ListId, OperandId, Problem};
use crate::pipeline::spill::{Residence, SegmentId};
use regalloc2::Allocation;

#[derive(Default)]
pub(crate) struct Assignment {
    /// `Allocation::none()` for an operand without a segment. `patch` fills those in, and the table
    /// then becomes `Output::allocs`.
    pub operands: Table<OperandId, Allocation>,
    /// The register of each of the residence's entries; `NO_REGISTER` until its block is reached.
    pub entries: Table<ListId, Register>,
    /// Of the file that is being scanned.
    pub(super) leftovers: Leftovers,
    /// Where the scan had each segment last, before any copy motion.
    pub registers: Table<SegmentId, Register>,
    pub edits: Edits,
    /// Units that cost nothing more to write: the caller-saved ones, and those already in use.
    pub cheap: [Units; 3],
}

impl Assignment {
    pub(super) fn reset(&mut self, problem: &Problem, residence: &Residence) {
        self.operands.reset(problem.operands.len(), Allocation::none());
        self.entries.reset(residence.entries.len(), NO_REGISTER);
        self.edits.reset(problem);
        self.cheap = [0; 3];
    }

    /// An operand's register, or `NO_REGISTER`.
    pub fn register(&self, operand: OperandId) -> Register {
        self.operands[operand].as_reg().map_or(NO_REGISTER, |unit| unit.hw_enc() as Register)
    }

    pub(super) fn set_register(&mut self, operand: OperandId, file: u8, register: Register) {
        self.operands[operand] = Allocation::reg(preg(file.into(), register));
    }
}
