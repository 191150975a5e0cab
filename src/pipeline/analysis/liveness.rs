//! What is live where, and how soon it is needed.

use super::next_use::{CALL_TICKS, NEVER, NextUse, Time};
use super::ranges::Ranges;
use crate::index::{Run, Table};
use crate::pipeline::problem::{BlockId, ListId, OperandId, Problem, Value};
use alloc::vec::Vec;

/// Values live across one call that are told apart.
pub(crate) const MAX_CROSSING: usize = 32;

#[derive(Default)]
pub(crate) struct Liveness {
    pub(super) lists: Table<ListId, NextUse>,
    pub(super) live_in: Table<BlockId, Run<ListId>>,
    /// For used parameters, their outlook at the head of their block.
    pub(super) parameters: Table<Value, NextUse>,
    /// When each operand's value is next used after its instruction.
    pub next_use: Table<OperandId, Time>,
    pub ranges: Ranges,
    /// Empty when no value is far.
    pub(super) far: Table<Value, bool>,
    /// For each call, its block and how many values of each file live across it.
    pub crossings: Vec<(BlockId, [u8; 3])>,
}

impl Liveness {
    pub(super) fn reset(&mut self, problem: &Problem) {
        let unknown = NextUse::of_use(Value::NONE, 0, CALL_TICKS, 0, false);
        self.lists.clear();
        self.live_in.reset(problem.blocks.len(), Run::default());
        self.parameters.reset(problem.values.len(), unknown);
        self.next_use.reset(problem.operands.len(), NEVER);
        self.ranges.reset(problem.values.len());
        self.far.clear();
        self.crossings.clear();
    }

    /// The values live at the head of a block, in order, without its parameters.
    #[inline]
    pub fn live_in(&self, block: BlockId) -> &[NextUse] {
        &self.lists[self.live_in[block]]
    }

    #[inline]
    pub fn find(&self, block: BlockId, value: Value) -> Option<&NextUse> {
        find(self.live_in(block), value)
    }

    /// The lists may leave out a far value, but its ranges do not.
    #[inline]
    pub fn may_be_live_in(&self, problem: &Problem, block: BlockId, value: Value) -> bool {
        if !self.is_far(value) {
            return self.find(block, value).is_some();
        }
        let head = problem.blocks[block].insts.start.early();
        self.ranges.of(value).any(|range| range.start <= head && head < range.end)
    }

    #[inline]
    pub fn parameter(&self, parameter: Value) -> &NextUse {
        &self.parameters[parameter]
    }

    #[inline]
    pub fn is_far(&self, value: Value) -> bool {
        self.far.get(value.index()).is_some_and(|&far| far)
    }

    pub fn has_far_values(&self) -> bool {
        !self.far.is_empty()
    }
}

#[inline]
pub(super) fn find(list: &[NextUse], value: Value) -> Option<&NextUse> {
    list.binary_search_by_key(&value, |entry| entry.value).ok().map(|position| &list[position])
}
