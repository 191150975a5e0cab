//! The control-flow graph, its loops, and how often each block runs.
//!
//! Blocks are in reverse postorder, so only a loop branches backwards. A loop is then an interval
//! of blocks, from its header to the source of its last back edge. Intervals that overlap are
//! widened until they nest, which covers irreducible loops too. The price is that an exit which is
//! laid out within the interval counts as part of the loop.

use super::Refusal::{Invalid, Unsupported};
use super::{Result, require};
use crate::index::{Run, Table, define_index};
use alloc::vec::Vec;
use regalloc2::{Function, Inst};

define_index! {
    /// A block, by the client's index.
    BlockId(u32)
}

define_index! {
    /// An edge. Those from one block are consecutive.
    EdgeId(u32)
}

define_index! {
    /// A moment in the order of the code. Each instruction has three.
    Point(u32)
}

impl Point {
    /// Where the parameters are defined, if `inst` begins a block.
    pub fn before(inst: Inst) -> Self {
        Self::new(4 * inst.index())
    }

    /// Where the operands are read and written.
    pub fn at(inst: Inst) -> Self {
        Self::before(inst).next()
    }

    /// Where the arguments are read, if `inst` ends a block.
    pub fn after(inst: Inst) -> Self {
        Self::at(inst).next()
    }

    pub fn inst(self) -> Inst {
        Inst::new(self.index() / 4)
    }
}

/// The pipeline's limit too, so that it is the one to explain it.
const MOST_INSTRUCTIONS: usize = 1 << 24;
pub(super) const ENTRY: BlockId = BlockId::new(0);
/// How often a loop is taken to run.
const TRIPS: f32 = 8.0;
/// Keeps sums and products of frequencies well within `f32`.
const FREQUENCIES: (f32, f32) = (1e-4, 1e9);

#[derive(Clone, Copy)]
pub(super) struct Block {
    pub first: Inst,
    pub last: Inst,
    pub successors: Run<EdgeId>,
    /// The last edge that leads here, and how many do.
    incoming: EdgeId,
    pub predecessors: u32,
    /// The last block of the loop that this one heads, if it heads one.
    pub loop_end: BlockId,
    /// The header of the innermost loop around its instructions, or else the entry.
    pub header: BlockId,
    /// The same, without the loop that it heads.
    pub outer_header: BlockId,
    /// Runs for each call of the function.
    pub frequency: f32,
}

impl Block {
    const UNSEEN: Self = Self {
        first: Inst(0),
        last: Inst(0),
        successors: Run { start: EdgeId::new(0), end: EdgeId::new(0) },
        incoming: EdgeId::NONE,
        predecessors: 0,
        loop_end: BlockId::NONE,
        header: ENTRY,
        outer_header: ENTRY,
        frequency: 0.0,
    };

    pub fn start(&self) -> Point {
        Point::before(self.first)
    }

    pub fn end(&self) -> Point {
        Point::after(self.last)
    }

    pub fn is_header(&self) -> bool {
        self.loop_end.is_some()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub source: BlockId,
    pub target: BlockId,
    /// The edge before it into the same target.
    previous: EdgeId,
}

#[derive(Default)]
pub(super) struct Flow {
    pub blocks: Table<BlockId, Block>,
    pub edges: Table<EdgeId, Edge>,
    /// While loops are widened, the headers of those that no other contains yet.
    outermost: Vec<BlockId>,
}

impl Flow {
    pub fn compute(&mut self, function: &dyn Function, frequencies: &[f64]) -> Result {
        require(function.num_insts() <= MOST_INSTRUCTIONS, Unsupported("so many instructions"))?;
        require(function.num_blocks() > 0, Invalid("it has no block"))?;
        require(function.entry_block().0 == 0, Unsupported("an entry that is not first"))?;
        self.blocks.reset(function.num_blocks(), Block::UNSEEN);
        self.edges.clear();
        let mut next = 0;
        for id in self.blocks.ids() {
            next = self.read_block(function, id, next)?;
        }
        require(next == function.num_insts(), Invalid("an instruction is in no block"))?;
        require(self.blocks[ENTRY].predecessors == 0, Unsupported("a branch to the entry"))?;
        self.widen_loops();
        self.estimate_frequencies();
        self.adopt_frequencies(frequencies)
    }

    /// The edges into a block, from the last to the first.
    pub fn incoming(&self, block: BlockId) -> impl Iterator<Item = (EdgeId, &Edge)> + Clone {
        let edge = |id: EdgeId| Some((id, self.edges.get(id.index())?));
        core::iter::successors(edge(self.blocks[block].incoming), move |last| edge(last.1.previous))
    }

    /// The edges into a block that are no back edges, from the last to the first.
    pub fn entrances(&self, block: BlockId) -> impl Iterator<Item = (EdgeId, &Edge)> + Clone {
        self.incoming(block).filter(move |(_, edge)| edge.source < block)
    }

    pub fn block_at(&self, point: Point) -> BlockId {
        BlockId::new(self.blocks.partition_point(|block| block.end() < point))
    }

    /// The end of the loop that `header` heads. The entry stands for no loop, which never ends.
    pub fn end_of_loop(&self, header: BlockId) -> Point {
        self.blocks.get(self.blocks[header].loop_end.index()).map_or(Point::NONE, Block::end)
    }

    /// `next` is the instruction that the block must begin with. Returns the one after it.
    fn read_block(&mut self, function: &dyn Function, id: BlockId, next: usize) -> Result<usize> {
        let block = regalloc2::Block::new(id.index());
        let (insts, successors) = (function.block_insns(block), function.block_succs(block));
        let is_reached = id == ENTRY || self.blocks[id].predecessors > 0;
        require(is_reached, Unsupported("blocks that are not in reverse postorder"))?;
        require(insts.len() > 0, Invalid("a block is empty"))?;
        require(insts.first().index() == next, Unsupported("instructions out of order"))?;
        require(next + insts.len() <= function.num_insts(), Invalid("a block is too long"))?;
        let last = insts.last();
        let ends = function.is_branch(last) || (successors.is_empty() && function.is_ret(last));
        require(ends, Invalid("a block ends in neither a branch nor a return"))?;
        let first_edge = self.edges.end();
        for successor in successors {
            let target = BlockId::new(successor.0 as usize);
            let info = self.blocks.get_mut(target.index()).ok_or(Invalid("no such successor"))?;
            info.incoming = self.edges.push(Edge { source: id, target, previous: info.incoming });
            info.predecessors += 1;
            if target <= id {
                info.loop_end = id;
            }
        }
        let info = &mut self.blocks[id];
        (info.first, info.last) = (insts.first(), last);
        info.successors = Run::new(first_edge, self.edges.end());
        Ok(next + insts.len())
    }

    /// Each loop grows to hold every loop that begins within it.
    fn widen_loops(&mut self) {
        self.outermost.clear();
        for header in self.blocks.ids().rev() {
            let mut end = self.blocks[header].loop_end;
            if end.is_some() {
                while let Some(inner) = self.outermost.pop_if(|inner| *inner <= end) {
                    end = end.max(self.blocks[inner].loop_end);
                }
                self.blocks[header].loop_end = end;
                self.outermost.push(header);
            }
        }
    }

    /// Each block passes its frequency on to its successors. Also finds each one's loop.
    fn estimate_frequencies(&mut self) {
        let mut header = ENTRY;
        self.blocks[ENTRY].frequency = 1.0;
        for id in self.blocks.ids() {
            while self.blocks[header].loop_end < id {
                header = self.blocks[header].outer_header;
            }
            // Several exits can add up to more than entered their loop.
            let most = self.blocks[header].frequency;
            let block = &mut self.blocks[id];
            block.frequency = block.frequency.min(most).max(FREQUENCIES.0);
            block.outer_header = header;
            if block.is_header() {
                block.frequency = (block.frequency * TRIPS).min(FREQUENCIES.1);
                header = id;
            }
            block.header = header;
            self.pass_on(id);
        }
    }

    /// Edges are equally likely, except that one trip in `TRIPS` leaves a loop.
    fn pass_on(&mut self, id: BlockId) {
        let Block { successors, frequency, header, .. } = self.blocks[id];
        let loop_end = self.blocks[header].loop_end;
        let odds = |flow: &Self, edge: EdgeId| {
            if flow.destination(edge) > loop_end { 1.0 / (TRIPS - 1.0) } else { 1.0 }
        };
        let total: f32 = successors.iter().map(|edge| odds(self, edge)).sum();
        for edge in successors.iter() {
            let (target, share) = (self.edges[edge].target, odds(self, edge) / total);
            if target > id {
                self.blocks[target].frequency += frequency * share;
            }
        }
    }

    /// An edge's target, or where that leads if it only jumps, as a split critical edge does.
    fn destination(&self, edge: EdgeId) -> BlockId {
        let target = self.edges[edge].target;
        let block = &self.blocks[target];
        let only_jumps = block.first == block.last && block.successors.len() == 1;
        if only_jumps { self.edges[block.successors.start].target } else { target }
    }

    fn adopt_frequencies(&mut self, given: &[f64]) -> Result {
        let is_valid = given.is_empty() || given.len() == self.blocks.len();
        let is_valid = is_valid && given.iter().all(|runs| (0.0..f64::INFINITY).contains(runs));
        require(is_valid, Invalid("there is not one finite frequency for each block"))?;
        // A profile that began within the function has no count for its entry.
        if let Some(least) = given.iter().copied().filter(|&runs| runs > 0.0).reduce(f64::min) {
            let calls = given[ENTRY.index()].max(least);
            for (block, runs) in self.blocks.iter_mut().zip(given) {
                block.frequency = ((runs / calls) as f32).clamp(FREQUENCIES.0, FREQUENCIES.1);
            }
        }
        Ok(())
    }
}
