//! What the other spillers lay down for the pipeline's walk, which carries it out.

use super::squeeze::{ClassTree, Component};
use crate::index::Table;
use crate::machine::Machine;
use crate::machine::puzzle::Puzzle;
use crate::options::Pressure;
use crate::pipeline::problem::{BlockId, InstId, Value};
use crate::pipeline::spill::Policy;
use alloc::vec::Vec;
use core::cell::RefCell;

/// A table that is empty lays nothing down.
pub(crate) struct Directives {
    /// The values that are in a register only where an instruction touches them.
    pub in_memory: Table<Value, bool>,
    /// What each block begins with.
    pub entries: Table<BlockId, Vec<Value>>,
    /// A value should stay in its register from the first instruction up to the second. Sorted.
    pub kept: Vec<(Value, InstId, InstId)>,
    pressure: Pressure,
    component: RefCell<Component>,
}

impl Directives {
    /// With the test that decides whether the values at an instruction fit.
    pub fn new(pressure: Pressure) -> Self {
        let (in_memory, entries, kept, component) = Default::default();
        Self { in_memory, entries, kept, pressure, component }
    }

    /// `None` if it lays nothing down, which lets the walk take its fast paths.
    pub fn as_policy(&self) -> Option<&dyn Policy> {
        (self.has_own_test() || !self.in_memory.is_empty() || !self.entries.is_empty())
            .then_some(self)
    }
}

impl Policy for Directives {
    fn admits(&self, value: Value) -> bool {
        self.in_memory.get(value.index()) != Some(&true)
    }

    fn entries(&self, block: BlockId) -> Option<&[Value]> {
        self.entries.get(block.index()).map(Vec::as_slice)
    }

    fn protects(&self, value: Value, inst: InstId) -> bool {
        let end = self.kept.partition_point(|&(other, from, _)| (other, from) <= (value, inst));
        self.kept[..end].last().is_some_and(|&(other, _, until)| other == value && inst < until)
    }

    fn has_own_test(&self) -> bool {
        self.pressure != Pressure::Puzzle
    }

    /// By squeeze, as the thesis does. A puzzle that fails may have a solution too.
    fn fits(&self, puzzle: &Puzzle, machine: &Machine, file: usize) -> bool {
        let mut component = self.component.borrow_mut();
        component.load(puzzle);
        component.simplify(ClassTree::of(machine, file), self.pressure == Pressure::Merging)
    }
}
