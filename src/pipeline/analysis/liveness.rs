//! Which values are live at the ends of each block, as rows of bits.
//!
//! One backward pass is exact outside loops. In a reducible loop, whatever is live at the header is
//! live throughout, so a first pass finds the headers' rows and a second finishes the job
//! (Brandner et al., 2011). Only irreducible loops are iterated.
//!
//! Rows answer a query by the test of a bit, but take room whether or not a value is live. So they have
//! a budget, and `sparse` answers for the values past it.

use super::columns::Column;
use super::sparse::{Side, SparseLiveness};
use super::{Columns, Flow};
use crate::index::{Run, Table};
use crate::machine::members;
use crate::pipeline::problem::{BlockId, Problem, Value};
use alloc::vec::Vec;

/// Passes that an irreducible loop gets, before all the function's values are left to `sparse`.
const MAX_PASSES: usize = 32;

#[derive(Default)]
pub(crate) struct Liveness {
    pub columns: Columns,
    pub(super) sparse: SparseLiveness,
    /// Words in a row.
    width: usize,
    /// A row for each block. Its parameters are not live into it; its arguments are live out.
    live_in: Vec<u64>,
    live_out: Vec<u64>,
    /// The columns of the values that each block defines.
    pub(super) defined: Vec<u64>,
}

impl Liveness {
    pub fn live_in(&self, block: BlockId) -> &[u64] {
        &self.live_in[block.index() * self.width..][..self.width]
    }

    pub(super) fn live_out(&self, block: BlockId) -> &[u64] {
        &self.live_out[block.index() * self.width..][..self.width]
    }

    pub(super) fn defined_in(&self, block: BlockId) -> &[u64] {
        &self.defined[block.index() * self.width..][..self.width]
    }

    /// Whether a value that is live out of a predecessor of `block` is live into it.
    #[inline(always)]
    pub fn enters(&self, problem: &Problem, block: BlockId, value: Value) -> bool {
        // Outside its extent, a value's column is another's.
        (value < problem.blocks[block].parameters.start)
            & (block <= self.columns.last_blocks[value])
            & self.test(self.live_in(block), value, Side::head(block))
    }

    /// Whether some value may count as live where it is not, because a budget was exceeded.
    pub fn is_approximate(&self) -> bool {
        self.sparse.is_approximate
    }

    /// The values that are live into each block, in order. It takes a step for each block of each
    /// value's extent, so `default` does without it.
    pub fn list(&self, problem: &Problem) -> Table<BlockId, Vec<Value>> {
        let mut lists = Table::default();
        lists.reset(problem.blocks.len(), Vec::new());
        for value in problem.values.ids() {
            let extent = self.columns.extent(problem, value).iter();
            for block in extent.filter(|&block| self.enters(problem, block, value)) {
                lists[block].push(value);
            }
        }
        lists
    }

    #[inline(always)]
    fn test(&self, row: &[u64], value: Value, side: Side) -> bool {
        let column = self.columns.of(value);
        match row.get(column.index() / 64) {
            Some(word) => word & mask(column) != 0,
            None => column.is_some() && self.sparse.is_live(value, side),
        }
    }

    pub(super) fn compute(&mut self, problem: &Problem, flow: &Flow) {
        for dense in [true, false] {
            self.columns.assign(problem, flow, dense);
            self.width = self.columns.width().div_ceil(64);
            for rows in [&mut self.live_in, &mut self.live_out, &mut self.defined] {
                rows.clear();
                rows.resize(problem.blocks.len() * self.width, 0);
            }
            if self.width == 0 || self.solve(problem, flow) {
                break;
            }
        }
        self.sparse.compute(problem, &self.columns);
    }

    /// Enters what each block reads, passes and defines, so that a pass need only follow edges.
    fn seed(&mut self, problem: &Problem) {
        let Self { columns, width, live_in, live_out, defined, .. } = self;
        let insert = |rows: &mut [u64], block: BlockId, column: Column| {
            // A value with no column lies past the end of every row.
            if column.index() / 64 < *width {
                rows[block.index() * *width + column.index() / 64] |= mask(column);
            }
        };
        for first in problem.first_uses.iter() {
            insert(live_in, first.block, columns.of(first.value));
        }
        for (argument, sender) in problem.passed() {
            insert(live_out, sender, columns.of(argument));
        }
        for global in columns.globals.iter() {
            insert(defined, problem.values[global.value].block, global.column);
        }
        for ((live, out), defined) in live_in.iter_mut().zip(&*live_out).zip(&*defined) {
            *live = (*live | out) & !defined;
        }
    }

    /// Returns false if some loop has not settled.
    fn solve(&mut self, problem: &Problem, flow: &Flow) -> bool {
        self.seed(problem);
        let mut end = problem.blocks.end();
        for &span in flow.spans.iter().rev() {
            self.pass(problem, Run::new(span.start, end));
            if !flow.is_irreducible {
                self.inherit_from_outer_loops(flow, span);
                self.pass(problem, span);
            } else if (0..MAX_PASSES).all(|_| self.pass(problem, span)) {
                return false;
            }
            end = span.start;
        }
        self.pass(problem, Run::new(BlockId::new(0), end));
        true
    }

    fn inherit_from_outer_loops(&mut self, flow: &Flow, span: Run<BlockId>) {
        for header in span.iter().filter(|&block| flow.blocks[block].is_header) {
            let outer = flow.blocks[header].enclosing;
            for word in (0..self.width).filter(|_| outer.is_some()) {
                self.live_in[header.index() * self.width + word] |= self.live_in(outer)[word];
            }
        }
    }

    /// Returns whether any live-out row has grown.
    fn pass(&mut self, problem: &Problem, blocks: Run<BlockId>) -> bool {
        let (width, mut grown) = (self.width, 0);
        let live_in = self.live_in.as_mut_slice();
        let (live_out, defined) =
            (&mut self.live_out[..live_in.len()], &self.defined[..live_in.len()]);
        for edge in problem.edges[problem.edges_from(blocks)].iter().rev() {
            let (from, to) = (edge.from.index() * width, edge.to.index() * width);
            for word in 0..width {
                let live = live_in[to + word];
                grown |= live & !live_out[from + word];
                live_out[from + word] |= live;
                live_in[from + word] |= live & !defined[from + word];
            }
        }
        grown != 0
    }
}

/// The columns whose bits are set in the word at `index` of a row.
pub(crate) fn columns_in(index: usize, word: u64) -> impl Iterator<Item = usize> {
    members(word).map(move |bit| 64 * index + usize::from(bit))
}

fn mask(column: Column) -> u64 {
    1 << (column.index() % 64)
}
