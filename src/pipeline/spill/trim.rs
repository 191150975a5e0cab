//! Finds where each segment is live: from its beginning to its last uses, and no further.
//!
//! The walk keeps a value until it is evicted, but its register is free from the last use before
//! that. Segments are in SSA form, and only links cross a backward edge, so once it is known which
//! joins lead to a use, one backward pass is exact.

use super::{Entry, Input, Origin, Position, Residence, SegmentId, Walked};
use crate::index::{Run, Table};
use crate::pipeline::problem::{BlockId, Constraint, InstId, Operand, Point};
use alloc::vec::Vec;

/// What the pass knows of one segment.
#[derive(Clone, Copy)]
struct State {
    /// Its open range, as far as the pass has come. It has none if that ends at 0.
    start: Position,
    end: Position,
    /// The last block that it was found to leave, and the instruction at which it last ended.
    leaves: BlockId,
    ends_at: InstId,
}

const CLOSED: Position = Position::new(0);

#[derive(Default)]
pub(super) struct Trim {
    states: Table<SegmentId, State>,
    /// The segments that are live somewhere in the current block. Also the first step's worklist.
    live: Vec<SegmentId>,
}

impl Trim {
    pub fn run(&mut self, input: Input<'_>, walked: &Walked, residence: &mut Residence) {
        let closed =
            State { start: CLOSED, end: CLOSED, leaves: BlockId::NONE, ends_at: InstId::NONE };
        self.states.reset(residence.segments.len(), closed);
        residence.ranges[usize::from(input.file)].reset(residence.segments.len());
        self.find_needed_joins(input, walked, residence);
        let mut stores = &walked.stores[..];
        for block in input.problem.blocks.ids().rev() {
            let is_idle = |block| input.analysis.uses.is_idle(block, input.file);
            if is_idle(block)
                && (block.next() == input.problem.blocks.end() || is_idle(block.next()))
            {
                continue;
            }
            self.leave(input, block, residence);
            if input.problem.blocks[block].touches(input.file) {
                self.walk(input, block, walked.joins[block], residence);
            }
            let own = stores.iter().rev().take_while(|store| store.0 == block).count();
            let (earlier, own) = stores.split_at(stores.len() - own);
            self.enter(input, block, own, walked, residence);
            stores = earlier;
        }
        let segments = residence.files[usize::from(input.file)].segments;
        let ranges = self.states[segments].iter().map(|state| (state.start, state.end));
        residence.ranges[usize::from(input.file)].set_first(segments.start, ranges);
    }

    /// A join is needed if it leads to a use or a store, perhaps through other joins.
    fn find_needed_joins(&mut self, input: Input<'_>, walked: &Walked, residence: &mut Residence) {
        let Residence { segments, links, files, .. } = residence;
        let share = &files[usize::from(input.file)];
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
                let edges = input.problem.predecessors(join.block).iter();
                self.live.extend(edges.map(|&edge| links[share.links[edge]][position].from));
            }
        }
        for &join in &walked.all_joins {
            segments[join].origin =
                if segments[join].is_needed { Origin::Join } else { Origin::Absent };
        }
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
                state.end = state.end.max(end);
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
            let state = &mut self.states[entry.segment];
            if state.leaves != block && entry.link.is_none() {
                residence.ranges[usize::from(file)].insert(
                    entry.segment,
                    end,
                    core::mem::replace(&mut state.end, CLOSED),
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
        let run = problem.operands_of(problem.blocks[block].insts);
        let (segments, states) = (residence.segments.as_slice(), self.states.as_mut_slice());
        let results = residence.operand_segments[run].iter_mut().zip(&mut residence.ends[run]);
        for (operand, (id, ends)) in problem.operands[run].iter().zip(results).rev() {
            let Some(segment) = segments.get(id.index()).filter(|_| operand.file == file) else {
                continue;
            };
            *id = segment.parent;
            let (state, (start, end)) = (&mut states[id.index()], own_points(operand));
            let is_open = state.end != CLOSED;
            // A block's joins are the first of the segments that begin in it.
            if !is_open && *id < joins.end {
                self.live.push(*id);
            }
            state.ends_at = if is_open { state.ends_at } else { operand.inst };
            (state.start, state.end) =
                (Position::of(block, start), state.end.max(Position::of(block, end)));
            *ends = state.ends_at == operand.inst;
        }
    }

    /// Lists the segments that are live at the head of `block`, where `stores` are made.
    #[inline]
    fn enter(
        &mut self,
        Input { problem, file, .. }: Input<'_>,
        block: BlockId,
        stores: &[(BlockId, SegmentId)],
        walked: &Walked,
        residence: &mut Residence,
    ) {
        let Residence { entries, files, .. } = residence;
        let (head, start, read) = (Position::head(problem, block), entries.end(), self.live.len());
        for &(_, segment) in stores {
            if self.states[segment].end == CLOSED {
                self.states[segment].end = head.next();
                self.live.push(segment);
            }
        }
        let joins = walked.joins[block];
        for (position, &segment) in self.live.iter().enumerate() {
            if segment < joins.end {
                let link = segment.index().checked_sub(joins.start.index()).map(|link| link as u8);
                if link.is_some() {
                    self.states[segment].start = head;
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
fn own_points(operand: &Operand) -> (Point, Point) {
    // In halves of an instruction, by role: an early use, a late one, and the same for definitions.
    const FREE: [(u8, u8); 4] = [(0, 1), (0, 2), (0, 2), (1, 2)];
    const TIED: [(u8, u8); 4] = [(0, 0), (0, 0), (0, 2), (0, 2)];
    const FIXED: [(u8, u8); 4] = [(0, 0), (0, 0), (2, 2), (2, 2)];
    let kind = match operand.constraint {
        Constraint::Fixed(_) => 2,
        Constraint::Overwritten(_) | Constraint::Tied(_) => 1,
        Constraint::Register | Constraint::Limit(_) | Constraint::Any | Constraint::Stack => 0,
    };
    let (start, end) = (&[FREE, TIED, FIXED])[kind][operand.role as usize % 4];
    let point = |halves: u8| Point::new(operand.inst.early().index() + usize::from(halves));
    (point(start), point(end))
}
