//! A problem in a form that is easy to edit.

use crate::blocks::{self, CaseBlock, Flat};
use crate::graph::Graph;
use crate::target::Target;
use regalloc2::{Function, Inst, VReg};
use tessera_regalloc::record::Listing;

/// A valid problem, with a place for each operand that shows it to be satisfiable.
#[derive(Clone, Debug)]
pub struct Case {
    pub(crate) target: Target,
    /// By value, its index in the target's kinds.
    pub(crate) kinds: Vec<usize>,
    pub(crate) blocks: Vec<CaseBlock>,
    pub(crate) entry: usize,
    pub(crate) labels: Vec<(VReg, Inst, Inst, u32)>,
    pub(crate) slots_named_by_last: bool,
    pub(crate) repeated_defs: bool,
}

impl Case {
    /// The problem to allocate.
    pub fn listing(&self) -> Listing {
        let mut function = Flat::new(&self.blocks, self.kinds.len());
        function.entry = self.entry;
        function.slots_named_by_last = self.slots_named_by_last;
        function.repeated_defs = self.repeated_defs;
        // Shrinking removes instructions from under the labels.
        let end = Inst::new(function.num_insts());
        let labels =
            self.labels.iter().map(|&(value, from, to, label)| (value, from, to.min(end), label));
        function.labels = labels.filter(|(_, from, to, _)| from < to).collect();
        let classes: Vec<_> =
            self.kinds.iter().map(|&kind| self.target.kinds[kind].class).collect();
        Listing::capture("", &function, &self.target.bank, &classes)
    }

    pub(crate) fn graph(&self) -> Graph {
        blocks::graph_of(&self.blocks)
    }

    /// Keeps the blocks in `order`, which must include the entry and their successors.
    pub(crate) fn reorder(&mut self, order: &[usize]) {
        self.entry = blocks::reorder(&mut self.blocks, order)[self.entry];
    }
}
