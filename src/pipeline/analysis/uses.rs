//! Goes through the instructions from the last, for next uses, live ranges and register pressure.
//!
//! A value's range is *open* while the pass is within it. It opens at a last use or at the end of a
//! block, and closes at the definition or at the head of a block. Between two blocks, only the values
//! on which their liveness rows differ are visited.

use super::liveness::{columns_in, insert, remove};
use super::next_use::{LATER, NEVER, Time, duration};
use super::ranges::Ranges;
use super::{Flow, Liveness, Owners};
use crate::index::Table;
use crate::pipeline::problem::{BlockId, Constraint, InstId, OperandId, Point, Problem, Value};
use alloc::vec::Vec;

/// The most live values of one file that are told apart.
pub(crate) const MAX_PRESSURE: usize = 32;
/// Ranges for each instruction and argument, after which they run on across holes. That is safe: it
/// only keeps some values from sharing a place.
const RANGES_PER_INST: usize = 16;

/// What the pass knows of one value.
#[derive(Clone, Copy)]
struct State {
    /// Where its open range ends; `NONE` if it has none.
    end: Point,
    /// The earliest instruction met so far that uses it, the time of that use, and of the next.
    inst: InstId,
    time: Time,
    after: Time,
}

#[derive(Default)]
pub(crate) struct Uses {
    /// When each operand's value is next used after its instruction.
    pub next: Table<OperandId, Time>,
    /// By file and count: how often that many values live across a call, and at how many calls.
    pub across_calls: Vec<[(f32, u32); 3]>,
    /// No value seems to be live where it is not.
    pub is_exact: bool,
    states: Table<Value, State>,
    /// The columns with open ranges, and how many ranges of each file are open.
    open: Vec<u64>,
    counts: [u32; 3],
    owners: Owners,
}

impl Uses {
    pub(super) fn compute(
        &mut self,
        problem: &Problem,
        flow: &Flow,
        liveness: &Liveness,
        ranges: &mut Ranges<Point>,
    ) {
        self.reset(problem, liveness);
        ranges.reset(problem.values.len());
        let budget =
            ranges.all.len() + RANGES_PER_INST * (problem.insts.len() + problem.arguments.len());
        for id in problem.blocks.ids().rev() {
            let block = &problem.blocks[id];
            let holes = (ranges.all.len() < budget).then_some(&mut *ranges);
            self.cross_border(problem, liveness.live_out(id), block.insts.end.early(), holes);
            self.walk(problem, id, flow.frequency(id), ranges);
            for parameter in block.parameters.iter().filter(|&value| problem.values[value].used) {
                let end = core::mem::replace(&mut self.states[parameter].end, Point::NONE);
                ranges.set_first(parameter, block.insts.start.early(), end);
                self.counts[usize::from(problem.values[parameter].file)] -= 1;
            }
            for first in &problem.first_uses[block.first_uses] {
                insert(&mut self.open, liveness.columns.of(first.value));
            }
            for global in liveness.columns.defined_in(id) {
                remove(&mut self.open, global.column);
                self.owners.undo(global);
            }
        }
        self.is_exact = ranges.all.len() < budget && !liveness.columns.has_untracked;
        debug_assert_eq!(self.counts, [0; 3], "every range is closed by a definition");
    }

    fn reset(&mut self, problem: &Problem, Liveness { columns, .. }: &Liveness) {
        let unmet = State { end: Point::NONE, inst: InstId::NONE, time: NEVER, after: NEVER };
        self.next.reset(problem.operands.len(), NEVER);
        self.across_calls.clear();
        self.across_calls.resize(MAX_PRESSURE + 1, [(0.0, 0); 3]);
        self.states.reset(problem.values.len(), unmet);
        self.open.clear();
        self.open.resize(columns.width().div_ceil(64), 0);
        self.counts = [0; 3];
        self.owners.start_at_end(columns);
        if columns.has_untracked {
            for value in problem.values.ids().filter(|&value| columns.is_untracked(value)) {
                self.states[value].end =
                    problem.blocks[columns.last_blocks[value]].insts.end.early();
                self.counts[usize::from(problem.values[value].file)] += 1;
            }
        }
    }

    /// Steps from the head of one block to the end of the one before it, both at `point`.
    #[inline]
    fn cross_border(
        &mut self,
        problem: &Problem,
        live_out: &[u64],
        point: Point,
        mut holes: Option<&mut Ranges<Point>>,
    ) {
        let Self { states, open, counts, owners, .. } = self;
        for (index, (open, &live)) in open.iter_mut().zip(live_out).enumerate() {
            for value in columns_in(index, live & !*open).map(|column| owners.values[column]) {
                states[value].end = point;
                counts[usize::from(problem.values[value].file)] += 1;
            }
            *open |= live;
            let Some(ranges) = &mut holes else { continue };
            for value in columns_in(index, *open & !live).map(|column| owners.values[column]) {
                ranges.insert(
                    value,
                    point,
                    core::mem::replace(&mut states[value].end, Point::NONE),
                );
                counts[usize::from(problem.values[value].file)] -= 1;
            }
            *open = live;
        }
    }

    #[inline]
    fn walk(&mut self, problem: &Problem, id: BlockId, frequency: f32, ranges: &mut Ranges<Point>) {
        let (block, tuning) = (&problem.blocks[id], &problem.tuning);
        let (mut now, states) = (duration(block, tuning), self.states.as_mut_slice());
        for (inst, lowered) in block.insts.iter().zip(&problem.insts[block.insts]).rev() {
            let is_call = lowered.reserved.is_some() && problem.reserved[lowered.reserved].is_call;
            now -= 1 + if is_call { tuning.call_ticks } else { 0 };
            let mut crossing = self.counts;
            let operands = problem.operands[lowered.operands].iter();
            for (operand, next) in operands.zip(&mut self.next[lowered.operands]) {
                let Some(state) = states.get_mut(operand.value.index()) else { continue };
                let (file, is_open) = (usize::from(operand.file), state.end.is_some());
                *next = if is_open { LATER } else { NEVER };
                *next = if state.inst < block.insts.end { state.time } else { *next };
                *next = if state.inst == inst { state.after } else { *next };
                if operand.is_use() {
                    let is_fixed = matches!(operand.constraint, Constraint::Fixed(_));
                    let time = now + u32::from(is_fixed) * tuning.fixed_use_ticks;
                    let boundary = operand.boundary(inst);
                    let end = if is_open { state.end.max(boundary) } else { boundary };
                    *state = State { end, inst, time, after: *next };
                    self.counts[file] += u32::from(!is_open);
                } else if operand.is_def() {
                    // A dead definition needs a place too, while its instruction runs.
                    let end = if is_open { state.end } else { inst.next().early() };
                    ranges.set_first(operand.value, operand.boundary(inst), end);
                    self.counts[file] -= u32::from(is_open);
                    crossing[file] -= u32::from(is_open);
                }
            }
            for (file, count) in crossing.into_iter().enumerate().filter(|_| is_call) {
                let (runs, calls) = &mut self.across_calls[MAX_PRESSURE.min(count as usize)][file];
                (*runs, *calls) = (*runs + frequency, *calls + 1);
            }
        }
    }
}
