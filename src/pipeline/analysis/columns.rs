//! Numbers the values that cross edges, so that a set of them is a short, dense row.
//!
//! Liveness and next uses are tables with a row for each block. A column for each value would make
//! them quadratic, so values share columns. A value's *extent* is the blocks from its definition to
//! its last use, and on to the end of any loop that could lead back to that use. It is live nowhere
//! else, so values whose extents are disjoint can take turns, as in a linear scan:
//!
//! ```text
//! block       0  1  2  3  4
//! column 0    a  a  a  c  c
//! column 1       b  b  b
//! ```
//!
//! The tables still have a budget. A value that gets no column within it is left to `sparse`.

use super::Flow;
use crate::index::{Run, Table, define_index};
use crate::pipeline::problem::{BlockId, ListId, Problem, Value};
use alloc::vec::Vec;
use core::hint::select_unpredictable;

define_index! {
    /// A column of the tables. `NONE` is for a value that never leaves its block.
    Column(u32)
}

impl Column {
    const SPARSE: Self = Self::new(Self::NONE.index() - 1);
}

/// The cells that the tables may have for each instruction and argument. Liveness takes a bit for
/// a cell, and a next use four bytes.
const LIVENESS_CELLS: usize = 512;
const NEXT_USE_CELLS: usize = 48;

/// A value that has a column, or is left to `sparse`.
#[derive(Clone, Copy)]
pub(super) struct Global {
    pub value: Value,
    pub column: Column,
    /// The value that had the column before.
    previous: Value,
    /// The next value whose extent ends in the same block.
    next_ending: ListId,
}

#[derive(Default)]
pub(crate) struct Columns {
    of_value: Table<Value, Column>,
    /// The last block of each value's extent; `NONE` if it never leaves its own.
    pub last_blocks: Table<Value, BlockId>,
    /// In order of definition.
    pub(super) globals: Table<ListId, Global>,
    of_block: Table<BlockId, Run<ListId>>,
    /// The last value to take each column. Its length is the width of the liveness table.
    last_owners: Vec<Value>,
    /// Only the columns below this have next uses.
    pub(super) next_use_limit: usize,
    limit: usize,
    pub(super) has_sparse: bool,
    /// The state of the scan: a bit for each column in use, the first extent to end in each block,
    /// and the headers whose loops are open.
    taken: Vec<u64>,
    endings: Table<BlockId, ListId>,
    open_headers: Vec<BlockId>,
}

impl Columns {
    pub fn of(&self, value: Value) -> Column {
        self.of_value[value]
    }

    pub fn is_global(&self, value: Value) -> bool {
        self.of_value[value].is_some()
    }

    pub fn is_sparse(&self, value: Value) -> bool {
        self.of_value[value] == Column::SPARSE
    }

    /// The blocks outside which a value is not live.
    pub fn extent(&self, problem: &Problem, value: Value) -> Run<BlockId> {
        let home = problem.values[value].block;
        Run::new(home, if self.is_global(value) { self.last_blocks[value] } else { home }.next())
    }

    pub fn width(&self) -> usize {
        self.last_owners.len()
    }

    pub(super) fn defined_in(&self, block: BlockId) -> &[Global] {
        &self.globals[self.of_block[block]]
    }

    /// Unless the tables are `dense`, no value gets a column.
    pub(super) fn assign(&mut self, problem: &Problem, flow: &Flow, dense: bool) {
        // A row is written for each block and read for each edge.
        let rows = problem.blocks.len() + problem.edges.len();
        let size = problem.size();
        self.limit = if dense { LIVENESS_CELLS * size / rows } else { 0 };
        self.next_use_limit = NEXT_USE_CELLS * size / rows;
        self.find_last_uses(problem);
        self.of_value.reset(problem.values.len(), Column::NONE);
        self.endings.reset(problem.blocks.len(), ListId::NONE);
        self.of_block.clear();
        self.last_owners.clear();
        self.taken.clear();
        self.open_headers.clear();
        self.has_sparse = false;
        self.globals.clear();
        for block in problem.blocks.ids() {
            let start = self.globals.end();
            for value in problem.values_of(block).iter() {
                if self.last_blocks[value].is_some() {
                    self.begin_extent(value, block);
                }
            }
            self.of_block.push(Run::new(start, self.globals.end()));
            self.end_extents(problem, flow, block);
        }
    }

    fn find_last_uses(&mut self, problem: &Problem) {
        self.last_blocks.clear();
        self.last_blocks.extend(problem.values.iter().map(|info| {
            select_unpredictable(info.last_block > info.block, info.last_block, BlockId::NONE)
        }));
        for (argument, sender) in problem.passed() {
            let last = &mut self.last_blocks[argument];
            *last = select_unpredictable(last.is_some(), sender.max(*last), sender);
        }
    }

    fn begin_extent(&mut self, value: Value, block: BlockId) {
        let last = self.last_blocks[value];
        let mut column = self.lowest_free(0);
        // Only the low columns have next uses, and the short-lived values of a hot loop need those most.
        // So a long-lived value may take only the lower half of them. It counts as long-lived if it
        // spans more blocks than there are such columns, since a block needs about one new column.
        if column >= self.next_use_limit / 2 && last.index() - block.index() > self.next_use_limit {
            column = self.lowest_free(self.next_use_limit);
        }
        let (column, previous) = if column < self.limit {
            if column >= self.width() {
                self.last_owners.resize(column + 1, Value::NONE);
                self.taken.resize(column / 64 + 1, 0);
            }
            self.taken[column / 64] |= 1 << (column % 64);
            (Column::new(column), core::mem::replace(&mut self.last_owners[column], value))
        } else {
            self.has_sparse = true;
            (Column::SPARSE, Value::NONE)
        };
        self.of_value[value] = column;
        let next_ending = self.endings[last];
        self.endings[last] = self.globals.push(Global { value, column, previous, next_ending });
    }

    fn lowest_free(&self, from: usize) -> usize {
        let mut skipped = (1 << (from % 64)) - 1;
        for (index, word) in self.taken.iter().enumerate().skip(from / 64) {
            if word | skipped != u64::MAX {
                return 64 * index + (word | skipped).trailing_ones() as usize;
            }
            skipped = 0;
        }
        from.max(64 * self.taken.len())
    }

    /// Frees the columns of the values whose last use is in `block`, or extends them to the end of
    /// the outermost open loop that began after their definition.
    fn end_extents(&mut self, problem: &Problem, flow: &Flow, block: BlockId) {
        if flow.blocks[block].is_header {
            self.open_headers.push(block);
        }
        while self
            .open_headers
            .pop_if(|header| flow.blocks[*header].span_end == block.next())
            .is_some()
        {}
        let mut id = self.endings[block];
        while let Some(&Global { value, column, next_ending, .. }) = self.globals.get(id.index()) {
            let home = problem.values[value].block;
            let outer = self.open_headers.partition_point(|&header| header <= home);
            if let Some(&header) = self.open_headers.get(outer) {
                let last = Run::new(header, flow.blocks[header].span_end).last();
                self.last_blocks[value] = last;
                self.globals[id].next_ending = core::mem::replace(&mut self.endings[last], id);
            } else if let Some(word) = self.taken.get_mut(column.index() / 64) {
                *word &= !(1 << (column.index() % 64));
            }
            id = next_ending;
        }
    }
}

/// The value that has each column in one block, for a pass that visits the blocks in either order.
#[derive(Default)]
pub(crate) struct Owners {
    pub values: Vec<Value>,
    /// How many globals have taken their columns.
    defined: usize,
}

impl Owners {
    pub fn start(&mut self, columns: &Columns) {
        self.values.resize(columns.width(), Value::NONE);
        self.defined = 0;
    }

    /// Moves forward to `block`.
    pub fn advance(&mut self, columns: &Columns, block: BlockId) {
        let end = columns.of_block[block].end;
        for global in &columns.globals[Run::new(ListId::new(self.defined), end)] {
            if let Some(owner) = self.values.get_mut(global.column.index()) {
                *owner = global.value;
            }
        }
        self.defined = end.index();
    }

    pub(super) fn start_at_end(&mut self, columns: &Columns) {
        self.values.clone_from(&columns.last_owners);
    }

    /// Moves backward past a definition.
    pub(super) fn undo(&mut self, global: &Global) {
        if let Some(owner) = self.values.get_mut(global.column.index()) {
            *owner = global.previous;
        }
    }
}
