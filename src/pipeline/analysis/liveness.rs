//! Which values are live at the ends of each block, as rows of bits.
//!
//! One backward pass is exact outside loops. In a reducible loop, whatever is live at the header is
//! live throughout, so a first pass finds the headers' rows and a second finishes the job
//! (Brandner et al., 2011). Only irreducible loops are iterated.

use super::columns::Column;
use super::{Columns, Flow};
use crate::index::Run;
use crate::machine::members;
use crate::pipeline::problem::{BlockId, Problem, Value};
use alloc::vec::Vec;

/// Passes that an irreducible cycle gets, before all the function's values are left untracked.
const MAX_PASSES: usize = 32;

#[derive(Default)]
pub(crate) struct Liveness {
    pub columns: Columns,
    /// Words in a row.
    width: usize,
    /// A row for each block. Its parameters are not live into it; its arguments are live out.
    live_in: Vec<u64>,
    live_out: Vec<u64>,
}

impl Liveness {
    #[inline]
    pub fn live_in(&self, block: BlockId) -> &[u64] {
        &self.live_in[block.index() * self.width..][..self.width]
    }

    #[inline]
    pub(super) fn live_out(&self, block: BlockId) -> &[u64] {
        &self.live_out[block.index() * self.width..][..self.width]
    }

    /// Whether a value that is live out of a predecessor of `block` is live into it.
    #[inline]
    pub fn enters(&self, problem: &Problem, block: BlockId, value: Value) -> bool {
        // Outside its extent, a value's column is another's.
        value < problem.blocks[block].parameters.start
            && block <= self.columns.last_blocks[value]
            && self.test(self.live_in(block), value)
    }

    /// Whether a value whose extent includes `block` is live out of it.
    pub fn leaves(&self, block: BlockId, value: Value) -> bool {
        self.test(self.live_out(block), value)
    }

    #[inline]
    fn test(&self, row: &[u64], value: Value) -> bool {
        let column = self.columns.of(value);
        row.get(column.index() / 64).map_or(column.is_some(), |word| word & mask(column) != 0)
    }

    pub(super) fn compute(&mut self, problem: &Problem, flow: &Flow) {
        for tracks in [true, false] {
            self.columns.assign(problem, flow, tracks);
            self.width = self.columns.width().div_ceil(64);
            for rows in [&mut self.live_in, &mut self.live_out] {
                rows.clear();
                rows.resize(problem.blocks.len() * self.width, 0);
            }
            if self.width == 0 || self.solve(problem, flow) {
                return;
            }
        }
    }

    /// Returns false if some cycle has not settled.
    fn solve(&mut self, problem: &Problem, flow: &Flow) -> bool {
        let mut end = problem.blocks.end();
        for &cycle in flow.cycles.iter().rev() {
            self.pass(problem, Run::new(cycle.start, end));
            if !flow.is_irreducible {
                self.inherit_from_outer_loops(flow, cycle);
                self.pass(problem, cycle);
            } else if (0..MAX_PASSES).all(|_| self.pass(problem, cycle)) {
                return false;
            }
            end = cycle.start;
        }
        self.pass(problem, Run::new(BlockId::new(0), end));
        true
    }

    fn inherit_from_outer_loops(&mut self, flow: &Flow, cycle: Run<BlockId>) {
        for header in cycle.iter().filter(|&block| flow.blocks[block].is_header) {
            let outer = flow.blocks[header].enclosing;
            for word in (0..self.width).filter(|_| outer.is_some()) {
                self.live_in[header.index() * self.width + word] |= self.live_in(outer)[word];
            }
        }
    }

    /// Returns whether any live-out row has grown.
    fn pass(&mut self, problem: &Problem, blocks: Run<BlockId>) -> bool {
        let Self { columns, width, live_in, live_out } = self;
        let (width, mut grown) = (*width, 0);
        for id in blocks.iter().rev() {
            let block = &problem.blocks[id];
            let out = &mut live_out[id.index() * width..][..width];
            for edge in &problem.edges[block.successors] {
                for (word, live) in out.iter_mut().zip(&live_in[edge.to.index() * width..]) {
                    grown |= live & !*word;
                    *word |= live;
                }
                let arguments = problem.arguments[edge.arguments].iter();
                arguments
                    .filter(|value| value.is_some())
                    .for_each(|&value| insert(out, columns.of(value)));
            }
            let row = &mut live_in[id.index() * width..][..width];
            row.iter_mut().zip(out).for_each(|(word, live)| *word |= *live);
            for first in &problem.first_uses[block.first_uses] {
                insert(row, columns.of(first.value));
            }
            columns.defined_in(id).iter().for_each(|global| remove(row, global.column));
        }
        grown != 0
    }
}

/// The columns whose bits are set in the word at `index` of a row.
#[inline]
pub(crate) fn columns_in(index: usize, word: u64) -> impl Iterator<Item = usize> {
    members(word).map(move |bit| 64 * index + usize::from(bit))
}

#[inline]
fn mask(column: Column) -> u64 {
    1 << (column.index() % 64)
}

/// A value with no column lies past the end of every row, and is passed over.
#[inline]
pub(super) fn insert(row: &mut [u64], column: Column) {
    if let Some(word) = row.get_mut(column.index() / 64) {
        *word |= mask(column);
    }
}

#[inline]
pub(super) fn remove(row: &mut [u64], column: Column) {
    if let Some(word) = row.get_mut(column.index() / 64) {
        *word &= !mask(column);
    }
}
