//! How soon each live value is needed, from the head of each block.
//!
//! Time is counted in *ticks*: one for an instruction, and many more for a call, which is where most
//! values lose their registers. Across branches, the least distance would rank a use on a rare path
//! with one on the common path. So the table holds an expectation instead, the *urgency*:
//!
//! ```text
//! urgency = Σ over paths: chance of the path × 2^(-ticks to its first use / HALF_LIFE)
//! ```
//!
//! A certain use right here has urgency 1. One that is 64 ticks away has 1/2, and so has one right
//! here on half of the paths. The sum is linear, so a block's row is a weighted sum of its
//! successors' rows. It reads in two ways: its logarithm is a distance, to rank victims by, and it
//! is itself roughly the chance of a use before the value is evicted.
//!
//! The rows have a budget. A value without a column in them counts as needed last.

use super::{Columns, Flow};
use crate::heuristics::Heuristic;
use crate::index::{Run, Table};
use crate::pipeline::problem::tuning::{HALF_LIFE, LOOP_EXIT_TICKS};
use crate::pipeline::problem::{Block, BlockId, Budget, EdgeId, FirstUse, Problem, Tuning, Value};
use alloc::vec::Vec;

/// A positive float's bits are close to its logarithm, with 23 of them below the point. So this
/// many make one tick.
const BITS_PER_TICK: u32 = (1 << 23) / HALF_LIFE;
/// The longest distance told apart. It keeps products of urgencies normal numbers, which are fast.
const HORIZON: u32 = 48 * HALF_LIFE;
/// Rows are padded to a multiple of this many columns, which the compiler turns into vectors.
const CHUNK: usize = 8;

/// Ticks since the head of a block.
pub(crate) type Time = u32;
/// The next use of a value that has none.
pub(crate) const NEVER: Time = Time::MAX;
/// The next use is in another block.
pub(crate) const LATER: Time = NEVER - 1;

/// When a block ends.
pub(crate) fn duration(block: &Block, tuning: &Tuning) -> Time {
    block.insts.len() as u32 + block.calls * tuning.call_ticks
}

/// When a first use counts as needing its value.
pub(crate) fn time_of(first: &FirstUse, tuning: &Tuning) -> Time {
    first.insts
        + first.calls * tuning.call_ticks
        + u32::from(first.is_fixed && Heuristic::FixedUsesLater.applies()) * tuning.fixed_use_ticks
}

/// The urgency of a use that is certain, and `ticks` away.
pub(crate) fn urgency_after(ticks: u32) -> f32 {
    f32::from_bits(1f32.to_bits() - ticks.min(HORIZON) * BITS_PER_TICK)
}

/// The inverse of `urgency_after`.
pub(crate) fn distance(urgency: f32) -> u32 {
    (1f32.to_bits().saturating_sub(urgency.to_bits()) / BITS_PER_TICK).min(HORIZON)
}

#[derive(Default)]
pub(crate) struct NextUses {
    /// Columns in a row.
    width: usize,
    /// A row for the head of each block. What it says of a dead value means nothing.
    rows: Vec<f32>,
    /// The urgency of each parameter at the head of its block.
    parameters: Table<Value, f32>,
    row: Vec<f32>,
}

impl NextUses {
    pub fn row(&self, block: BlockId) -> &[f32] {
        &self.rows[block.index() * self.width..][..self.width]
    }

    pub fn of_parameter(&self, parameter: Value) -> f32 {
        self.parameters[parameter]
    }

    /// Makes `row` the urgencies at the end of `block`.
    pub fn at_exit(
        &self,
        problem: &Problem,
        flow: &Flow,
        columns: &Columns,
        block: BlockId,
        row: &mut Vec<f32>,
    ) {
        row.resize(self.width, 0.0);
        let (successors, row) = (problem.blocks[block].successors, row.as_mut_slice());
        if successors.is_empty() {
            row.fill(0.0);
        }
        for edge in successors.iter() {
            let (weight, target) = (weight(problem, flow, edge), self.row(problem.edges[edge].to));
            if edge == successors.start {
                combine(row, target, |_, term| weight * term);
            } else {
                combine(row, target, |sum, term| sum + weight * term);
            }
            // An argument is needed as soon as its parameter is.
            for (parameter, argument) in problem.bindings(edge) {
                if let Some(sum) = row.get_mut(columns.of(argument).index()) {
                    *sum += weight * self.parameters[parameter];
                }
            }
        }
    }

    /// Takes every use to be far away.
    pub(super) fn reset(&mut self, problem: &Problem) {
        self.width = 0;
        self.parameters.reset(problem.values.len(), 0.0);
    }

    pub(super) fn compute(&mut self, problem: &Problem, flow: &Flow, columns: &Columns) {
        self.width = columns.width().min(columns.next_use_limit).next_multiple_of(CHUNK);
        if columns.width() > self.width || columns.has_sparse {
            problem.exceeded.note(Budget::NextUses);
        }
        self.rows.resize(problem.blocks.len() * self.width, 0.0);
        // No other row is read before it is written.
        for header in &flow.headers {
            self.rows[header.index() * self.width..][..self.width].fill(0.0);
        }

        // A loop is passed twice, so that its backward edges see the first trip.
        let mut end = problem.blocks.end();
        for &span in flow.spans.iter().rev() {
            self.pass(problem, flow, columns, Run::new(span.start, end));
            end = span.end;
        }
        self.pass(problem, flow, columns, Run::new(BlockId::new(0), end));
    }

    fn pass(&mut self, problem: &Problem, flow: &Flow, columns: &Columns, blocks: Run<BlockId>) {
        let mut exit = core::mem::take(&mut self.row);
        for id in blocks.iter().rev() {
            self.at_exit(problem, flow, columns, id, &mut exit);
            let block = &problem.blocks[id];
            let row = &mut self.rows[id.index() * self.width..][..self.width];
            let (decay, least) =
                (urgency_after(duration(block, &problem.tuning)), urgency_after(HORIZON));
            combine(row, &exit, |_, end| if end * decay > least { end * decay } else { least });
            for first in &problem.first_uses[block.first_uses] {
                let urgency = urgency_after(time_of(first, &problem.tuning));
                match row.get_mut(columns.of(first.value).index()) {
                    Some(cell) => *cell = urgency,
                    None if first.value >= block.parameters.start => {
                        self.parameters[first.value] = urgency
                    }
                    None => {}
                }
            }
            // Before this block, the columns of its own values belong to others.
            for global in columns.defined_in(id) {
                if let Some(cell) = row.get_mut(global.column.index()) {
                    self.parameters[global.value] = core::mem::take(cell);
                }
            }
        }
        self.row = exit;
    }
}

/// Updates each cell of `row` from itself and the same cell of `other`.
fn combine(row: &mut [f32], other: &[f32], update: impl Fn(f32, f32) -> f32) {
    // Knowing that the width is whole chunks, the compiler needs no loop for the rest.
    let width = row.len() / CHUNK * CHUNK;
    for (cell, &other) in row[..width].iter_mut().zip(&other[..width]) {
        *cell = update(*cell, other);
    }
}

/// What an edge leaves of the urgencies at its target.
fn weight(problem: &Problem, flow: &Flow, id: EdgeId) -> f32 {
    let edge = &problem.edges[id];
    let (from, to) = (&flow.blocks[edge.from], &flow.blocks[edge.to]);
    // An edge can lead out of one loop and straight into another.
    let leaves_loop = to.depth - u8::from(to.is_header & !edge.is_backward()) < from.depth;
    flow.chance[id]
        * if leaves_loop && Heuristic::LoopExits.applies() {
            urgency_after(LOOP_EXIT_TICKS)
        } else {
            1.0
        }
}
