//! Estimates a function's time as the sum over its traces, and keeps that up to date while nodes move.

use crate::graph::{Action, Graph, NodeId, Place};
use crate::operations;
use crate::price::{Price, Term};
use crate::processor::{Operation, Processor};
use crate::trace::{Trace, TraceSet};
use crate::unit::members;

pub(crate) struct Timing<'a> {
    graph: &'a Graph,
    traces: &'a [Trace],
    /// By node, the traces whose time depends on its place.
    traces_of: Vec<TraceSet>,
    /// By trace, times its weight: with the places that were last kept, and with those last tried.
    kept: Vec<Price>,
    tried: Vec<Price>,
    /// The function's time with whole registers.
    whole: Price,
    /// How many operations have been listed since it was last asked.
    work: usize,
    processor: Processor,
    operations: Vec<Operation>,
}

impl<'a> Timing<'a> {
    /// Keeps every node at its home.
    pub fn new(graph: &'a Graph, traces: &'a [Trace]) -> Self {
        let slots = graph.nodes.iter().filter_map(|node| node.home.as_stack());
        let processor = Processor::new(slots.map(|slot| slot.index() + 1).max().unwrap_or(0));
        let (traces_of, (kept, tried, operations)) = (traces_of(graph, traces), Default::default());
        let mut timing = Self {
            graph,
            traces,
            traces_of,
            kept,
            tried,
            whole: 0,
            work: 0,
            processor,
            operations,
        };
        timing.whole = traces.iter().map(|trace| timing.time(trace, None)).sum();
        timing.kept = traces.iter().map(|trace| timing.time(trace, Some(&graph.homes))).collect();
        timing
    }

    /// How much longer the function takes with `places` than with whole registers. They differ from
    /// those that were last kept only at `moved`.
    pub fn delay(&mut self, places: &[Place], moved: impl Iterator<Item = NodeId>) -> Price {
        self.tried.clone_from(&self.kept);
        for index in members(moved.fold(0, |set, node| set | self.traces_of[node])) {
            let index = usize::from(index);
            self.tried[index] = self.time(&self.traces[index], Some(places));
        }
        self.tried.iter().sum::<Price>() - self.whole
    }

    /// Keeps the places of the last `delay`.
    pub fn keep(&mut self) {
        self.kept.clone_from(&self.tried);
    }

    pub fn take_work(&mut self) -> usize {
        std::mem::take(&mut self.work)
    }

    fn time(&mut self, trace: &Trace, places: Option<&[Place]>) -> Price {
        operations::list(self.graph, trace, places, &mut self.operations);
        self.work += self.operations.len();
        trace.weight * self.processor.turn(&self.operations)
    }
}

fn traces_of(graph: &Graph, traces: &[Trace]) -> Vec<TraceSet> {
    let mut sets = vec![0; graph.nodes.len()];
    for (index, trace) in traces.iter().enumerate() {
        let mut note = |node: NodeId| sets[node] |= 1 << index;
        for code in trace.blocks.iter().map(|block| &graph.blocks[block.index()]) {
            code.live_out.iter().copied().for_each(&mut note);
            for action in &code.actions {
                match action {
                    Action::Copies(term) => graph.terms[*term].nodes().for_each(&mut note),
                    Action::Instruction { uses, defs, .. } => {
                        uses.iter().chain(defs).copied().for_each(&mut note)
                    }
                }
            }
        }
    }
    // Where a slot is stored from decides how it is loaded, in whatever trace.
    for copy in graph.terms.iter().flat_map(Term::copies) {
        if graph.nodes[copy.to].home.is_stack() {
            sets[copy.from] |= sets[copy.to];
        }
    }
    sets
}
