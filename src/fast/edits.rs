//! The edits so far. They are made out of order and name slots that have no place yet, so they
//! become regalloc2's only at the end.

use super::Result;
use super::copy::ParallelCopy;
use super::registers::Register;
use super::slots::{SlotId, Slots};
use crate::index::Value;
use crate::machine::Machine;
use alloc::vec::Vec;
use regalloc2::{Inst, Output, ProgPoint};

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(super) enum Place {
    Register(Register),
    Slot(SlotId),
}

/// The edits before one instruction run in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    /// Those of an edge into a block with one predecessor.
    EntryStores,
    EntryMoves,
    /// Of the results of the instruction before, or of the block's parameters.
    DefinitionStores,
    /// Those of the instruction itself, or of the edge that it jumps along.
    Stores,
    Moves,
}

#[derive(Clone, Copy)]
pub(super) struct Edit {
    pub inst: Inst,
    pub stage: Stage,
    pub from: Place,
    pub to: Place,
}

/// A store that is needed only if the slot is read, and if the value is not stored earlier.
#[derive(Clone, Copy)]
pub(super) struct Eviction {
    pub inst: Inst,
    pub stage: Stage,
    pub register: Register,
    pub value: Value,
}

#[derive(Default)]
pub(super) struct Edits {
    pub all: Vec<Edit>,
    pub evictions: Vec<Eviction>,
    /// The operands that are in slots, by their index in `Output::allocs`.
    pub stack_operands: Vec<(usize, SlotId)>,
    pub slots: Slots,
    pub copy: ParallelCopy,
}

impl Edits {
    pub fn clear(&mut self) {
        self.all.clear();
        self.evictions.clear();
        self.stack_operands.clear();
        self.slots.clear();
        self.copy.clear();
    }

    /// Packs the frame, and completes `output` but for its debug locations.
    pub fn write(&mut self, machine: &Machine, named_by_last: bool, output: &mut Output) -> Result {
        output.num_spillslots = self.slots.pack(machine, named_by_last)?;
        for &(index, slot) in &self.stack_operands {
            output.allocs[index] = self.slots.allocation(slot);
        }
        // They are a few runs that are each in order, which a stable sort merges.
        self.all.sort_by_key(|edit| edit.inst.0 << 3 | edit.stage as u32);
        let allocation = |place| match place {
            Place::Register(register) => register.allocation(),
            Place::Slot(slot) => self.slots.allocation(slot),
        };
        output.edits.clear();
        output.edits.extend(self.all.iter().map(|edit| {
            let (from, to) = (allocation(edit.from), allocation(edit.to));
            (ProgPoint::before(edit.inst), regalloc2::Edit::Move { from, to })
        }));
        output.stats = Default::default();
        Ok(())
    }
}
