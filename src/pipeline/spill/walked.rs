//! What the walk tells placement and trimming about one file, besides the segments and the links.
//!
//! It notes each segment's last read in each block, so that `trim` need not visit the operands again.

use super::{LinkId, Position, Residence, SegmentId};
use crate::index::{Run, Table};
use crate::pipeline::problem::{BlockId, Constraint, Operand, OperandId, Role, Value};
use alloc::vec::Vec;

/// The end of a span that is not known, or not open. No range can end there.
pub(super) const CLOSED: Position = Position::new(0);

/// Where a segment needs a register of its own, within the block at hand. For a segment that dies in
/// the block where it began, as most do, the walk leaves it final.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub start: Position,
    pub end: Position,
    /// The operand that has defined or read it last.
    operand: OperandId,
    /// For `trim`, the last block that it was found to leave.
    pub leaves: BlockId,
}

/// The last operand of a block that defines or reads a segment, and where it has done so.
#[derive(Clone, Copy)]
pub(super) struct LastRead {
    pub segment: SegmentId,
    pub operand: OperandId,
    pub end: Position,
}

#[derive(Default)]
pub(super) struct Walked {
    /// The segments that begin at the head of each block.
    pub joins: Table<BlockId, Run<SegmentId>>,
    pub all_joins: Vec<SegmentId>,
    /// In this block, this segment's value must be in its slot, and may not be yet.
    pub evictions: Vec<(BlockId, SegmentId)>,
    /// The stores at the heads of blocks, in order. Placement fills it.
    pub stores: Vec<(BlockId, SegmentId)>,
    /// The segments that continue a tentative one, from its first use on.
    pub first_uses: Vec<SegmentId>,
    /// The file's first link, and whether any of them begins or ends in a slot.
    pub first_link: LinkId,
    pub links_reach_slots: bool,
    /// For each value, what storing it at each eviction so far would cost.
    pub eviction_costs: Table<Value, f32>,
    pub spans: Table<SegmentId, Span>,
    /// In order of block, for the segments whose spans are not final.
    pub last_reads: Vec<LastRead>,
    /// Those segments of the current block, some of them twice.
    pub unfinished: Vec<SegmentId>,
}

impl Walked {
    /// Makes ready for a file. Its segments follow those of the files before it.
    pub fn reset(&mut self, residence: &Residence) {
        self.joins.clear();
        self.all_joins.clear();
        self.evictions.clear();
        self.stores.clear();
        self.first_uses.clear();
        self.last_reads.clear();
        self.unfinished.clear();
        self.spans.truncate(residence.segments.len());
        self.spans.reserve(residence.segments.capacity() - residence.segments.len());
        (self.first_link, self.links_reach_slots) = (residence.links.end(), false);
    }

    /// Adds the span of a join or a reload, which nothing has read yet.
    pub fn begin_span(&mut self, start: Position) {
        self.spans.push(Span {
            start,
            end: CLOSED,
            operand: OperandId::NONE,
            leaves: BlockId::NONE,
        });
    }

    /// Adds the span of a result. A fixed one has a register anyway until its instruction ends, and a
    /// tied one takes over its input's from the beginning.
    pub fn begin_result(&mut self, early: Position, id: OperandId, def: &Operand) {
        let start = match (def.constraint, def.role) {
            (Constraint::Fixed(_), _) => early.next().next(),
            (Constraint::Tied(_), _) | (_, Role::EarlyDef) => early,
            _ => early.next(),
        };
        self.spans.push(Span {
            start,
            end: early.next().next(),
            operand: id,
            leaves: BlockId::NONE,
        });
    }

    /// Extends a span to an input. A fixed or overwritten one has a register anyway.
    pub fn note_read(
        &mut self,
        segment: SegmentId,
        early: Position,
        id: OperandId,
        input: &Operand,
    ) {
        let halves =
            if input.is_copied() { 0 } else { 1 + usize::from(input.role == Role::LateUse) };
        let span = &mut self.spans[segment];
        (span.end, span.operand) = (span.end.max(Position::new(early.index() + halves)), id);
    }

    /// Moves the ends of the unfinished spans to `last_reads`.
    pub fn end_block(&mut self) {
        for segment in self.unfinished.drain(..) {
            let span = &mut self.spans[segment];
            let end = core::mem::replace(&mut span.end, CLOSED);
            self.last_reads.push(LastRead { segment, operand: span.operand, end });
            // About half have not been read in the block, and a branch on that is mispredicted.
            self.last_reads.truncate(self.last_reads.len() - usize::from(end == CLOSED));
        }
    }
}
