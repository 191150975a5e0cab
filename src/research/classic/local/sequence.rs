//! The paper's problem: a straight sequence of references, and what an allocation of it costs.
//!
//! A boundary is a step like any other: the first refers to what is in registers at the entry, and
//! the last to what must be in them at the exit.

use crate::index::{Table, define_index};
use alloc::vec::Vec;
use core::ops::Range;

define_index! {
    /// A pseudo-register.
    VariableId(u32)
}
define_index! {
    /// A value range.
    RangeId(u32)
}

/// In ordinary instructions.
pub(super) type Cost = u64;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Variable {
    /// What each load costs; less for a constant.
    pub load: Cost,
    /// What its one store costs; nothing if it is clean from the start.
    pub store: Cost,
    /// It starts in memory, so its first reference loads it.
    pub is_loaded: bool,
    /// It must reach memory whether or not it is evicted.
    pub is_stored: bool,
    /// It is live at the steps before this one, even after its last reference.
    pub lives_until: usize,
}

impl Variable {
    /// What evicting it at all adds to the cost: the paper's c(i).
    pub fn eviction_cost(&self) -> Cost {
        if self.is_stored { 0 } else { self.store }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Step {
    /// The variables that must be in registers, each once.
    pub references: Vec<VariableId>,
    /// Registers left for other variables. In the paper it is always N less the references.
    pub spare: u32,
}

/// A longest run of steps at which a variable is live and may be out of the registers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct ValueRange {
    pub variable: VariableId,
    pub steps: Range<usize>,
    /// A reference follows it.
    pub reloads: bool,
}

/// An allocation: for each value range, the step from which its variable is evicted, if any.
pub(super) type Evictions = Table<RangeId, Option<usize>>;

pub(super) struct Sequence {
    pub variables: Table<VariableId, Variable>,
    pub steps: Vec<Step>,
    /// In order of their first steps.
    pub ranges: Table<RangeId, ValueRange>,
}

impl Sequence {
    pub fn new(variables: Table<VariableId, Variable>, steps: Vec<Step>) -> Self {
        let mut ranges: Table<RangeId, ValueRange> = Table::default();
        let mut starts: Table<VariableId, usize> = Table::default();
        starts.reset(variables.len(), usize::MAX);
        for (index, step) in steps.iter().enumerate() {
            for &variable in &step.references {
                let steps = core::mem::replace(&mut starts[variable], index + 1)..index;
                ranges.push(ValueRange { variable, steps, reloads: true });
            }
        }
        for variable in variables.ids() {
            let steps = starts[variable]..variables[variable].lives_until;
            ranges.push(ValueRange { variable, steps, reloads: false });
        }
        ranges.retain(|range| !range.steps.is_empty());
        ranges.sort_by_key(|range| range.steps.start);
        Self { variables, steps, ranges }
    }

    /// The paper's c(i, k).
    pub fn reload_cost(&self, range: RangeId) -> Cost {
        let range = &self.ranges[range];
        if range.reloads { self.variables[range.variable].load } else { 0 }
    }

    /// The allocation that evicts some ranges from their first steps on.
    pub fn evicting(&self, mut is_evicted: impl FnMut(RangeId) -> bool) -> Evictions {
        let mut evictions = Evictions::default();
        let start = |range| is_evicted(range).then_some(self.ranges[range].steps.start);
        evictions.extend(self.ranges.ids().map(start));
        evictions
    }

    /// At each step, how many more variables are in registers than fit.
    pub fn excess(&self, evictions: &Evictions) -> Vec<u32> {
        let held = (self.ranges.iter().zip(evictions.iter()))
            .map(|(range, evicted)| range.steps.start..evicted.unwrap_or(range.steps.end));
        let counts = overlaps(held, self.steps.len()).into_iter();
        counts.zip(&self.steps).map(|(count, step)| count.saturating_sub(step.spare)).collect()
    }

    /// The first loads and the last stores, which every allocation pays.
    pub fn compulsory_cost(&self) -> Cost {
        let cost = |variable: &Variable| {
            Cost::from(variable.is_loaded) * variable.load
                + Cost::from(variable.is_stored) * variable.store
        };
        self.variables.iter().map(cost).sum()
    }

    /// The other loads and stores: the objective of the integer program.
    pub fn cost(&self, evictions: &Evictions) -> Cost {
        let mut stores: Table<VariableId, Cost> = Table::default();
        stores.reset(self.variables.len(), 0);
        let mut loads = 0;
        for range in self.ranges.ids().filter(|&range| evictions[range].is_some()) {
            let variable = self.ranges[range].variable;
            stores[variable] = self.variables[variable].eviction_cost();
            loads += self.reload_cost(range);
        }
        loads + stores.iter().sum::<Cost>()
    }

    /// The steps that refer to anything.
    pub fn length(&self) -> usize {
        self.steps.iter().filter(|step| !step.references.is_empty()).count()
    }

    /// The most dirty variables that are live at one step, if none is evicted.
    pub fn dirty_pressure(&self) -> u32 {
        let is_dirty = |variable: &VariableId| self.variables[*variable].store > 0;
        let ranges = self.ranges.iter().filter(|range| is_dirty(&range.variable));
        let idle = overlaps(ranges.map(|range| range.steps.clone()), self.steps.len());
        let referenced = |step: &Step| step.references.iter().copied().filter(is_dirty).count();
        let live = self.steps.iter().zip(idle).map(|(step, idle)| referenced(step) as u32 + idle);
        live.max().unwrap_or(0)
    }
}

/// How many of the runs hold each of `count` steps.
fn overlaps(runs: impl Iterator<Item = Range<usize>>, count: usize) -> Vec<u32> {
    let mut changes = alloc::vec![0; count + 1];
    for run in runs {
        changes[run.start] += 1;
        changes[run.end] -= 1;
    }
    let mut total = 0i32;
    let add = |change: &i32| {
        total += change;
        total as u32
    };
    changes[..count].iter().map(add).collect()
}
