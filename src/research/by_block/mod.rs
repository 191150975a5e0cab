//! The spiller's result, with every segment cut at the borders of blocks.
//!
//! The papers' algorithms work block by block, or name a value anew in each, so they read and write
//! this form. `convert` leads from the pipeline's form to this one, and back.

mod convert;

pub(crate) use crate::pipeline::spill::{Link, SegmentId};

use crate::index::{Run, Table};
use crate::pipeline::problem::{
    BlockId, Constraint, EdgeId, InstId, Operand, OperandId, Point, Problem, Value,
};
use crate::pipeline::spill::LinkId;

/// How a segment begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// The value is in a register when its block is entered.
    Entry,
    /// It is loaded before the first instruction that touches it.
    Reload,
    /// An instruction defines it.
    Def,
}

/// A stretch of one block for which a value is in some register, not always the same one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Segment {
    pub value: Value,
    pub block: BlockId,
    /// The first instruction that touches it, if any does.
    pub first: InstId,
    /// It is over when this instruction begins. Past the block's end, it leaves along some edge.
    pub until: InstId,
    /// It needs a register of its own from here, or from the block's entry, up to `end`. Fixed and
    /// overwritten operands at either end have theirs anyway, so the range can be empty.
    pub start: Point,
    pub end: Point,
    pub origin: Origin,
    pub file: u8,
    /// The value must be in its slot by the end of the segment.
    pub needs_slot: bool,
    /// The value is stored as soon as the segment has begun.
    pub stores: bool,
}

impl Segment {
    pub fn at_entry(problem: &Problem, block: BlockId, value: Value, file: u8) -> Self {
        let start = problem.blocks[block].insts.start;
        Self {
            first: InstId::NONE,
            origin: Origin::Entry,
            ..Self::reloaded(value, file, block, start)
        }
    }

    #[inline]
    pub fn reloaded(value: Value, file: u8, block: BlockId, inst: InstId) -> Self {
        Self {
            value,
            block,
            first: inst,
            until: inst,
            start: inst.early(),
            end: inst.early(),
            origin: Origin::Reload,
            file,
            needs_slot: false,
            stores: false,
        }
    }

    #[inline]
    pub fn defined(def: &Operand, block: BlockId, inst: InstId) -> Self {
        let end = inst.next().early();
        let start = match def.constraint {
            Constraint::Fixed(_) => end,
            Constraint::Tied(_) => inst.early(),
            _ => def.boundary(),
        };
        Self {
            until: inst.next(),
            start,
            end,
            origin: Origin::Def,
            ..Self::reloaded(def.value, def.file, block, inst)
        }
    }

    /// Extends the segment to a use. Uses must come in order.
    #[inline]
    pub fn reach(&mut self, operand: &Operand, inst: InstId) {
        let end = if operand.is_copied() { inst.early() } else { operand.boundary() };
        self.first = self.first.min(inst);
        self.until = inst.next();
        self.end = self.end.max(end);
    }

    /// Extends the segment to the edges out of its block.
    #[inline]
    pub fn leave(&mut self, problem: &Problem) {
        let end = problem.blocks[self.block].insts.end;
        (self.until, self.end) = (end.next(), end.early());
    }

    /// Whether it ever needs a register of its own.
    #[inline]
    pub fn needs_register(&self) -> bool {
        self.origin == Origin::Entry || self.start < self.end
    }

    /// Whether the value is still in a register after `inst`.
    #[inline]
    pub fn outlasts(&self, inst: InstId) -> bool {
        self.until > inst.next()
    }
}

/// Every instruction's puzzle has a solution.
#[derive(Default)]
pub(crate) struct Residence {
    /// In order of block, and within a block of beginning.
    pub segments: Table<SegmentId, Segment>,
    /// The segments that are live at each block's head.
    pub entries: Table<BlockId, Run<SegmentId>>,
    /// The segment that each operand reads or begins; `NONE` if it is in its slot, pinned or a repeat.
    pub operand_segments: Table<OperandId, SegmentId>,
    pub links: Table<LinkId, Link>,
    /// Each edge's links: one for each of its target's entries, in order, then those into slots.
    pub edge_links: Table<EdgeId, Run<LinkId>>,
}

impl Residence {
    pub fn reset(&mut self, problem: &Problem) {
        self.segments.clear();
        self.entries.clear();
        self.operand_segments.reset(problem.operands.len(), SegmentId::NONE);
        self.links.clear();
        self.edge_links.reset(problem.edges.len(), Run::default());
    }

    /// All the segments of a block.
    #[inline]
    pub fn segments_of(&self, block: BlockId) -> Run<SegmentId> {
        let next = self.entries.get(block.index() + 1);
        Run::new(self.entries[block].start, next.map_or(self.segments.end(), |next| next.start))
    }

    /// The links that lead to a segment at the entry of its block, each with its edge.
    #[inline]
    pub fn links_into<'a>(
        &'a self,
        problem: &'a Problem,
        segment: SegmentId,
    ) -> impl Iterator<Item = (EdgeId, &'a Link)> {
        let block = self.segments[segment].block;
        let position = segment.index() - self.entries[block].start.index();
        problem
            .predecessors(block)
            .iter()
            .map(move |&edge| (edge, &self.links[self.link_to(edge, position)]))
    }

    /// The link that leads to an entry segment of the edge's target, by the segment's position there.
    #[inline]
    pub fn link_to(&self, edge: EdgeId, position: usize) -> LinkId {
        LinkId::new(self.edge_links[edge].start.index() + position)
    }
}
