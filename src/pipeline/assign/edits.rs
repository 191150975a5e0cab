//! Collects the edits. Slots have only numbers here: `patch` lays them out in the frame.

use super::sequence::{Move, Place, Sequencer, Setting, is_memory};
use crate::index::{Table, define_index};
use crate::machine::{ClassId, Machine, Units};
use crate::pipeline::analysis::Congruence;
use crate::pipeline::problem::{InstId, Problem, Value};
use alloc::vec::Vec;

define_index! {
    /// The slot of one congruence class, or one that serves a parallel copy.
    SlotId(u32)
}

#[derive(Clone, Copy)]
pub(crate) struct Slot {
    /// The leader of its congruence class; `NONE` for the temporary of a parallel copy.
    pub leader: Value,
    /// The register class of its values, which gives its size.
    pub class: ClassId,
}

/// Where edits go: before an instruction of the client's.
#[derive(Clone, Copy)]
pub(crate) struct Site {
    pub before: regalloc2::Inst,
    /// The problem's instruction that stands for it. For an empty block, that is the branch to it.
    pub inst: InstId,
}

#[derive(Clone, Copy)]
pub(crate) struct Edit {
    pub site: Site,
    pub action: Move,
}

#[derive(Default)]
pub(crate) struct Edits {
    /// Those of one site are in the order in which they run.
    pub all: Vec<Edit>,
    pub slots: Table<SlotId, Slot>,
    /// By the leader of each class.
    slot_ids: Table<Value, SlotId>,
    /// The parallel copy being gathered.
    pub(super) pending: Vec<Move>,
    sequencer: Sequencer,
}

impl Edits {
    pub(super) fn reset(&mut self, problem: &Problem) {
        self.all.clear();
        self.pending.clear();
        self.sequencer.reset();
        self.slots.clear();
        self.slot_ids.reset(problem.values.len(), SlotId::NONE);
    }

    /// The slot of a value; `NONE` if nothing has asked for it.
    #[inline]
    pub fn find_slot(&self, congruence: &Congruence, value: Value) -> SlotId {
        self.slot_ids[congruence.leader(value)]
    }

    #[inline]
    pub fn slot(&mut self, problem: &Problem, congruence: &Congruence, value: Value) -> SlotId {
        let leader = congruence.leader(value);
        if !self.slot_ids[leader].is_some() {
            self.slot_ids[leader] =
                self.slots.push(Slot { leader, class: problem.values[value].class });
        }
        self.slot_ids[leader]
    }

    /// Makes the pending moves happen at once, sparing the `kept` units. Returns the units written.
    #[inline]
    pub(super) fn flush(
        &mut self,
        machine: &Machine,
        site: Site,
        kept: Units,
        cheap: Units,
    ) -> Units {
        let moves = match self.pending[..] {
            [] => return 0,
            [one]
                if !(is_memory(one.from, one.class, machine)
                    && is_memory(one.to, one.class, machine)) =>
            {
                &self.pending
            }
            _ => self.sequencer.sequence(
                &self.pending,
                &mut Setting { machine, slots: &mut self.slots, kept, cheap },
            ),
        };
        let mut written = 0;
        for &action in moves {
            self.all.push(Edit { site, action });
            if let Place::Register(register) = action.to {
                written |= machine.classes[action.class].units(register);
            }
        }
        self.pending.clear();
        written
    }
}
