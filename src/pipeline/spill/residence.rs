//! The spiller's result: when each value is in a register.
//!
//! A *live segment* is one unbroken stretch of a value's time in registers. Segments are in SSA
//! form: each begins once, at a definition, a reload or a join, and spans any number of blocks from
//! there. So an edge records only what differs between its ends, as *links*.
//!
//! The walk cannot know yet whether a value pays for its register at a join, so it provides for both
//! answers: the join's segment is *tentative*, and each first use after it begins a reload whose
//! `parent` is the join. Placement then makes one of the two `Absent`.
//!
//! ```text
//!               walk                       if it pays          if it does not
//! join:         segment 1, tentative       segment 1           absent
//!   use a       segment 2, parent 1        segment 1           segment 2, a reload
//! ```

use super::Position;
use crate::index::{Run, Table, define_index};
use crate::pipeline::analysis::{Analysis, Ranges};
use crate::pipeline::problem::{BlockId, EdgeId, InstId, ListId, OperandId, Problem, Value};
use alloc::vec::Vec;

define_index! {
    /// A live segment.
    SegmentId(u32)
}
define_index! {
    /// A link on an edge.
    LinkId(u32)
}

/// How a segment begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// An instruction defines the value.
    Def,
    /// It is loaded before an instruction that reads it.
    Reload,
    /// Each edge into a block brings it, from another segment or from a slot.
    Join,
    /// The walk began it, and a later step made it part of its `parent`, or found no need for it.
    Absent,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Segment {
    pub value: Value,
    /// Where it begins.
    pub block: BlockId,
    pub first: InstId,
    /// The segment that it turned out to be part of: usually itself.
    pub parent: SegmentId,
    pub origin: Origin,
    /// The value is stored right after its definition.
    pub stores: bool,
    // The rest is for joins, and means nothing after this phase.
    /// Placement may still decide to leave the value in memory there.
    pub is_tentative: bool,
    /// The walk did not take its value to be in its slot there.
    pub may_be_dirty: bool,
    /// It is known to lead to a use or a store: by the walk if it is read, and by `trim` in full.
    pub is_needed: bool,
}

/// A segment that is live at the head of a block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub segment: SegmentId,
    /// If it begins here, the position of its link on each edge.
    pub link: Option<u8>,
    /// The value is stored before the first instruction.
    pub stores: bool,
    /// The segment ends there, after any such store.
    pub ends: bool,
}

/// Along an edge, `source` becomes `target`: the same value, or an argument and its parameter. It
/// comes from a segment, or else from the source's slot. With no segment to go to and nothing to
/// store, it does nothing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    pub source: Value,
    pub target: Value,
    pub from: SegmentId,
    pub to: SegmentId,
    /// The two are congruent, and so share a slot.
    pub is_congruent: bool,
    /// The target's slot may not hold the source yet. The walk errs towards yes; placement makes it exact.
    pub dirty: bool,
    /// The edge writes the target's slot, whether or not it also fills a register.
    pub stores: bool,
}

/// One file's share of the tables.
#[derive(Default)]
pub(crate) struct FileResidence {
    pub segments: Run<SegmentId>,
    pub entries: Table<BlockId, Run<ListId>>,
    /// A link for each segment that begins at the edge's target, in order, then those into slots.
    pub links: Table<EdgeId, Run<LinkId>>,
}

/// Where values lose their registers.
#[derive(Default)]
pub(crate) struct Log {
    pub evictions: Vec<(Value, InstId)>,
    /// Values that some edge has in a register, and that the block does not begin with.
    pub omissions: Vec<(Value, BlockId)>,
}

/// The result of the phase.
#[derive(Default)]
pub(crate) struct Residence {
    pub segments: Table<SegmentId, Segment>,
    /// By file, where each segment needs a register of its own. A fixed or overwritten operand has
    /// one anyway, so a segment that only joins two of those needs none.
    pub ranges: [Ranges<Position>; 3],
    /// The segment that each operand reads or begins; `NONE` if it is in a slot, pinned or a repeat.
    pub operand_segments: Table<OperandId, SegmentId>,
    /// Whether that segment ends with the operand's instruction. Its value *dies* there only if it has
    /// no next use either; otherwise it lives on in its slot.
    pub ends: Table<OperandId, bool>,
    pub entries: Table<ListId, Entry>,
    pub links: Table<LinkId, Link>,
    pub files: [FileResidence; 3],
    /// Kept only for an explanation.
    pub log: Option<Log>,
}

/// One file of a function that has been spilled: what the later phases read.
#[derive(Clone, Copy)]
pub(crate) struct SpilledFile<'a> {
    pub problem: &'a Problem,
    pub analysis: &'a Analysis,
    pub residence: &'a Residence,
    pub file: u8,
}

impl Residence {
    pub fn reset(&mut self, problem: &Problem) {
        self.segments.clear();
        self.segments.reserve(problem.values.len() * 7 / 4);
        self.operand_segments.reset(problem.operands.len(), SegmentId::NONE);
        self.ends.reset(problem.operands.len(), false);
        self.entries.clear();
        self.links.clear();
        for file in problem.files() {
            let share = &mut self.files[usize::from(file)];
            share.entries.reset(problem.blocks.len(), Run::default());
            share.links.reset(problem.edges.len(), Run::default());
        }
        self.log = self.log.take().map(|_| Log::default());
    }

    pub fn begin(
        &mut self,
        value: Value,
        origin: Origin,
        block: BlockId,
        first: InstId,
    ) -> SegmentId {
        let parent = self.segments.end();
        let [stores, is_tentative, may_be_dirty, is_needed] = [false; 4];
        self.segments.push(Segment {
            value,
            block,
            first,
            parent,
            origin,
            stores,
            is_tentative,
            may_be_dirty,
            is_needed,
        })
    }

    pub fn entries_of(&self, file: u8, block: BlockId) -> Run<ListId> {
        self.files[usize::from(file)].entries[block]
    }

    pub fn links_of(&self, file: u8, edge: EdgeId) -> Run<LinkId> {
        self.files[usize::from(file)].links[edge]
    }

    /// The segment from which an edge fills an entry of its target; `NONE` for a slot.
    pub fn source_of(&self, file: u8, edge: EdgeId, entry: &Entry) -> SegmentId {
        let links = &self.links[self.links_of(file, edge)];
        entry.link.map_or(entry.segment, |position| links[usize::from(position)].from)
    }
}
