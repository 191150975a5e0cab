//! Why an edit is there.

use super::uses::NextUse;
use regalloc2::{Block, Inst, VReg};

/// What made an edit necessary. Where paths differ, it is the nearest cause on one of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// This instruction left no room for the value. The other value, if any, took a register there.
    Evicted(Inst, Option<VReg>),
    /// The value has none of the registers that this call spares.
    EvictedByCall(Inst),
    /// The value gets no register at the head of the loop that begins with this block.
    LeftOutOfLoop(Block),
    /// The value gets no register at the head of this block.
    LeftOutOfBlock(Block),
    /// This instruction puts the value in memory.
    DefinedInMemory(Inst),
    /// This instruction takes the value from memory.
    ReadFromMemory(Inst),
    /// The function has too many live values to track, so this one is stored at its definition.
    Untracked,
    /// `spill=everywhere` has the value in a register only where an instruction touches it.
    SpilledEverywhere,
    /// The spiller keeps the value in memory, with no one instruction or block to blame.
    Spilled,
    /// This instruction takes the value only in certain registers.
    Constrained(Inst),
    /// This instruction overwrites the copy with this result.
    Overwritten(Inst, VReg),
    /// This instruction destroys the register that the value leaves.
    Clobbered(Inst),
    /// At or just before this instruction, this other value takes the register that it leaves.
    MakesWay(Inst, VReg),
    /// This block has the value in the new register, or has this parameter there.
    Joins(Block, Option<VReg>),
    /// The place is a stopover, among copies that must seem to happen at once.
    Temporary,
    /// The assigner prefers the new register, though nothing demands it.
    Preferred,
}

/// A cause, with the name that the value has there and the step after which its next use matters.
#[derive(Clone, Copy)]
pub(super) struct Finding {
    pub cause: Cause,
    pub value: VReg,
    pub step: usize,
}

/// The cause of an edit, and what becomes of its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reason {
    cause: Cause,
    value: VReg,
    next_use: Option<NextUse>,
}

impl Reason {
    pub(super) fn new(finding: Finding, next_use: Option<NextUse>) -> Self {
        Self { cause: finding.cause, value: finding.value, next_use }
    }

    /// What made the edit necessary.
    pub fn cause(&self) -> Cause {
        self.cause
    }

    /// The value that the cause speaks of: the edit's own, or one that an edge binds it to.
    pub fn value(&self) -> VReg {
        self.value
    }

    /// The instruction that next reads the value or passes it to a block, by the way with the
    /// fewest blocks. For a spill this counts from the cause, and otherwise from the edit. If that is
    /// far away in a huge function, it is the next in the order of the code.
    pub fn next_use(&self) -> Option<Inst> {
        self.next_use.map(|next| next.inst)
    }

    /// Whether that count starts in a loop which does not use the value.
    pub fn is_next_use_after_loop(&self) -> bool {
        self.next_use.is_some_and(|next| next.is_after_loop)
    }
}
