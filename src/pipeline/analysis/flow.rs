//! Finds the loops, and says what an edit costs in each block and on each edge.
//!
//! Only loops branch backwards, so the target of a backward edge is a header, and inner headers come
//! after outer ones. One backward pass over the blocks therefore finds the loops from the inside out,
//! and one forward pass, in `frequency`, weighs them. An irreducible loop is taken for a reducible one
//! with some blocks too many, which only blurs the estimate.
//!
//! A loop need not be consecutive blocks. Its *span* is the blocks from its header to its last latch.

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
    /// For a header, the end of its span: no edge from there on leads back into the span, except
    /// by way of an earlier header.
    pub span_end: BlockId,
    /// For a header, the most targets of any branch in its loop, inner loops aside.
    pub(super) widest_branch: u32,
}

/// The shape and weight of the control flow.
#[derive(Default)]
pub(crate) struct Flow {
    pub blocks: Table<BlockId, BlockFlow>,
    /// The chance that an edge is taken when its source runs.
    pub chance: Table<EdgeId, f32>,
    pub headers: Vec<BlockId>,
    /// The stretches of blocks that backward edges span, in order and apart. No loop leaves its own.
    pub spans: Vec<Run<BlockId>>,
    /// Some loop can be entered other than through its header.
    pub is_irreducible: bool,
    pub(super) size_cost: f32,
    pub(super) edge_costs: Table<EdgeId, f32>,
    /// Each block's outermost known loop, while loops are found from the inside out.
    outermost: Table<BlockId, BlockId>,
    worklist: Vec<BlockId>,
}

impl Flow {
    pub fn compute(&mut self, problem: &Problem) {
        self.find_loops(problem);
        self.weigh(problem);
    }

    pub fn frequency(&self, block: BlockId) -> f32 {
        self.blocks[block].frequency
    }

    /// How often an edge is taken.
    pub fn edge_frequency(&self, problem: &Problem, edge: EdgeId) -> f32 {
        self.frequency(problem.edges[edge].from) * self.chance[edge]
    }

    /// What an edit costs in a block: time, and a little for its size however rarely it runs.
    pub fn cost(&self, block: BlockId) -> f32 {
        self.frequency(block) + self.size_cost
    }

    /// What an edit costs on an edge, with its share of any jump that it brings back.
    pub fn edge_cost(&self, edge: EdgeId) -> f32 {
        self.edge_costs[edge]
    }

    /// The instructions of the span that an instruction lies in, if any.
    pub fn span_around(&self, problem: &Problem, inst: InstId) -> Option<Run<InstId>> {
        let insts = |span: &Run<BlockId>| {
            Run::new(problem.blocks[span.start].insts.start, problem.blocks[span.last()].insts.end)
        };
        let position = self.spans.partition_point(|span| insts(span).end <= inst);
        self.spans.get(position).map(insts).filter(|span| span.start <= inst)
    }

    /// The header of the innermost loop that a block is part of.
    pub(super) fn loop_of(&self, block: BlockId) -> BlockId {
        if self.blocks[block].is_header { block } else { self.blocks[block].enclosing }
    }

    fn find_loops(&mut self, problem: &Problem) {
        let outside_loops = BlockFlow {
            frequency: 0.0,
            enclosing: BlockId::NONE,
            depth: 0,
            is_header: false,
            span_end: BlockId::NONE,
            widest_branch: 0,
        };
        self.blocks.reset(problem.blocks.len(), outside_loops);
        self.is_irreducible = false;
        self.headers.clear();
        self.spans.clear();
        self.outermost.clear();
        self.outermost.extend(problem.blocks.ids());

        for block in problem.blocks.ids().rev() {
            if let Some(latch) = problem.sources(block).next_back().filter(|&last| last >= block) {
                self.headers.push(block);
                self.blocks[block].is_header = true;
                self.add_span(block, latch);
                self.collect_body(problem, block);
            }
        }
        self.spans.reverse();
    }

    /// The new span swallows those that begin within it.
    fn add_span(&mut self, header: BlockId, last_latch: BlockId) {
        let mut end = last_latch.next();
        while let Some(inner) = self.spans.pop_if(|inner| inner.start < end) {
            end = end.max(inner.end);
        }
        self.blocks[header].span_end = end;
        self.spans.push(Run::new(header, end));
    }

    /// Walks back from the latches to the header, stepping over inner loops.
    fn collect_body(&mut self, problem: &Problem, header: BlockId) {
        let mut widest = problem.blocks[header].successors.len();
        self.worklist.extend(problem.sources(header).filter(|&latch| latch >= header));
        while let Some(block) = self.worklist.pop() {
            let block = self.outermost.find_root(block);
            self.is_irreducible |= block < header;
            if block > header {
                self.outermost[block] = header;
                self.blocks[block].enclosing = header;
                self.worklist.extend(problem.sources(block).filter(|&source| source < block));
                if !self.blocks[block].is_header {
                    widest = widest.max(problem.blocks[block].successors.len());
                }
            }
        }
        self.blocks[header].widest_branch = widest as u32;
    }
}
