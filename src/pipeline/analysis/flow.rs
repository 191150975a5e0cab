//! Finds the loops, and says what an edit costs in each block and on each edge.

use super::dominance::Dominance;
use crate::index::{Run, Table};
use crate::pipeline::problem::{BlockId, EdgeId, InstId, Problem};
use alloc::vec::Vec;

#[derive(Clone, Copy, Debug)]
pub(crate) struct BlockFlow {
    /// Runs for each call of the function.
    pub frequency: f32,
    /// The header of the innermost loop around the block; a header's own loop does not count.
    pub enclosing: BlockId,
    /// Loops around the block, its own included. It saturates.
    pub depth: u8,
    /// The target of a backward edge.
    pub is_header: bool,
    /// For a header, the end of its cycle: no edge from there on leads back into the cycle, except
    /// by way of an earlier header.
    pub cycle_end: BlockId,
    /// For a header, the calls that its loop makes on each trip.
    pub calls: f32,
    pub(super) is_cold: bool,
}

/// The shape and weight of the control flow.
#[derive(Default)]
pub(crate) struct Flow {
    pub blocks: Table<BlockId, BlockFlow>,
    /// The chance that an edge is taken when its source runs.
    pub chance: Table<EdgeId, f32>,
    pub headers: Vec<BlockId>,
    /// The stretches of blocks that backward edges span, in order and apart. No loop leaves its own.
    pub cycles: Vec<Run<BlockId>>,
    /// Some loop can be entered other than through its header.
    pub is_irreducible: bool,
    pub(super) dominance: Dominance,
    size_cost: f32,
    edge_costs: Table<EdgeId, f32>,
    /// Each block's outermost known loop, while loops are found from the inside out.
    outermost: Table<BlockId, BlockId>,
    worklist: Vec<BlockId>,
}

impl Flow {
    pub fn compute(&mut self, problem: &Problem) {
        let plain = BlockFlow {
            frequency: 0.0,
            enclosing: BlockId::NONE,
            depth: 0,
            is_header: false,
            cycle_end: BlockId::NONE,
            calls: 0.0,
            is_cold: false,
        };
        self.size_cost = problem.tuning.size_cost;
        self.blocks.reset(problem.blocks.len(), plain);
        self.find_loops(problem);
        self.dominance.compute(problem, self.is_irreducible);
        self.weigh(problem);
        self.count_calls(problem);
        self.edge_costs.clear();
        self.edge_costs.extend(problem.edges.ids().zip(problem.edges.iter()).map(|(id, edge)| {
            let price = if problem.moves_cost_a_jump(id) { problem.tuning.jump_price } else { 0.0 };
            (self.blocks[edge.from].frequency * self.chance[id] + self.size_cost) * (1.0 + price)
        }));
    }

    #[inline]
    pub fn frequency(&self, block: BlockId) -> f32 {
        self.blocks[block].frequency
    }

    /// How often an edge is taken.
    #[inline]
    pub fn edge_frequency(&self, problem: &Problem, edge: EdgeId) -> f32 {
        self.frequency(problem.edges[edge].from) * self.chance[edge]
    }

    /// What an edit costs in a block: time, and a little for its size however rarely it runs.
    #[inline]
    pub fn cost(&self, block: BlockId) -> f32 {
        self.frequency(block) + self.size_cost
    }

    /// What an edit costs on an edge, with its share of any jump that it brings back.
    #[inline]
    pub fn edge_cost(&self, edge: EdgeId) -> f32 {
        self.edge_costs[edge]
    }

    /// The instructions of the cycle that an instruction lies in, if any.
    pub fn cycle_around(&self, problem: &Problem, inst: InstId) -> Option<Run<InstId>> {
        let insts = |cycle: &Run<BlockId>| {
            Run::new(
                problem.blocks[cycle.start].insts.start,
                problem.blocks[cycle.last()].insts.end,
            )
        };
        let position = self.cycles.partition_point(|cycle| insts(cycle).end <= inst);
        self.cycles.get(position).map(insts).filter(|cycle| cycle.start <= inst)
    }

    /// The header of the innermost loop that a block is part of.
    #[inline]
    pub(super) fn loop_of(&self, block: BlockId) -> BlockId {
        if self.blocks[block].is_header { block } else { self.blocks[block].enclosing }
    }

    fn find_loops(&mut self, problem: &Problem) {
        self.is_irreducible = false;
        self.headers.clear();
        self.cycles.clear();
        for edge in problem.edges.iter().filter(|edge| edge.is_backward()) {
            if !core::mem::replace(&mut self.blocks[edge.to].is_header, true) {
                self.headers.push(edge.to);
            }
        }
        if self.headers.is_empty() {
            return;
        }
        self.headers.sort_unstable();
        self.find_cycles(problem);
        self.outermost.clear();
        self.outermost.extend(problem.blocks.ids());
        for position in (0..self.headers.len()).rev() {
            self.collect_body(problem, self.headers[position]);
        }
        for block in problem.blocks.ids() {
            let BlockFlow { enclosing, is_header, .. } = self.blocks[block];
            let outer = if enclosing.is_some() { self.blocks[enclosing].depth } else { 0 };
            self.blocks[block].depth = outer.saturating_add(is_header.into());
        }
    }

    /// From the last header to the first, each cycle swallows those that begin within it.
    fn find_cycles(&mut self, problem: &Problem) {
        for &header in self.headers.iter().rev() {
            let latch = problem.predecessors(header).last();
            let mut end = latch.map_or(header, |&edge| problem.edges[edge].from).next();
            while let Some(inner) = self.cycles.pop_if(|inner| inner.start < end) {
                end = end.max(inner.end);
            }
            self.blocks[header].cycle_end = end;
            self.cycles.push(Run::new(header, end));
        }
        self.cycles.reverse();
    }

    fn count_calls(&mut self, problem: &Problem) {
        for id in self.cycles.iter().flat_map(|cycle| cycle.iter()).rev() {
            let block = &mut self.blocks[id];
            let (calls, enclosing) =
                (block.calls + block.frequency * problem.blocks[id].calls as f32, block.enclosing);
            block.calls = calls / block.frequency;
            if enclosing.is_some() {
                self.blocks[enclosing].calls += calls;
            }
        }
    }

    /// Walks back from the latches to the header, stepping over inner loops.
    fn collect_body(&mut self, problem: &Problem, header: BlockId) {
        let sources =
            |block| problem.predecessors(block).iter().map(|&edge| problem.edges[edge].from);
        self.worklist.extend(sources(header).filter(|&latch| latch >= header));
        while let Some(block) = self.worklist.pop() {
            let block = self.outermost.find_root(block);
            self.is_irreducible |= block < header;
            if block > header {
                self.outermost[block] = header;
                self.blocks[block].enclosing = header;
                self.worklist.extend(sources(block).filter(|&source| source < block));
            }
        }
    }
}
