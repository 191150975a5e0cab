//! The part of the liveness walk that lies within one block.

use super::flow::Flow;
use super::liveness::{Liveness, MAX_CROSSING, find};
use super::next_use::{CALL_TICKS, END, NEVER, NextUse, Passage, Time, start_time, use_time};
use super::ranges::Ranges;
use crate::index::Table;
use crate::pipeline::problem::{BlockId, InstId, Operand, Problem, Value};
use alloc::vec::Vec;

/// What a walk reads.
#[derive(Clone, Copy)]
pub(super) struct Input<'a> {
    pub problem: &'a Problem,
    pub flow: &'a Flow,
}

/// The earliest use of a value that the walk has met in the current block.
#[derive(Clone, Copy)]
struct Mark {
    inst: InstId,
    time: Time,
    /// The next use after that instruction.
    after: Time,
}

const UNMET: Mark = Mark { inst: InstId::NONE, time: NEVER, after: NEVER };

/// A count of values for each file, side by side.
type Counts = u64;
const COUNT_BITS: u8 = 21;

#[derive(Default)]
pub(super) struct Uses {
    marks: Table<Value, Mark>,
    /// Values of earlier blocks that the current one uses.
    imported: Vec<Value>,
    /// When the block's first call begins.
    first_call: Time,
}

impl Uses {
    pub fn reset(&mut self, problem: &Problem) {
        self.marks.reset(problem.values.len(), UNMET);
    }

    /// Goes through the instructions from the last, after which `live_out` is live.
    #[inline]
    pub fn walk<const FINAL: bool>(
        &mut self,
        input: Input<'_>,
        id: BlockId,
        live_out: &[NextUse],
        result: &mut Liveness,
    ) {
        let problem = input.problem;
        let (block, depth) = (&problem.blocks[id], input.flow.blocks[id].depth);
        let leaves =
            |value| find(live_out, value).map_or(NEVER, |entry| END + entry.distance(depth));
        let counted = if FINAL && block.calls > 0 { live_out } else { &[] };
        let mut live =
            counted.iter().fold(0, |counts: Counts, entry| counts.wrapping_add(one(entry.file)));
        let (mut now, marks) = (END, self.marks.as_mut_slice());
        let delay = problem.tuning.fixed_use_ticks;
        self.first_call = NEVER;
        for (inst, lowered) in block.insts.iter().zip(&problem.insts[block.insts]).rev() {
            let is_call = problem
                .reserved
                .get(lowered.reserved.index())
                .is_some_and(|reserved| reserved.is_call);
            now -= if is_call { CALL_TICKS + 1 } else { 1 };
            let mut ending: Counts = 0;
            for (operand, next_use) in problem.operands[lowered.operands]
                .iter()
                .zip(&mut result.next_use[lowered.operands])
            {
                let Some(mark) = marks.get_mut(operand.value.index()) else { continue };
                let is_new = !mark.inst.is_some();
                let after = match is_new {
                    true if FINAL => leaves(operand.value),
                    false if mark.inst == inst => mark.after,
                    _ => mark.time,
                };
                *next_use = after;
                if operand.is_use() {
                    *mark = Mark { inst, time: use_time(operand, now, delay), after };
                    if is_new && operand.value < block.parameters.start {
                        self.imported.push(operand.value);
                    }
                    if FINAL && after == NEVER {
                        ending += if is_new { one(operand.file) } else { 0 };
                        result.ranges.end_at(operand.value, operand.boundary(inst), is_new);
                    }
                } else if FINAL && operand.is_def() {
                    live = live.wrapping_sub(if after == NEVER { 0 } else { one(operand.file) });
                    begin_range(operand, inst, after, &mut result.ranges);
                }
            }
            if is_call {
                self.first_call = now;
                let count = |file: u8| {
                    ((live >> (file * COUNT_BITS)) % (1 << COUNT_BITS)).min(MAX_CROSSING as u64)
                        as u8
                };
                result.crossings.extend(FINAL.then(|| (id, [0, 1, 2].map(count))));
            }
            live = live.wrapping_add(ending);
        }
        if FINAL {
            block.parameters.iter().for_each(|parameter| {
                result.ranges.try_set_start(parameter, block.insts.start.early())
            });
        }
    }

    /// Appends what is live at the head of the block to the lists, and forgets the block.
    #[inline]
    pub fn finish(
        &mut self,
        input: Input<'_>,
        id: BlockId,
        live_out: &[NextUse],
        result: &mut Liveness,
    ) {
        let Input { problem, flow } = input;
        let (block, depth) = (&problem.blocks[id], flow.blocks[id].depth);
        let (passage, begins, first_call) =
            (Passage::block(block), start_time(block), self.first_call);
        let of_use = |value: Value, time: Time| {
            NextUse::of_use(
                value,
                problem.values[value].file,
                time - begins,
                depth,
                time <= first_call,
            )
        };
        for parameter in block.parameters.iter().filter(|&parameter| problem.values[parameter].used)
        {
            let outlook = match self.marks[parameter].time {
                NEVER => find(live_out, parameter).map(|entry| entry.before(passage)),
                time => Some(of_use(parameter, time)),
            };
            if let Some(outlook) = outlook {
                result.parameters[parameter] = outlook;
            }
        }
        self.marks[problem.values_of(id)].fill(UNMET);
        let local =
            live_out.iter().rev().take_while(|entry| entry.value >= block.parameters.start).count();
        let mut passing = &live_out[..live_out.len() - local];
        self.imported.sort_unstable();
        for value in self.imported.drain(..) {
            while let [first, rest @ ..] = passing
                && first.value <= value
            {
                if first.value < value {
                    result.lists.push(first.before(passage));
                }
                passing = rest;
            }
            result
                .lists
                .push(of_use(value, core::mem::replace(&mut self.marks[value], UNMET).time));
        }
        result.lists.extend(passing.iter().map(|entry| entry.before(passage)));
    }
}

#[inline]
fn one(file: u8) -> Counts {
    1 << (file * COUNT_BITS)
}

#[inline]
fn begin_range(def: &Operand, inst: InstId, next_use: Time, ranges: &mut Ranges) {
    if next_use == NEVER {
        ranges.prepend(def.value, def.boundary(inst), inst.next().early());
    } else {
        ranges.set_start(def.value, def.boundary(inst));
    }
}
