//! Dominators. The usual function never needs them: liveness alone shows broken SSA.

use crate::index::Table;
use crate::problem::{BlockId, InstId, Problem, Value};

/// Every use that its value's definition does not dominate.
pub(super) fn undominated_uses(problem: &Problem) -> impl Iterator<Item = (Value, InstId)> {
    let sources = |block| problem.predecessors(block).iter().map(|&edge| problem.edges[edge].from);
    let subtrees = number_subtrees(&immediate_dominators(problem.blocks.len(), sources));
    let uses = problem.blocks.ids().flat_map(move |id| {
        let block = &problem.blocks[id];
        let operands = block.insts.iter().flat_map(move |inst| {
            let operands = problem.operands[problem.insts[inst].operands].iter();
            operands.filter(|operand| operand.is_use()).map(move |operand| (operand.value, inst))
        });
        let bindings = block.successors.iter().flat_map(|edge| problem.bindings(edge));
        let arguments = bindings.map(|(_, argument)| (argument, block.insts.last()));
        operands.chain(arguments).map(move |found| (id, found))
    });
    uses.filter_map(move |(block, (value, inst))| {
        let (first, size) = subtrees[problem.values[value].block];
        (!(first..first + size).contains(&subtrees[block].0)).then_some((value, inst))
    })
}

/// The iterative method of Cooper, Harvey and Kennedy. Unreachable blocks hang from the entry;
/// every other block must follow one of its `sources`.
pub(crate) fn immediate_dominators<Sources: DoubleEndedIterator<Item = BlockId>>(
    count: usize,
    sources: impl Fn(BlockId) -> Sources,
) -> Table<BlockId, BlockId> {
    let mut parents = Table::default();
    parents.reset(count, BlockId::NONE);
    parents[BlockId::new(0)] = BlockId::new(0);
    let mut changed = true;
    while core::mem::take(&mut changed) {
        for block in (1..count).map(BlockId::new) {
            // Latest first, so that the common ancestor climbs a long chain only once.
            let known = sources(block).rev().filter(|&source| parents[source].is_some());
            let parent = known.reduce(|one, other| common_ancestor(&parents, one, other));
            let parent = parent.unwrap_or(BlockId::new(0));
            changed |= core::mem::replace(&mut parents[block], parent) != parent;
        }
    }
    parents
}

fn common_ancestor(
    parents: &Table<BlockId, BlockId>,
    mut one: BlockId,
    mut other: BlockId,
) -> BlockId {
    while one != other {
        (one, other) = (parents[one.max(other)], one.min(other));
    }
    one
}

/// Each block's preorder number in the tree, and the size of its subtree.
fn number_subtrees(parents: &Table<BlockId, BlockId>) -> Table<BlockId, (u32, u32)> {
    let mut subtrees: Table<BlockId, (u32, u32)> = Table::default();
    subtrees.reset(parents.len(), (0, 1));
    for block in parents.ids().skip(1).rev() {
        // The offset below the parent: past the parent itself and the siblings counted so far.
        subtrees[block].0 = subtrees[parents[block]].1;
        subtrees[parents[block]].1 += subtrees[block].1;
    }
    for block in parents.ids().skip(1) {
        subtrees[block].0 += subtrees[parents[block]].0;
    }
    subtrees
}
