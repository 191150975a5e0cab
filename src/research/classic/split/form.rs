//! Places σ-functions and φ-functions, as marks on live units.
//!
//! A σ-function ends a unit, and gives the value a new name on each edge out. A φ-function begins a
//! unit, with a new name too. Only live units are marked, so the form is pruned. The marks are also
//! the log that keeps a second request from inserting anything twice.

use super::frontier::Frontiers;
use crate::Error;
use crate::index::Table;
use crate::options::Split;
use crate::pipeline::problem::{BlockId, InstId, Problem, Value};
use crate::research::classic::units::{LiveUnits, Passage, UnitId};
use alloc::vec::Vec;

/// How far to convert a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Extent {
    /// Extended SSA: a σ-function at each branch that tests the value.
    Partial,
    /// Strong SSI: from any point, only one use of a name can come first.
    Full,
}

/// What a conversion added. The client's own block parameters are not counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Inserted {
    sigmas: usize,
    phis: usize,
}

impl Inserted {
    /// σ-functions, each of which renames a value on every edge out of a block.
    pub fn sigmas(&self) -> usize {
        self.sigmas
    }

    /// φ-functions, each of which gives one name to what a block's predecessors call a value.
    pub fn phis(&self) -> usize {
        self.phis
    }

    pub(super) fn since(self, before: Self) -> Self {
        Self { sigmas: self.sigmas - before.sigmas, phis: self.phis - before.phis }
    }
}

#[derive(Clone, Copy)]
enum Event {
    /// The value gets a new name in this block.
    Definition(BlockId),
    Use(BlockId),
    /// A φ-function or a parameter reads it on an edge out of this block.
    EdgeUse(BlockId),
}

pub(in crate::research::classic) struct Form {
    pub(super) sigmas: Table<UnitId, bool>,
    pub(super) phis: Table<UnitId, bool>,
    /// How many of each there are.
    pub counts: Inserted,
    extents: Table<Value, Option<Extent>>,
    frontiers: Frontiers,
}

impl Form {
    /// The SSA form that the client gave.
    pub fn new(problem: &Problem, units: &LiveUnits) -> Result<Self, Error> {
        let (mut marks, mut extents) = (Table::default(), Table::default());
        marks.reset(units.all.len(), false);
        extents.reset(problem.values.len(), None);
        let (frontiers, counts) = (Frontiers::new(problem)?, Default::default());
        Ok(Self { sigmas: marks.clone(), phis: marks, counts, extents, frontiers })
    }

    /// Converts every value to the form that `split` names.
    pub fn convert_all(&mut self, problem: &Problem, units: &LiveUnits, split: Split) {
        let extent = match split {
            Split::ExtendedSsa => Extent::Partial,
            Split::Ssi => Extent::Full,
            _ => return,
        };
        problem.values.ids().for_each(|value| self.convert(problem, units, value, extent));
    }

    /// Whether a value changes its name in a passage.
    pub fn renames(&self, passage: Passage) -> bool {
        self.sigmas[passage.source] || self.phis[passage.target]
    }

    /// Restores single assignment after a unit's value is defined again there, as by a reload.
    pub fn redefine(&mut self, problem: &Problem, units: &LiveUnits, unit: UnitId) {
        let unit = units.all[unit];
        self.settle(problem, units, unit.value, [Event::Definition(unit.block)].into());
    }

    /// Gives a unit that enters a join a φ-function, or a unit that enters elsewhere a new name.
    pub fn redefine_on_entry(&mut self, problem: &Problem, units: &LiveUnits, unit: UnitId) {
        let (unit, mut events) = (units.all[unit], Vec::new());
        self.define_on_entry(problem, units, (unit.value, unit.block), &mut events);
        self.settle(problem, units, unit.value, events);
    }

    pub fn convert(&mut self, problem: &Problem, units: &LiveUnits, value: Value, extent: Extent) {
        if self.extents[value] >= Some(extent) {
            return;
        }
        self.extents[value] = Some(extent);
        let mut events = Vec::new();
        for id in units.of_value(value) {
            let unit = units.all[id];
            if extent == Extent::Partial {
                if unit.leaves && unit.uses > 0 && is_tested(problem, unit.block, value) {
                    self.add_sigma(problem, units, (value, unit.block), &mut events);
                }
                continue;
            }
            events.extend((unit.uses > 0 || self.sigmas[id]).then_some(Event::Use(unit.block)));
            events.extend(unit.is_argument.then_some(Event::EdgeUse(unit.block)));
            if self.phis[id] {
                events.extend(edge_uses(problem, unit.block));
            }
        }
        self.settle(problem, units, value, events);
    }

    /// Singer's fixed point: a σ-function is a definition that may need φ-functions, and in the full
    /// form a φ-function is a use that may need σ-functions.
    fn settle(
        &mut self,
        problem: &Problem,
        units: &LiveUnits,
        value: Value,
        mut events: Vec<Event>,
    ) {
        let is_full = self.extents[value] == Some(Extent::Full);
        while let Some(event) = events.pop() {
            match event {
                Event::Definition(block) => {
                    for position in 0..self.frontiers.forward[block].len() {
                        let join = self.frontiers.forward[block][position];
                        self.define_on_entry(problem, units, (value, join), &mut events);
                    }
                }
                _ if !is_full => {}
                Event::EdgeUse(block) if self.frontiers.forks[block] => {
                    self.add_sigma(problem, units, (value, block), &mut events);
                }
                Event::Use(block) | Event::EdgeUse(block) => {
                    for position in 0..self.frontiers.backward[block].len() {
                        let fork = self.frontiers.backward[block][position];
                        self.add_sigma(problem, units, (value, fork), &mut events);
                    }
                }
            }
        }
    }

    fn add_sigma(
        &mut self,
        problem: &Problem,
        units: &LiveUnits,
        (value, block): (Value, BlockId),
        events: &mut Vec<Event>,
    ) {
        let unit = units.find(block, value).filter(|&id| units.all[id].leaves && !self.sigmas[id]);
        let Some(unit) = unit else { return };
        self.sigmas[unit] = true;
        self.counts.sigmas += 1;
        events.push(Event::Use(block));
        for edge in &problem.edges[problem.blocks[block].successors] {
            self.define_on_entry(problem, units, (value, edge.to), events);
        }
    }

    /// A new name arrives at the head of a block.
    fn define_on_entry(
        &mut self,
        problem: &Problem,
        units: &LiveUnits,
        (value, block): (Value, BlockId),
        events: &mut Vec<Event>,
    ) {
        let is_open = |&id: &UnitId| units.all[id].is_continuation(problem) && !self.phis[id];
        let Some(unit) = units.find(block, value).filter(is_open) else { return };
        events.push(Event::Definition(block));
        if problem.predecessors(block).len() > 1 {
            self.phis[unit] = true;
            self.counts.phis += 1;
            events.extend(edge_uses(problem, block));
        }
    }
}

fn edge_uses(problem: &Problem, join: BlockId) -> impl Iterator<Item = Event> {
    problem.predecessors(join).iter().map(|&edge| Event::EdgeUse(problem.edges[edge].from))
}

/// Whether a block's conditional branch tests a value. A branch without operands reads flags, which
/// the last instruction with operands has set if that defines nothing.
fn is_tested(problem: &Problem, block: BlockId, value: Value) -> bool {
    let block = &problem.blocks[block];
    let has_operands = |&inst: &InstId| !problem.insts[inst].operands.is_empty();
    let test = block.insts.iter().rfind(has_operands).filter(|&inst| !problem.is_call(inst));
    let operands = test.map_or(&[][..], |inst| &problem.operands[problem.insts[inst].operands]);
    block.successors.len() > 1
        && (test == Some(block.insts.last()) || !operands.iter().any(|operand| operand.is_def()))
        && operands.iter().any(|operand| operand.is_use() && operand.value == value)
}
