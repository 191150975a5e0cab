//! Live units: the part of a value's live range that lies in one block.

use super::budget::{past_budget, within_budget};
use crate::Error;
use crate::index::{Run, Table, define_index};
use crate::pipeline::analysis::Analysis;
use crate::pipeline::problem::{BlockId, EdgeId, Problem, Value};
use alloc::vec::Vec;

define_index! {
    /// A live unit.
    UnitId(u32)
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Unit {
    pub value: Value,
    pub block: BlockId,
    /// The operands that read it.
    pub uses: u32,
    /// It is live at the head of the block, perhaps as a parameter. Otherwise it is defined there.
    pub enters: bool,
    /// It is live along some edge out of the block.
    pub leaves: bool,
    /// Some edge passes it to a parameter.
    pub is_argument: bool,
    /// The value's next unit.
    next: UnitId,
}

impl Unit {
    /// Whether its value was defined in another block.
    pub fn is_continuation(&self, problem: &Problem) -> bool {
        problem.values[self.value].block != self.block
    }
}

/// Along an edge, one unit becomes another: of the same value, or a parameter.
#[derive(Clone, Copy, Debug)]
pub(super) struct Passage {
    pub source: UnitId,
    pub target: UnitId,
}

#[derive(Default)]
pub(super) struct LiveUnits {
    /// In order of block, and then of value.
    pub all: Table<UnitId, Unit>,
    pub of_block: Table<BlockId, Run<UnitId>>,
    /// For each edge, one passage to each unit that enters its target, in order.
    pub passages: Table<EdgeId, Vec<Passage>>,
    first: Table<Value, UnitId>,
}

/// The function being allocated.
#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    pub problem: &'a Problem,
    pub analysis: &'a Analysis,
    pub units: &'a LiveUnits,
}

impl LiveUnits {
    pub fn new(problem: &Problem, analysis: &Analysis) -> Result<Self, Error> {
        let liveness = &analysis.liveness;
        let extents = problem.values.ids().map(|value| liveness.columns.extent(problem, value));
        // A block of an extent costs only the test of a bit.
        within_budget(
            "blocks in the extents of values",
            extents.map(Run::len).sum::<usize>() / 64,
        )?;
        if liveness.is_approximate() {
            return Err(past_budget("its exact liveness is too costly to compute"));
        }
        let mut live_in = liveness.list(problem);
        let entering = problem.edges.iter().map(|edge| live_in[edge.to].len());
        within_budget("values on edges", entering.sum())?;
        let mut units = Self::default();
        units.first.reset(problem.values.len(), UnitId::NONE);
        for block in problem.blocks.ids() {
            units.add_block(problem, block, core::mem::take(&mut live_in[block]));
        }
        problem.edges.ids().for_each(|edge| units.add_edge(problem, edge));
        Ok(units)
    }

    pub fn find(&self, block: BlockId, value: Value) -> Option<UnitId> {
        let run = self.of_block[block];
        let position = self.all[run].binary_search_by_key(&value, |unit| unit.value).ok()?;
        Some(UnitId::new(run.start.index() + position))
    }

    /// The unit of a value that is known to be live in `block`.
    pub fn get(&self, block: BlockId, value: Value) -> UnitId {
        self.find(block, value).expect("a value is live where it is read or defined")
    }

    pub fn of_value(&self, value: Value) -> impl Iterator<Item = UnitId> {
        let existing = |unit: UnitId| unit.is_some().then_some(unit);
        core::iter::successors(existing(self.first[value]), move |&id| existing(self.all[id].next))
    }

    /// Every passage, with its edge.
    pub fn all_passages(&self) -> impl Iterator<Item = (EdgeId, Passage)> {
        let of_edge =
            |edge: EdgeId| self.passages[edge].iter().map(move |&passage| (edge, passage));
        self.passages.ids().flat_map(of_edge)
    }

    fn add_block(&mut self, problem: &Problem, block: BlockId, passing: Vec<Value>) {
        let start = self.all.end();
        let operands = || {
            let insts = problem.insts[problem.blocks[block].insts].iter();
            insts.flat_map(|inst| &problem.operands[inst.operands])
        };
        let parameters = problem.blocks[block].parameters.iter();
        let entering =
            passing.into_iter().chain(parameters.filter(|&value| problem.values[value].used));
        let defined = operands().filter(|operand| operand.is_def()).map(|def| (def.value, false));
        for (value, enters) in entering.map(|value| (value, true)).chain(defined) {
            let next = self.first[value];
            let unit =
                Unit { value, block, uses: 0, enters, leaves: false, is_argument: false, next };
            self.first[value] = self.all.push(unit);
        }
        self.of_block.push(Run::new(start, self.all.end()));
        for operand in operands().filter(|operand| operand.is_use()) {
            self.all[self.first[operand.value]].uses += 1;
        }
    }

    fn add_edge(&mut self, problem: &Problem, edge: EdgeId) {
        let (from, to) = (problem.edges[edge].from, problem.edges[edge].to);
        let passing =
            self.all[self.of_block[to]].iter().filter(|unit| unit.is_continuation(problem));
        let passing: Vec<_> = passing.map(|unit| (unit.value, unit.value)).collect();
        let passages = passing.into_iter().chain(problem.bindings(edge)).map(|(target, source)| {
            let passage = Passage { source: self.get(from, source), target: self.get(to, target) };
            let unit = &mut self.all[passage.source];
            unit.leaves = true;
            unit.is_argument |= problem.values[target].block == to;
            passage
        });
        let passages = passages.collect();
        self.passages.push(passages);
    }
}
