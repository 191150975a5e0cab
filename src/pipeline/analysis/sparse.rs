//! Liveness for the values that the dense tables have no column for.
//!
//! A table pays for a value in every block from its definition to its last use. Generated code has
//! thousands of values that span most of the function, but are live in only two blocks: a test, and
//! its exit far below. So here a search goes up from the uses to the definition, and visits only the
//! blocks where a value is live (path exploration; Brandner et al., 2011). It takes 64 values at once,
//! a bit for each, and keeps only the places where a value's liveness changes.
//!
//! ```text
//! block        0 (defines a)   1           2 (reads a)
//! side         head  end       head  end   head  end
//! a is live    no    yes       no    no    yes   no
//! changes            x         x           x     x
//! ```
//!
//! Thousands of values that really are live throughout would make even that quadratic. Past a budget,
//! a value counts as live in all of its extent. That is safe, and close to the truth for those.

use super::Columns;
use crate::index::{Table, define_index};
use crate::machine::members;
use crate::pipeline::problem::{BlockId, Budget, Problem, Value};
use alloc::collections::BinaryHeap;
use alloc::vec::Vec;

/// Edges followed and changes found, for each unit of the function's size. The searches get this
/// many in common, and as many again in equal shares, so that no long one starves the short ones.
const STEPS: usize = 8;
const BATCH: usize = u64::BITS as usize;

define_index! {
    /// The head or the end of a block.
    Side(u32)
}

impl Side {
    pub fn head(block: BlockId) -> Self {
        Self::new(2 * block.index())
    }

    pub fn end(block: BlockId) -> Self {
        Self::head(block).next()
    }

    fn block(self) -> BlockId {
        BlockId::new(self.index() / 2)
    }
}

#[derive(Default)]
pub(super) struct SparseLiveness {
    /// Sorted. Each value has an even number: where it begins to be live, and where it no longer is.
    changes: Vec<(Value, Side)>,
    /// The values that are live either at the end of a block or at the head of the next, but not at
    /// both. Sorted by that block.
    pub borders: Vec<(BlockId, Value)>,
    /// Some value counts as live where it is not.
    pub is_approximate: bool,
}

impl SparseLiveness {
    #[cold]
    pub fn is_live(&self, value: Value, side: Side) -> bool {
        self.changes.partition_point(|&change| change <= (value, side)) % 2 == 1
    }

    pub fn compute(&mut self, problem: &Problem, columns: &Columns) {
        *self = Self::default();
        if !columns.has_sparse {
            return;
        }
        let uses = sparse_uses(problem, columns);
        let by_value: Vec<_> = uses.chunk_by(|one, next| one.0 == next.0).collect();
        let mut search = Search::new(problem);
        let share = search.steps / by_value.len().div_ceil(BATCH);
        for batch in by_value.chunks(BATCH) {
            let known = self.changes.len();
            search.steps += share;
            if search.run(batch, &mut self.changes).is_none() {
                self.changes.truncate(known);
                batch.iter().for_each(|uses| self.cover_extent(problem, columns, uses[0].0));
            }
        }
        self.changes.sort_unstable();
        let at_heads = self.changes.iter().filter(|(_, side)| *side == Side::head(side.block()));
        self.borders.extend(at_heads.map(|&(value, side)| (side.block().previous(), value)));
        self.borders.sort_unstable();
    }

    fn cover_extent(&mut self, problem: &Problem, columns: &Columns, value: Value) {
        problem.exceeded.note(Budget::Liveness);
        self.is_approximate = true;
        self.changes.push((value, Side::end(problem.values[value].block)));
        self.changes.push((value, Side::end(columns.last_blocks[value]).next()));
    }
}

/// The sides at which the values without a column must be live for their own blocks' sake. Sorted.
fn sparse_uses(problem: &Problem, columns: &Columns) -> Vec<(Value, Side)> {
    let reads = problem.first_uses.iter();
    let reads = reads.filter(|first| problem.values[first.value].block != first.block);
    let mut uses: Vec<_> = (reads.map(|first| (first.value, Side::head(first.block))))
        .chain(problem.passed().map(|(argument, sender)| (argument, Side::end(sender))))
        .filter(|&(value, _)| columns.is_sparse(value))
        .collect();
    uses.sort_unstable();
    uses
}

/// The search for one batch of values. Bit `n` of each word is for the batch's value `n`.
struct Search<'a> {
    problem: &'a Problem,
    live: Table<Side, u64>,
    defined: Table<BlockId, u64>,
    /// The sides where any bit is set.
    visited: Vec<Side>,
    /// The blocks whose ends have gained bits. The last goes first, so that the values move together.
    pending: BinaryHeap<BlockId>,
    steps: usize,
}

impl<'a> Search<'a> {
    fn new(problem: &'a Problem) -> Self {
        let (mut live, mut defined) = (Table::default(), Table::default());
        // The last side stands for the head of a block after the last.
        live.reset(2 * problem.blocks.len() + 1, 0);
        defined.reset(problem.blocks.len(), 0);
        let steps = STEPS * problem.size();
        Self { problem, live, defined, visited: Vec::new(), pending: BinaryHeap::new(), steps }
    }

    /// `batch` has the uses of each value. Returns `None` if the steps run out.
    fn run(&mut self, batch: &[&[(Value, Side)]], changes: &mut Vec<(Value, Side)>) -> Option<()> {
        let homes = batch.iter().map(|uses| self.problem.values[uses[0].0].block);
        homes.clone().enumerate().for_each(|(bit, home)| self.defined[home] |= 1 << bit);
        let outcome = self.explore(batch).and_then(|()| self.list_changes(batch, changes));
        homes.for_each(|home| self.defined[home] = 0);
        self.visited.drain(..).for_each(|side| self.live[side] = 0);
        self.pending.clear();
        outcome
    }

    fn explore(&mut self, batch: &[&[(Value, Side)]]) -> Option<()> {
        for (bit, uses) in batch.iter().enumerate() {
            for &(_, side) in *uses {
                match side.block() {
                    block if side == Side::head(block) => self.reach_head(block, 1 << bit)?,
                    block => self.reach_end(block, 1 << bit),
                }
            }
        }
        while let Some(block) = self.pending.pop() {
            self.reach_head(block, self.live[Side::end(block)] & !self.defined[block])?;
        }
        Some(())
    }

    fn reach_head(&mut self, block: BlockId, values: u64) -> Option<()> {
        if self.mark(Side::head(block), values) {
            for &edge in self.problem.predecessors(block) {
                self.steps = self.steps.checked_sub(1)?;
                self.reach_end(self.problem.edges[edge].from, values);
            }
        }
        Some(())
    }

    fn reach_end(&mut self, block: BlockId, values: u64) {
        if self.mark(Side::end(block), values) {
            self.pending.push(block);
        }
    }

    /// Returns whether any of the values is new there.
    fn mark(&mut self, side: Side, values: u64) -> bool {
        let before = self.live[side];
        if before == 0 && values != 0 {
            self.visited.push(side);
        }
        self.live[side] |= values;
        values & !before != 0
    }

    /// A value is never live at the entry's head, so each visited side has one before it.
    fn list_changes(
        &mut self,
        batch: &[&[(Value, Side)]],
        changes: &mut Vec<(Value, Side)>,
    ) -> Option<()> {
        for &side in &self.visited {
            let beginning = self.live[side] & !self.live[side.previous()];
            let ending = self.live[side] & !self.live[side.next()];
            for (values, side) in [(beginning, side), (ending, side.next())] {
                self.steps = self.steps.checked_sub(values.count_ones() as usize)?;
                changes.extend(members(values).map(|bit| (batch[usize::from(bit)][0].0, side)));
            }
        }
        Some(())
    }
}
