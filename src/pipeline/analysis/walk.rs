//! Finds liveness with next uses, by walking the blocks backwards.
//!
//! One walk is exact outside loops. In them, a first walk finds what is live at each header;
//! whatever is live at a header is live throughout its loop, so a second walk finishes the job.
//! Only irreducible loops can need more.
//!
//! The lists of live values can be quadratic in the size of the function, so they have a budget.
//! Past it each list keeps only its most urgent values, and the rest become *far*: stored where
//! they are defined, and so safe to forget anywhere.

use super::flow::Flow;
use super::liveness::{Liveness, find};
use super::next_use::{NextUse, Passage};
use super::uses::{Input, Uses};
use crate::index::{Run, Table};
use crate::pipeline::problem::{BlockId, EdgeId, ListId, Point, Problem, Value};
use alloc::vec::Vec;

/// List entries for each instruction, and for any function, before lists are cut short.
const BUDGET: (usize, usize) = (48, 1 << 16);
/// How many times the budget may be read across edges, many of which can lead to one long list.
const READINGS: usize = 8;
/// The length to which they are cut.
const SHORT_LIST: usize = 16;
/// Walks that an irreducible function gets before all its values are declared far.
const MAX_WALKS: usize = 8;

/// The buffers of the walk.
#[derive(Default)]
pub(super) struct Walker {
    /// What is live at the end of the current block, in order of value.
    live: Vec<NextUse>,
    merged: Vec<NextUse>,
    incoming: Vec<NextUse>,
    uses: Uses,
    /// The lists of the headers, from the walk before.
    header_lists: Table<ListId, NextUse>,
    header_runs: Table<BlockId, Run<ListId>>,
    budget: usize,
    entries_read: usize,
    /// A value that was found live before its definition.
    pub stray: Option<Value>,
}

impl Walker {
    pub fn run(&mut self, problem: &Problem, flow: &Flow, result: &mut Liveness) {
        let input = Input { problem, flow };
        self.budget = BUDGET.0 * problem.insts.len() + BUDGET.1;
        self.entries_read = 0;
        self.stray = None;
        self.uses.reset(problem);
        self.header_lists.clear();
        self.header_runs
            .reset(if flow.headers.is_empty() { 0 } else { problem.blocks.len() }, Run::default());
        result.reset(problem);
        let mut end = problem.blocks.end();
        let mut headers = &flow.headers[..];
        for &cycle in flow.cycles.iter().rev() {
            self.walk::<true>(input, Run::new(cycle.end, end), result);
            let (earlier, own) =
                headers.split_at(headers.partition_point(|&header| header < cycle.start));
            self.explore(input, cycle, own, result);
            (end, headers) = (cycle.end, earlier);
        }
        self.walk::<true>(input, Run::new(BlockId::new(0), end), result);
    }

    /// Finds what is live at the headers of a cycle, all of whose exits have been walked.
    fn explore(
        &mut self,
        input: Input<'_>,
        cycle: Run<BlockId>,
        headers: &[BlockId],
        result: &mut Liveness,
    ) {
        let kept = result.lists.len();
        for walks in 1.. {
            self.walk::<false>(input, cycle, result);
            let is_stable = !input.flow.is_irreducible || self.headers_are_stable(headers, result);
            self.keep_headers(input, headers, result);
            result.lists.truncate(kept);
            if is_stable {
                return;
            } else if walks == MAX_WALKS {
                return result.far.reset(input.problem.values.len(), true);
            }
        }
    }

    /// Only a `FINAL` walk records next uses, ranges and crossings.
    fn walk<const FINAL: bool>(
        &mut self,
        input: Input<'_>,
        blocks: Run<BlockId>,
        result: &mut Liveness,
    ) {
        for block in blocks.iter().rev() {
            self.gather_live_out(input, block, result);
            if FINAL {
                self.cross_boundary(input.problem, block, result);
            }
            self.uses.walk::<FINAL>(input, block, &self.live, result);
            self.record_live_in(input, block, result);
        }
    }

    /// Saves each header's list for the backward edges of the next walk, adding its parent's.
    fn keep_headers(&mut self, input: Input<'_>, headers: &[BlockId], result: &mut Liveness) {
        for &header in headers {
            self.live.clear();
            self.live.extend_from_slice(result.live_in(header));
            let parent = input.flow.blocks[header].enclosing;
            if parent.is_some() && !input.flow.is_irreducible {
                let outer = &self.header_lists[self.header_runs[parent]];
                let passage = Passage::edge(0.0, input.flow.blocks[parent].depth, true);
                merge(&mut self.live, &mut self.merged, outer, passage);
            }
            if self.header_lists.len() > self.budget {
                shorten(&mut self.live, input.problem, &mut result.far);
            }
            let start = self.header_lists.end();
            self.header_lists.extend_from_slice(&self.live);
            self.header_runs[header] = Run::new(start, self.header_lists.end());
        }
    }

    fn headers_are_stable(&self, headers: &[BlockId], result: &Liveness) -> bool {
        headers.iter().all(|&header| {
            let assumed = &self.header_lists[self.header_runs[header]];
            let is_known = |entry: &NextUse| {
                find(assumed, entry.value).is_some() || result.is_far(entry.value)
            };
            result.live_in(header).iter().all(is_known)
        })
    }

    fn gather_live_out(&mut self, input: Input<'_>, block: BlockId, result: &mut Liveness) {
        self.live.clear();
        self.incoming.clear();
        let successors = input.problem.blocks[block].successors;
        for edge in successors.iter() {
            let passage = passage_of(input, edge);
            let target = input.problem.edges[edge];
            if result.lists.len().max(self.entries_read / READINGS) > self.budget {
                self.shorten_target(input.problem, edge, result);
            }
            let list = if target.is_backward() {
                &self.header_lists[self.header_runs[target.to]]
            } else {
                result.live_in(target.to)
            };
            self.entries_read += list.len();
            // Merging many short lists into one long one, edge by edge, would be quadratic.
            if self.live.len() > 8 * list.len() + 64 {
                self.incoming.extend(list.iter().map(|entry| entry.before(passage)));
            } else {
                merge(&mut self.live, &mut self.merged, list, passage);
            }
            for (parameter, value) in input.problem.bindings(edge) {
                let file = input.problem.values[value].file;
                self.incoming.push(result.parameters[parameter].of(value, file).before(passage));
            }
        }
        if !self.incoming.is_empty() {
            self.incoming.sort_by_key(|entry| entry.value);
            self.incoming.dedup_by(|next, kept| {
                let repeats = next.value == kept.value;
                if repeats {
                    *kept = kept.or(*next);
                }
                repeats
            });
            merge(&mut self.live, &mut self.merged, &self.incoming, Passage::NOTHING);
        }
    }

    /// Cuts a list that was recorded within the budget, but is read past it.
    #[cold]
    fn shorten_target(&mut self, problem: &Problem, edge: EdgeId, result: &mut Liveness) {
        let edge = &problem.edges[edge];
        let (lists, run) = if edge.is_backward() {
            (&mut self.header_lists, &mut self.header_runs[edge.to])
        } else {
            (&mut result.lists, &mut result.live_in[edge.to])
        };
        if run.len() > SHORT_LIST {
            self.merged.clear();
            self.merged.extend_from_slice(&lists[*run]);
            shorten(&mut self.merged, problem, &mut result.far);
            *run = Run::new(run.start, run.iter().nth(SHORT_LIST).unwrap_or(run.end));
            lists[*run].copy_from_slice(&self.merged);
        }
    }

    /// Ranges run on from the end of `block` into the next one, except where the two disagree.
    fn cross_boundary(&self, problem: &Problem, block: BlockId, result: &mut Liveness) {
        let end = problem.blocks[block].insts.end.early();
        let following = result.live_in.get(block.index() + 1).copied().unwrap_or_default();
        let mut following = result.lists[following].iter().map(|entry| entry.value).peekable();
        for entry in &self.live {
            while let Some(value) = following.next_if(|&value| value < entry.value) {
                result.ranges.set_start(value, end);
            }
            if following.next_if_eq(&entry.value).is_none() {
                result.ranges.prepend(entry.value, Point::new(0), end);
            }
        }
        following.for_each(|value| result.ranges.set_start(value, end));
    }

    fn record_live_in(&mut self, input: Input<'_>, id: BlockId, result: &mut Liveness) {
        let problem = input.problem;
        if let Some(last) = self.live.last().filter(|last| last.value >= problem.values_of(id).end)
        {
            self.stray = Some(last.value);
        }
        let start = result.lists.end();
        self.uses.finish(input, id, &self.live, result);
        if start.index() > self.budget {
            self.merged.clear();
            self.merged.extend(result.lists.drain(start.index()..));
            shorten(&mut self.merged, problem, &mut result.far);
            result.lists.extend_from_slice(&self.merged);
        }
        result.live_in[id] = Run::new(start, result.lists.end());
    }
}

#[inline]
fn passage_of(input: Input<'_>, id: EdgeId) -> Passage {
    let edge = &input.problem.edges[id];
    let (from, to) = (input.flow.blocks[edge.from].depth, input.flow.blocks[edge.to].depth);
    // An edge can lead out of one loop and straight into another.
    let to = to - u8::from(input.flow.blocks[edge.to].is_header && !edge.is_backward());
    Passage::edge(input.flow.chance[id], from.min(to), to < from)
}

/// Adds `list`, seen through `passage`, to `live`. Both are in order of value.
#[inline]
fn merge(live: &mut Vec<NextUse>, spare: &mut Vec<NextUse>, list: &[NextUse], passage: Passage) {
    if live.is_empty() {
        live.extend(list.iter().map(|entry| entry.before(passage)));
        return;
    }
    spare.clear();
    let mut rest = &live[..];
    for entry in list {
        let mut entry = entry.before(passage);
        while let [first, others @ ..] = rest
            && first.value <= entry.value
        {
            if first.value == entry.value {
                entry = entry.or(*first);
            } else {
                spare.push(*first);
            }
            rest = others;
        }
        spare.push(entry);
    }
    spare.extend_from_slice(rest);
    core::mem::swap(live, spare);
}

/// Keeps the most urgent values of a list, and makes the others far.
fn shorten(list: &mut Vec<NextUse>, problem: &Problem, far: &mut Table<Value, bool>) {
    if list.len() <= SHORT_LIST {
        return;
    }
    far.resize(problem.values.len(), false);
    list.select_nth_unstable_by_key(SHORT_LIST, |entry| (entry.distance(u8::MAX), entry.value));
    list.drain(SHORT_LIST..).for_each(|entry| far[entry.value] = true);
    list.sort_unstable_by_key(|entry| entry.value);
}
