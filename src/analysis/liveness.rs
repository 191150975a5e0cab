//! Liveness with next uses, by walking the blocks backwards.
//!
//! One walk is exact without loops. With them, a first walk finds what is live at each header;
//! whatever is live at a header is live throughout its loop, so a second walk finishes the job.
//! Only irreducible loops can need more.
//!
//! The lists of live values can be quadratic in the size of the function, so they have a budget.
//! Past it each list keeps only its most urgent values, and the rest become *far*: stored where
//! they are defined, and so safe to forget anywhere.

use super::flow::Flow;
use super::outlook::{CALL_TICKS, END, NEVER, Outlook, Passage, Time, start_time, use_time};
use super::ranges::Ranges;
use crate::index::{Run, Table};
use crate::problem::{BlockId, EdgeId, InstId, ListId, OperandId, Point, Problem, Value};
use alloc::vec::Vec;

/// List entries for each instruction, and for any function, before lists are cut short.
const BUDGET: (usize, usize) = (48, 1 << 16);
/// The length to which they are cut.
const SHORT_LIST: usize = 16;
/// Walks that an irreducible function gets before all its values are declared far.
const MAX_WALKS: usize = 8;
/// Values live across one call that are told apart.
pub(crate) const MAX_CROSSING: usize = 32;

/// The result: what is live where, and how soon it is needed.
#[derive(Default)]
pub(crate) struct Liveness {
    pub(super) lists: Table<ListId, Outlook>,
    pub(super) live_in: Table<BlockId, Run<ListId>>,
    /// For used parameters, their outlook at the head of their block.
    parameters: Table<Value, Outlook>,
    /// When each operand's value is next used after its instruction.
    pub next_use: Table<OperandId, Time>,
    pub ranges: Ranges,
    /// Empty when no value is far.
    pub(super) far: Table<Value, bool>,
    /// For each call, its block and how many values of each file live across it.
    pub crossings: Vec<(BlockId, [u8; 3])>,
}

impl Liveness {
    /// The values live at the head of a block, in order, without its parameters.
    #[inline]
    pub fn live_in(&self, block: BlockId) -> &[Outlook] {
        &self.lists[self.live_in[block]]
    }

    #[inline]
    pub fn find(&self, block: BlockId, value: Value) -> Option<&Outlook> {
        find(self.live_in(block), value)
    }

    #[inline]
    pub fn parameter(&self, parameter: Value) -> &Outlook {
        &self.parameters[parameter]
    }

    #[inline]
    pub fn is_far(&self, value: Value) -> bool {
        self.far.get(value.index()).is_some_and(|&far| far)
    }

    pub fn has_far_values(&self) -> bool {
        !self.far.is_empty()
    }
}

#[inline]
fn find(list: &[Outlook], value: Value) -> Option<&Outlook> {
    list.binary_search_by_key(&value, |entry| entry.value).ok().map(|position| &list[position])
}

/// The buffers of the walk.
#[derive(Default)]
pub(super) struct Walker {
    /// What is live at the end of the current block, in order of value.
    live: Vec<Outlook>,
    merged: Vec<Outlook>,
    incoming: Vec<Outlook>,
    /// The next use of each value that the walk has met in the current block; otherwise `NEVER`.
    next: Table<Value, Time>,
    /// Values of earlier blocks that the current one uses.
    imported: Vec<Value>,
    /// The lists of the headers, from the walk before.
    header_lists: Table<ListId, Outlook>,
    header_runs: Table<BlockId, Run<ListId>>,
    budget: usize,
    /// A value that was found live before its definition.
    pub stray: Option<Value>,
}

/// What a walk reads.
#[derive(Clone, Copy)]
struct Input<'a> {
    problem: &'a Problem,
    flow: &'a Flow,
}

impl Walker {
    pub fn run(&mut self, problem: &Problem, flow: &Flow, result: &mut Liveness) {
        let input = Input { problem, flow };
        self.budget = BUDGET.0 * problem.insts.len() + BUDGET.1;
        self.stray = None;
        self.next.reset(problem.values.len(), NEVER);
        result.far.clear();
        result.next_use.reset(problem.operands.len(), NEVER);
        result.live_in.reset(problem.blocks.len(), Run::default());
        result
            .parameters
            .reset(problem.values.len(), Outlook::of_use(Value::NONE, 0, CALL_TICKS, 0, false));
        if let Some(&first_header) = flow.headers.first() {
            self.header_lists.clear();
            self.header_runs.reset(problem.blocks.len(), Run::default());
            self.walk::<false>(input, first_header, result);
            self.keep_headers(input, result);
        }
        for _ in 0..MAX_WALKS {
            self.walk::<true>(input, BlockId::new(0), result);
            if !flow.is_irreducible || self.headers_are_stable(flow, result) {
                return;
            }
            self.keep_headers(input, result);
        }
        result.far.reset(problem.values.len(), true);
    }

    /// Only a `FINAL` walk records next uses, ranges and crossings.
    fn walk<const FINAL: bool>(&mut self, input: Input<'_>, first: BlockId, result: &mut Liveness) {
        result.lists.clear();
        result.ranges.reset(if FINAL { input.problem.values.len() } else { 0 });
        result.crossings.clear();
        for block in Run::new(first, input.problem.blocks.end()).iter().rev() {
            self.gather_live_out(input, block, result);
            if FINAL {
                self.cross_boundary(input.problem, block, result);
            }
            self.walk_insts::<FINAL>(input, block, result);
            self.record_live_in(input, block, result);
        }
    }

    /// Saves each header's list for the backward edges of the next walk, adding its parent's.
    fn keep_headers(&mut self, input: Input<'_>, result: &mut Liveness) {
        self.header_lists.clear();
        for &header in &input.flow.headers {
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

    fn headers_are_stable(&self, flow: &Flow, result: &Liveness) -> bool {
        flow.headers.iter().all(|&header| {
            let assumed = &self.header_lists[self.header_runs[header]];
            let is_known = |entry: &Outlook| {
                find(assumed, entry.value).is_some() || result.is_far(entry.value)
            };
            result.live_in(header).iter().all(is_known)
        })
    }

    fn gather_live_out(&mut self, input: Input<'_>, block: BlockId, result: &Liveness) {
        self.live.clear();
        self.incoming.clear();
        let successors = input.problem.blocks[block].successors;
        for edge in successors.iter() {
            let passage = passage_of(input, edge);
            let target = input.problem.edges[edge];
            let list = if target.is_backward() {
                &self.header_lists[self.header_runs[target.to]]
            } else {
                result.live_in(target.to)
            };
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

    fn walk_insts<const FINAL: bool>(
        &mut self,
        input: Input<'_>,
        id: BlockId,
        result: &mut Liveness,
    ) {
        let problem = input.problem;
        let block = &problem.blocks[id];
        let depth = input.flow.blocks[id].depth;
        let mut crossing = [0i32; 3];
        if FINAL && block.calls > 0 {
            self.live.iter().for_each(|entry| crossing[usize::from(entry.file)] += 1);
        }
        let mut now = END;
        for inst in block.insts.iter().rev() {
            let operands = problem.insts[inst].operands;
            let is_call = block.calls > 0 && problem.is_call(inst);
            now -= if is_call { CALL_TICKS + 1 } else { 1 };
            if FINAL {
                self.record_operands(problem, inst, depth, &mut crossing, result);
                if is_call {
                    result
                        .crossings
                        .push((id, crossing.map(|count| count.min(MAX_CROSSING as i32) as u8)));
                }
            }
            for (position, operand) in operands.iter().zip(&problem.operands[operands]) {
                if !operand.is_use() {
                    continue;
                }
                let before =
                    core::mem::replace(&mut self.next[operand.value], use_time(operand, now));
                if before == NEVER && operand.value < block.parameters.start {
                    self.imported.push(operand.value);
                }
                if FINAL && result.next_use[position] == NEVER {
                    let end = operand.boundary(inst);
                    if before == NEVER {
                        crossing[usize::from(operand.file)] += 1;
                        result.ranges.prepend(operand.value, Point::new(0), end);
                    } else {
                        result.ranges.extend_to(operand.value, end);
                    }
                }
            }
        }
    }

    /// Notes each operand's next use after `inst`, and ends the walk for the values defined there.
    #[inline]
    fn record_operands(
        &mut self,
        problem: &Problem,
        inst: InstId,
        depth: u8,
        crossing: &mut [i32; 3],
        result: &mut Liveness,
    ) {
        let operands = problem.insts[inst].operands;
        for (operand, next_use) in
            problem.operands[operands].iter().zip(&mut result.next_use[operands])
        {
            if !operand.value.is_some() {
                continue;
            }
            *next_use = match self.next[operand.value] {
                NEVER => find(&self.live, operand.value)
                    .map_or(NEVER, |entry| END + entry.distance(depth)),
                time => time,
            };
            if !operand.is_def() {
                continue;
            }
            if *next_use == NEVER {
                result.ranges.prepend(operand.value, operand.boundary(inst), inst.next().early());
            } else {
                result.ranges.set_start(operand.value, operand.boundary(inst));
                crossing[usize::from(operand.file)] -= 1;
            }
        }
    }

    fn record_live_in(&mut self, input: Input<'_>, id: BlockId, result: &mut Liveness) {
        let Input { problem, flow } = input;
        let block = &problem.blocks[id];
        let (passage, begins) = (Passage::block(block), start_time(block));
        let first_call = block
            .insts
            .iter()
            .take(if block.calls > 0 { usize::MAX } else { 0 })
            .position(|inst| problem.is_call(inst));
        let of_use = |value: Value, time: Time| {
            let before_call = first_call.is_none_or(|call| (time - begins) as usize <= call);
            Outlook::of_use(
                value,
                problem.values[value].file,
                time - begins,
                flow.blocks[id].depth,
                before_call,
            )
        };
        for parameter in block.parameters.iter().filter(|&parameter| problem.values[parameter].used)
        {
            let outlook = match self.next[parameter] {
                NEVER => find(&self.live, parameter).map(|entry| entry.before(passage)),
                time => Some(of_use(parameter, time)),
            };
            if let Some(outlook) = outlook {
                result.parameters[parameter] = outlook;
                result.ranges.try_set_start(parameter, block.insts.start.early());
            }
        }
        let local_end = problem
            .blocks
            .get(id.index() + 1)
            .map_or(problem.values.end(), |next| next.parameters.start);
        self.next[Run::new(block.parameters.start, local_end)].fill(NEVER);
        if let Some(last) = self.live.last().filter(|last| last.value >= local_end) {
            self.stray = Some(last.value);
        }

        let start = result.lists.end();
        let outer = self.live.partition_point(|entry| entry.value < block.parameters.start);
        let mut passing = &self.live[..outer];
        self.imported.sort_unstable();
        for value in self.imported.drain(..) {
            let skipped = passing.iter().take_while(|entry| entry.value < value).count();
            result.lists.extend(passing[..skipped].iter().map(|entry| entry.before(passage)));
            result.lists.push(of_use(value, core::mem::replace(&mut self.next[value], NEVER)));
            let is_live_out = passing.get(skipped).is_some_and(|entry| entry.value == value);
            passing = &passing[skipped + usize::from(is_live_out)..];
        }
        result.lists.extend(passing.iter().map(|entry| entry.before(passage)));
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
fn merge(live: &mut Vec<Outlook>, spare: &mut Vec<Outlook>, list: &[Outlook], passage: Passage) {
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
fn shorten(list: &mut Vec<Outlook>, problem: &Problem, far: &mut Table<Value, bool>) {
    if list.len() <= SHORT_LIST {
        return;
    }
    far.resize(problem.values.len(), false);
    list.select_nth_unstable_by_key(SHORT_LIST, |entry| (entry.distance(u8::MAX), entry.value));
    list.drain(SHORT_LIST..).for_each(|entry| far[entry.value] = true);
    list.sort_unstable_by_key(|entry| entry.value);
}
