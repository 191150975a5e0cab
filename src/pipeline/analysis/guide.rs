//! Spilling decisions that were taken in advance, for the spiller's walk to carry out.

use super::next_use::NextUse;
use crate::index::Table;
use crate::pipeline::problem::{BlockId, InstId, Value};
use alloc::vec::Vec;

/// The walk evicts what the guide does not keep, and more only where an instruction needs it.
#[derive(Default)]
pub(crate) struct Guide {
    /// What each block begins with, in order of value.
    pub entries: Table<BlockId, Vec<NextUse>>,
    /// A value stays in its register from the first instruction up to the second. Sorted.
    pub kept: Vec<(Value, InstId, InstId)>,
}

impl Guide {
    /// Whether `value` should still be in a register after `inst`.
    pub fn keeps(&self, value: Value, inst: InstId) -> bool {
        let end = self.kept.partition_point(|&(other, from, _)| (other, from) <= (value, inst));
        self.kept[..end].last().is_some_and(|&(other, _, until)| other == value && inst < until)
    }
}
