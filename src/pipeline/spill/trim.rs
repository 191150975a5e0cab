//! Finds where each segment is live: from its beginning to its last uses, and no further.
//!
//! The walk keeps a value until it is evicted, but its register is free from the last use before
//! that. Segments are in SSA form, and only links cross a backward edge, so once it is known which
//! joins lead to a use, one backward pass is exact.

use super::{Draft, Entry, Input, Origin, Position, Residence, SegmentId};
use crate::index::{Run, Table};
use crate::pipeline::problem::{BlockId, Constraint, InstId, Operand, Point};
use alloc::vec::Vec;

/// What the pass knows of one segment.
#[derive(Clone, Copy)]
struct State {
    /// Where its open range ends; `NONE` if it has none.
    end: Position,
    /// The last block that it was found to leave, and the instruction at which it last ended.
    leaves: BlockId,
    ends_at: InstId,
}

#[derive(Default)]
pub(super) struct Trim {
    states: Table<SegmentId, State>,
    /// The segments that are live somewhere in the current block. Also the first step's worklist.
    live: Vec<SegmentId>,
}

impl Trim {
    pub fn run(&mut self, input: Input<'_>, draft: &Draft, residence: &mut Residence) {
        let closed = State { end: Position::NONE, leaves: BlockId::NONE, ends_at: InstId::NONE };
        self.states.reset(residence.segments.len(), closed);
        residence.ranges[usize::from(input.file)].reset(residence.segments.len());
        self.find_needed_joins(input, draft, residence);
        let mut stores = &draft.stores[..];
        for block in input.problem.blocks.ids().rev() {
            self.leave(input, block, residence);
            if input.problem.blocks[block].touches(input.file) {
                self.walk(input, block, draft.joins[block], residence);
            }
            let own = stores.iter().rev().take_while(|store| store.0 == block).count();
            let (earlier, own) = stores.split_at(stores.len() - own);
            self.enter(input, block, own, draft, residence);
            stores = earlier;
        }
    }

    /// A join is needed if it leads to a use or a store, perhaps through other joins.
    fn find_needed_joins(&mut self, input: Input<'_>, draft: &Draft, residence: &mut Residence) {
        let Residence { segments, links, files, .. } = residence;
        let share = &files[usize::from(input.file)];
        let all_links = Run::new(draft.first_link, links.end());
        let storing = links[all_links].iter().filter(|link| link.stores).map(|link| link.from);
        self.live.clear();
        self.live.extend(storing.chain(draft.stores.iter().map(|store| store.1)));
        self.live.extend(
            share.segments.iter().filter(|&id| core::mem::take(&mut segments[id].is_needed)),
        );
        while let Some(id) = self.live.pop() {
            if let Some(join) = segments.get_mut(id.index())
                && join.origin == Origin::Join
                && !core::mem::replace(&mut join.is_needed, true)
            {
                let position = id.index() - draft.joins[join.block].start.index();
                let edges = input.problem.predecessors(join.block).iter();
                self.live.extend(edges.map(|&edge| links[share.links[edge]][position].from));
            }
        }
        for segment in &mut segments[share.segments] {
            if segment.origin == Origin::Join && !segment.is_needed {
                segment.origin = Origin::Absent;
            }
        }
        for link in links[all_links].iter_mut().filter(|link| link.to.is_some()) {
            link.to = if segments[link.to].is_needed { link.to } else { SegmentId::NONE };
        }
        links[all_links]
            .iter_mut()
            .filter(|link| !link.stores && !link.to.is_some())
            .for_each(|link| link.from = SegmentId::NONE);
    }

    /// Opens the ranges that leave `block`, and closes the others that enter the block after it.
    #[inline]
    fn leave(
        &mut self,
        Input { problem, file, .. }: Input<'_>,
        block: BlockId,
        residence: &mut Residence,
    ) {
        let end = Position::end(problem, block);
        self.live.clear();
        let mut open = |segment: SegmentId| {
            let state = &mut self.states[segment];
            if core::mem::replace(&mut state.leaves, block) != block {
                state.end = if state.end.is_some() { state.end } else { end };
                self.live.push(segment);
            }
        };
        for edge in problem.blocks[block].successors.iter() {
            // A loop header has not been visited yet, but all its entries come by links.
            let entries = &residence.entries[residence.entries_of(file, problem.edges[edge].to)];
            entries
                .iter()
                .filter(|entry| entry.link.is_none())
                .for_each(|entry| open(entry.segment));
            let links = &residence.links[residence.links_of(file, edge)];
            links.iter().filter(|link| link.from.is_some()).for_each(|link| open(link.from));
        }
        let following = residence.files[usize::from(file)].entries.get(block.index() + 1);
        for entry in &residence.entries[following.copied().unwrap_or_default()] {
            let state = &mut self.states[entry.segment];
            if state.leaves != block && entry.link.is_none() {
                residence.ranges[usize::from(file)].insert(
                    entry.segment,
                    end,
                    core::mem::replace(&mut state.end, Position::NONE),
                );
            }
        }
    }

    #[inline]
    fn walk(
        &mut self,
        Input { problem, file, .. }: Input<'_>,
        block: BlockId,
        joins: Run<SegmentId>,
        residence: &mut Residence,
    ) {
        let Residence { segments, ranges, operand_segments, ends, .. } = residence;
        let insts = problem.blocks[block].insts;
        for (inst, lowered) in insts.iter().zip(&problem.insts[insts]).rev() {
            let run = lowered.operands;
            let operands =
                problem.operands[run].iter().zip(&mut operand_segments[run]).zip(&mut ends[run]);
            for ((operand, id), ends) in
                operands.filter(|((operand, id), _)| operand.file == file && id.is_some())
            {
                *id = segments[*id].parent;
                let (segment, state) = (&segments[*id], &mut self.states[*id]);
                let (start, end) = own_points(operand, inst);
                if !state.end.is_some() {
                    (state.end, state.ends_at) = (Position::of(block, end), inst);
                    self.live.extend((*id < joins.end).then_some(*id));
                }
                state.end = state.end.max(Position::of(block, end));
                *ends = state.ends_at == inst;
                if segment.first == inst {
                    ranges[usize::from(file)].set_first(*id, Position::of(block, start), state.end);
                }
            }
        }
    }

    /// Lists the segments that are live at the head of `block`, where `stores` are made.
    #[inline]
    fn enter(
        &mut self,
        Input { problem, file, .. }: Input<'_>,
        block: BlockId,
        stores: &[(BlockId, SegmentId)],
        draft: &Draft,
        residence: &mut Residence,
    ) {
        let Residence { ranges, entries, files, .. } = residence;
        let (head, start, read) = (Position::head(problem, block), entries.end(), self.live.len());
        for &(_, segment) in stores {
            if !self.states[segment].end.is_some() {
                self.states[segment].end = head.next();
                self.live.push(segment);
            }
        }
        let joins = draft.joins[block];
        for (position, &segment) in self.live.iter().enumerate() {
            // A block's joins are the first of the segments that begin in it.
            if segment < joins.end {
                let link = segment.index().checked_sub(joins.start.index()).map(|link| link as u8);
                if link.is_some() {
                    ranges[usize::from(file)].set_first(segment, head, self.states[segment].end);
                }
                let stores = stores.contains(&(block, segment));
                entries.push(Entry { segment, link, stores, ends: position >= read });
            }
        }
        files[usize::from(file)].entries[block] = Run::new(start, entries.end());
    }
}

/// From where an operand's segment needs a register of its own if it begins here, and up to where
/// if it ends here. A fixed or overwritten operand has a register anyway.
#[inline]
fn own_points(operand: &Operand, inst: InstId) -> (Point, Point) {
    let after = inst.next().early();
    match operand.constraint {
        Constraint::Fixed(_) if operand.is_def() => (after, after),
        Constraint::Fixed(_) | Constraint::Overwritten(_) => (inst.early(), inst.early()),
        Constraint::Tied(_) => (inst.early(), after),
        _ if operand.is_def() => (operand.boundary(inst), after),
        _ => (inst.early(), operand.boundary(inst)),
    }
}
