//! Exact liveness for the parameters and arguments that found no column.
//!
//! A state machine can have hundreds of those, each read once more by an exit at the far end of the
//! code. If they all counted as live until then, none could share a slot, and every edge would copy
//! them from slot to slot. So each is followed from its uses back to its definition (path
//! exploration; Brandner et al., 2011). Most functions have none, and pay nothing.

use super::flow::{BlockId, Flow};
use super::values::{OVERFLOW, SPARSE, Values};
use crate::index::{Table, Value};
use alloc::vec::Vec;

/// The edges that the search may follow for each instruction and argument. A value that it has no
/// steps left for counts as live from its definition to its end.
const STEPS: usize = 32;

#[derive(Default)]
pub(super) struct Sparse {
    /// In ascending order, since the values are followed in that.
    live_in: Table<BlockId, Vec<Value>>,
    uses: Vec<(Value, BlockId)>,
    pending: Vec<BlockId>,
}

impl Sparse {
    /// The values with the column `SPARSE` that are live into a block.
    pub fn live_in(&self, block: BlockId) -> &[Value] {
        self.live_in.get(block.index()).map_or(&[], Vec::as_slice)
    }

    pub fn clear(&mut self) {
        self.live_in.clear();
        self.uses.clear();
    }

    /// Takes note of an operand or an argument of `block`, if its value is one to follow.
    pub fn mention(&mut self, flow: &Flow, values: &Values, block: BlockId, value: Value) {
        let Some(info) = values.get(value.index()) else { return };
        if info.column == OVERFLOW
            && (info.is_argument || info.is_parameter())
            && info.definition < flow.blocks[block].start()
        {
            self.uses.push((value, block));
        }
    }

    /// `size` is the number of instructions and arguments. Returns whether the steps sufficed.
    pub fn explore(&mut self, flow: &Flow, values: &mut Values, size: usize) -> bool {
        let mut steps = STEPS * size;
        self.live_in.resize(flow.blocks.len(), Vec::new());
        self.uses.sort_unstable();
        for uses in self.uses.chunk_by(|one, other| one.0 == other.0) {
            let value = uses[0].0;
            let home = flow.block_at(values[value].definition);
            self.pending.clear();
            self.pending.extend(uses.iter().map(|&(_, block)| block));
            while let Some(block) = self.pending.pop() {
                if block == home || self.live_in[block].last() == Some(&value) {
                    continue;
                }
                let cost = flow.blocks[block].predecessors as usize;
                let Some(left) = steps.checked_sub(cost) else { return false };
                steps = left;
                self.live_in[block].push(value);
                self.pending.extend(flow.incoming(block).map(|(_, edge)| edge.source));
            }
            values[value].column = SPARSE;
        }
        true
    }
}
