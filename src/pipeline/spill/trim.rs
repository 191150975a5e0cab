//! Finds where each segment is live: from its beginning to its last reads, and no further.
//!
//! The walk keeps a value until it is evicted, but its register is free from the last read before
//! that. The walk has noted each segment's last read in each block, so no operand is visited again:
//! what is left to find is which blocks a segment leaves. Segments are in SSA form, and only links
//! cross a backward edge. So once it is known which joins lead to a read, one backward pass is exact.
//!
//! A segment's range is *open* while the pass is within it.

use super::walked::{CLOSED, LastRead};
use super::{Entry, FileContext, Origin, Position, Residence, SegmentId, Walked};
use crate::index::Run;
use crate::pipeline::problem::{BlockId, OperandId, Problem};
use alloc::vec::Vec;

#[derive(Default)]
pub(super) struct Trim {
    /// The segments that are live somewhere in the current block. Also the first step's worklist.
    live: Vec<SegmentId>,
}

impl Trim {
    pub fn run(
        &mut self,
        context: FileContext<'_>,
        walked: &mut Walked,
        residence: &mut Residence,
    ) {
        let FileContext { problem, analysis, file, .. } = context;
        residence.ranges[usize::from(file)].reset(residence.segments.len());
        self.find_needed_joins(context, walked, residence);
        let mut next_is_idle = true;
        for block in problem.blocks.ids().rev() {
            let is_idle = analysis.uses.is_idle(block, file);
            if !(is_idle && next_is_idle) {
                self.leave(context, block, walked, residence);
                self.end_at_last_reads(problem, block, walked, residence);
                self.enter(context, block, walked, residence);
            }
            next_is_idle = is_idle;
        }
        let segments = residence.files[usize::from(file)].segments;
        // A segment that has come to nothing has a beginning, but no end.
        let ranges = walked.spans[segments].iter().map(|span| (span.start.min(span.end), span.end));
        residence.ranges[usize::from(file)].set_first(segments.start, ranges);
    }

    /// A join is needed if it leads to a read or a store, perhaps through other joins.
    fn find_needed_joins(
        &mut self,
        context: FileContext<'_>,
        walked: &Walked,
        residence: &mut Residence,
    ) {
        let Residence { segments, links, files, .. } = residence;
        let share = &files[usize::from(context.file)];
        let all_links = Run::new(walked.first_link, links.end());
        let storing = links[all_links].iter().filter(|link| link.stores).map(|link| link.from);
        self.live.clear();
        self.live.extend(storing.chain(walked.stores.iter().map(|store| store.1)));
        self.live.extend(
            walked.all_joins.iter().filter(|&&id| core::mem::take(&mut segments[id].is_needed)),
        );
        while let Some(id) = self.live.pop() {
            if let Some(join) = segments.get_mut(id.index())
                && join.origin == Origin::Join
                && !core::mem::replace(&mut join.is_needed, true)
            {
                let position = id.index() - walked.joins[join.block].start.index();
                let edges = context.problem.predecessors(join.block).iter();
                self.live.extend(edges.map(|&edge| links[share.links[edge]][position].from));
            }
        }
        for &join in &walked.all_joins {
            segments[join].origin =
                if segments[join].is_needed { Origin::Join } else { Origin::Absent };
        }
    }

    /// Opens the ranges that leave `block`, and closes the others that enter the block after it.
    fn leave(
        &mut self,
        FileContext { problem, file, .. }: FileContext<'_>,
        block: BlockId,
        Walked { spans, .. }: &mut Walked,
        residence: &mut Residence,
    ) {
        let end = Position::end(problem, block);
        self.live.clear();
        let mut open = |segment: SegmentId| {
            let span = &mut spans[segment];
            if core::mem::replace(&mut span.leaves, block) != block {
                span.end = span.end.max(end);
                self.live.push(segment);
            }
        };
        for edge in problem.blocks[block].successors.iter() {
            // A loop header has not been visited yet, but all its entries come by links.
            let entries = &residence.entries[residence.entries_of(file, problem.edges[edge].to)];
            for entry in entries.iter().filter(|entry| entry.link.is_none()) {
                open(entry.segment);
            }
            let links = residence.links_of(file, edge);
            for link in &mut residence.links[links] {
                let is_needed = link.to.is_some() && residence.segments[link.to].is_needed;
                link.to = if is_needed { link.to } else { SegmentId::NONE };
                link.from = if is_needed || link.stores { link.from } else { SegmentId::NONE };
                if link.from.is_some() {
                    open(link.from);
                }
            }
        }
        let following = residence.files[usize::from(file)].entries.get(block.index() + 1);
        for entry in &residence.entries[following.copied().unwrap_or_default()] {
            let span = &mut spans[entry.segment];
            if span.leaves != block && entry.link.is_none() {
                let until = core::mem::replace(&mut span.end, CLOSED);
                residence.ranges[usize::from(file)].insert(entry.segment, end, until);
            }
        }
    }

    /// Opens the ranges of the segments that `block` reads, and that do not leave it.
    fn end_at_last_reads(
        &mut self,
        problem: &Problem,
        block: BlockId,
        walked: &mut Walked,
        residence: &mut Residence,
    ) {
        let (head, mut has_parents) = (Position::head(problem, block), false);
        while let Some(read) = walked.last_reads.pop_if(|read| read.end > head) {
            let LastRead { segment, operand, end } = read;
            let id = residence.segments[segment].parent;
            has_parents |= id != segment;
            if walked.spans[id].end == CLOSED {
                walked.spans[id].end = end;
                // A block's joins are the first of the segments that begin in it.
                if id < walked.joins[block].end {
                    self.live.push(id);
                }
                if !residence.ends[operand] {
                    mark_end(problem, operand, residence);
                }
            }
        }
        // Placement has made some reloads part of their joins.
        if has_parents {
            let operands = problem.operands_of(problem.blocks[block].insts);
            for id in &mut residence.operand_segments[operands] {
                *id = residence.segments.get(id.index()).map_or(*id, |segment| segment.parent);
            }
        }
    }

    /// Lists the segments that are live at the head of `block`, where some are stored.
    fn enter(
        &mut self,
        FileContext { problem, file, .. }: FileContext<'_>,
        block: BlockId,
        walked: &mut Walked,
        residence: &mut Residence,
    ) {
        let Residence { entries, files, .. } = residence;
        let (start, joins) = (entries.end(), walked.joins[block]);
        let entry = |segment: SegmentId| {
            let link = segment.index().checked_sub(joins.start.index()).map(|link| link as u8);
            Entry { segment, link, stores: false, ends: false }
        };
        entries.extend(self.live.iter().copied().filter(|&id| id < joins.end).map(entry));
        while let Some((_, segment)) = walked.stores.pop_if(|store| store.0 == block) {
            let own = Run::new(start, entries.end());
            match entries[own].iter_mut().find(|entry| entry.segment == segment) {
                Some(entry) => entry.stores = true,
                None => {
                    walked.spans[segment].end = Position::head(problem, block).next();
                    entries.push(Entry { stores: true, ends: true, ..entry(segment) });
                }
            }
        }
        files[usize::from(file)].entries[block] = Run::new(start, entries.end());
    }
}

/// An operand's segment ends with its instruction, which may read it more than once.
fn mark_end(problem: &Problem, operand: OperandId, residence: &mut Residence) {
    let segment = residence.operand_segments[operand];
    for id in problem.insts[problem.operands[operand].inst].operands.iter() {
        residence.ends[id] |= residence.operand_segments[id] == segment;
    }
}
