//! Collects the edits. Slots have only numbers here: `patch` lays them out in the frame.

use super::sequence::{Move, Place, Sequencer, Setting};
use crate::index::{Table, define_index};
use crate::machine::{ClassId, Machine, NO_REGISTER, Register, Units};
use crate::pipeline::analysis::Congruence;
use crate::pipeline::problem::{BlockId, EdgeId, InstId, Problem, Value};
use crate::pipeline::spill::SpilledFile;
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

/// Whose an edit is. The edits before one instruction run in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Owner {
    /// The only edge into the block that the instruction begins.
    EdgeIn,
    Block,
    /// The edge that the instruction, a jump, takes.
    EdgeOut,
}

/// Where edits go: before an instruction of the client's.
#[derive(Clone, Copy)]
pub(crate) struct Site {
    pub before: regalloc2::Inst,
    /// The problem's instruction that stands for it. For an empty block, that is the branch to it.
    pub inst: InstId,
    pub owner: Owner,
}

impl Site {
    pub(super) fn in_block(problem: &Problem, block: BlockId, inst: InstId) -> Self {
        Self { before: problem.original_in(block, inst), inst, owner: Owner::Block }
    }

    pub(super) fn on_edge(problem: &Problem, id: EdgeId) -> Self {
        let edge = &problem.edges[id];
        let (inst, owner) = match problem.moves_at_head(id) {
            true => (problem.blocks[edge.to].insts.start, Owner::EdgeIn),
            false => (problem.blocks[edge.from].insts.last(), Owner::EdgeOut),
        };
        Self { before: problem.site_of_moves(id), inst, owner }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Edit {
    pub site: Site,
    pub action: Move,
}

#[derive(Default)]
pub(crate) struct Edits {
    /// Once the phase has ended, in the client's order.
    pub all: Vec<Edit>,
    pub slots: Table<SlotId, Slot>,
    /// By the leader of each class.
    slot_ids: Table<Value, SlotId>,
    sequencer: Sequencer,
}

impl Edits {
    pub(super) fn reset(&mut self, problem: &Problem) {
        self.all.clear();
        self.sequencer.reset();
        self.slots.clear();
        self.slot_ids.reset(problem.values.len(), SlotId::NONE);
    }

    /// The slot of a value; `NONE` if nothing has asked for it.
    pub fn find_slot(&self, congruence: &Congruence, value: Value) -> SlotId {
        self.slot_ids[congruence.leader(value)]
    }

    pub fn slot(&mut self, problem: &Problem, congruence: &Congruence, value: Value) -> SlotId {
        let leader = congruence.leader(value);
        if !self.slot_ids[leader].is_some() {
            self.slot_ids[leader] =
                self.slots.push(Slot { leader, class: problem.values[value].class });
        }
        self.slot_ids[leader]
    }

    /// A value's register, or its slot for `NO_REGISTER`.
    pub(super) fn place(
        &mut self,
        spilled: SpilledFile<'_>,
        value: Value,
        register: Register,
    ) -> Place {
        match register {
            NO_REGISTER => {
                Place::Slot(self.slot(spilled.problem, &spilled.analysis.congruence, value))
            }
            _ => Place::Register(register),
        }
    }

    /// Adds moves that happen at once. A temporary is none of the `kept` units, and a `cheap` one if
    /// it can be. Returns the units written.
    pub(super) fn add_parallel(
        &mut self,
        machine: &Machine,
        site: Site,
        moves: &[Move],
        kept: Units,
        cheap: Units,
    ) -> Units {
        let setting = &mut Setting { machine, slots: &mut self.slots, kept, cheap };
        let mut written = 0;
        for &action in self.sequencer.sequence(moves, setting) {
            self.all.push(Edit { site, action });
            written |= action.to.units(action.class, machine);
        }
        written
    }

    /// Each file was scanned on its own, and its edges came last.
    pub(super) fn put_in_order(&mut self) {
        self.all.sort_by_key(|edit| (edit.site.before, edit.site.owner));
    }
}
