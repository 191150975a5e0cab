//! Finds the loops and estimates how often each block runs.

use crate::index::{Run, Table};
use crate::pipeline::problem::{BlockId, Edge, EdgeId, InstId, Problem};
use alloc::vec::Vec;

/// How often a loop is taken to run each time it is entered.
const TRIPS: f32 = 10.0;
/// The odds of an edge against a sibling that nothing speaks against.
const EXIT_ODDS: f32 = 1.0 / (TRIPS - 1.0);
const CALL_ODDS: f32 = 0.3;
const COLD_ODDS: f32 = 0.01;
/// Bounds that keep sums of frequencies finite, and quotients defined.
const FREQUENCIES: (f32, f32) = (1e-6, 1e12);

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
    cold: bool,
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
    size_cost: f32,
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
            cold: false,
        };
        self.size_cost = problem.tuning.size_cost;
        self.blocks.reset(problem.blocks.len(), plain);
        self.find_loops(problem);
        if problem.profile.blocks.is_empty() {
            self.find_cold_blocks(problem);
            self.estimate(problem);
        } else {
            self.follow_profile(problem);
        }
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

    /// What an edit costs on an edge.
    #[inline]
    pub fn edge_cost(&self, problem: &Problem, edge: EdgeId) -> f32 {
        let price = if problem.moves_cost_a_jump(edge) { problem.tuning.jump_price } else { 0.0 };
        (self.edge_frequency(problem, edge) + self.size_cost) * (1.0 + price)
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
    fn loop_of(&self, block: BlockId) -> BlockId {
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

    /// A block is cold if the client says so, or if it can only end in a trap. A trap looks like a
    /// return without operands, so it is known only beside a return that has some.
    fn find_cold_blocks(&mut self, problem: &Problem) {
        let is_bare = |block: &crate::pipeline::problem::Block| {
            problem.insts[block.insts.last()].operands.is_empty()
        };
        let returns_values =
            problem.blocks.iter().any(|block| block.successors.is_empty() && !is_bare(block));
        for id in problem.blocks.ids().rev() {
            let block = &problem.blocks[id];
            let ends_cold = match &problem.edges[block.successors] {
                [] => returns_values && is_bare(block),
                edges => edges.iter().all(|edge| self.blocks[edge.to].cold),
            };
            self.blocks[id].cold = block.cold || ends_cold;
        }
    }

    fn estimate(&mut self, problem: &Problem) {
        self.chance.clear();
        self.blocks[BlockId::new(0)].frequency = 1.0;
        for id in problem.blocks.ids() {
            let BlockFlow { frequency, enclosing, is_header, .. } = self.blocks[id];
            // Several exits of an inner loop can add up to more than went in.
            let ceiling = if enclosing.is_some() { self.frequency(enclosing) } else { 1.0 };
            let frequency = frequency.min(ceiling) * if is_header { TRIPS } else { 1.0 };
            let frequency = frequency.clamp(FREQUENCIES.0, FREQUENCIES.1);
            self.blocks[id].frequency = frequency;
            let successors = problem.blocks[id].successors;
            let mut total = 0.0;
            for edge in &problem.edges[successors] {
                let odds = if successors.len() == 1 { 1.0 } else { self.odds(problem, edge) };
                self.chance.push(odds);
                total += odds;
            }
            for edge in successors.iter() {
                self.chance[edge] /= total;
                if !problem.edges[edge].is_backward() {
                    self.blocks[problem.edges[edge].to].frequency += frequency * self.chance[edge];
                }
            }
        }
    }

    fn follow_profile(&mut self, problem: &Problem) {
        let bounded = |frequency: &f32| frequency.clamp(FREQUENCIES.0, FREQUENCIES.1);
        self.chance.clear();
        for id in problem.blocks.ids() {
            self.blocks[id].frequency = bounded(&problem.profile.blocks[id]);
            let targets =
                problem.profile.targets[problem.blocks[id].successors].iter().map(bounded);
            let total: f32 = targets.clone().sum();
            self.chance.extend(targets.map(|frequency| frequency / total));
        }
    }

    fn odds(&self, problem: &Problem, edge: &Edge) -> f32 {
        let Edge { from, to, .. } = *edge;
        let arrival = if edge.is_backward() { to } else { self.blocks[to].enclosing };
        if self.blocks[to].cold {
            COLD_ODDS
        } else if arrival != self.loop_of(from) {
            EXIT_ODDS
        } else if problem.blocks[to].calls > 0 && problem.blocks[to].predecessors.len() == 1 {
            CALL_ODDS
        } else {
            1.0
        }
    }
}
