//! Places the stores, once it is known which slots are read.
//!
//! A value never changes, so one store after its definition serves all its evictions. Storing at
//! each eviction is better when those are rare: before a call on a cold path, say. The cheaper wins.

use super::edits::{Edit, Edits, Eviction, Place, Stage};
use super::flow::Flow;
use super::values::{ValueInfo, Values};
use regalloc2::Inst;

/// What an edit costs in a block of this frequency. The constant stands for its size.
pub(super) fn cost(frequency: f32) -> f32 {
    frequency + 0.1
}

/// Marks a value whose store has been placed after its definition.
const STORED: f32 = -1.0;

pub(super) fn place(flow: &Flow, values: &mut Values, edits: &mut Edits) {
    for &Eviction { inst, stage, register, value } in &edits.evictions {
        let info = &mut values[value];
        if !edits.slots.is_read(info.slot) || info.eviction_cost == STORED {
            continue;
        }
        let (inst, stage, register) = match cheaper_site(flow, info) {
            Some(inst) => {
                info.eviction_cost = STORED;
                (inst, Stage::DefinitionStores, info.first_register)
            }
            None => (inst, stage, register),
        };
        let (from, to) = (Place::Register(register), Place::Slot(info.slot));
        edits.all.push(Edit { inst, stage, from, to });
    }
}

/// The instruction after the value's definition, if a store before it is the cheaper choice.
fn cheaper_site(flow: &Flow, value: &ValueInfo) -> Option<Inst> {
    let (block, inst) = (&flow.blocks[flow.block_at(value.definition)], value.definition.inst());
    if cost(block.frequency) > value.eviction_cost {
        return None;
    }
    // No edit can follow a branch.
    if value.is_parameter() { Some(inst) } else { (inst != block.last).then(|| inst.next()) }
}
