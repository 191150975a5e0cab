//! Dominators. The usual function never needs them: liveness alone shows broken SSA.

use crate::index::Table;
use crate::pipeline::problem::{BlockId, InstId, Problem, Value};
use alloc::vec;
use alloc::vec::Vec;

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

/// The method of Lengauer and Tarjan, which is nearly linear on any graph. Unreachable blocks hang
/// from the entry; every other block must follow one of its `sources`.
pub(crate) fn immediate_dominators<Sources: Iterator<Item = BlockId>>(
    count: usize,
    sources: impl Fn(BlockId) -> Sources,
) -> Table<BlockId, BlockId> {
    let (blocks, numbers, parents) = search(count, &sources);
    let identity: Vec<usize> = (0..count).collect();
    let mut forest = Forest {
        ancestors: identity.clone(),
        lowest: identity,
        semidominators: parents.clone(),
        path: Vec::new(),
    };
    let (mut dominators, mut waiting) = (vec![0; count], vec![Vec::new(); count]);
    for node in (1..count).rev() {
        for source in sources(blocks[node]).map(|source| numbers[source]) {
            let candidate = if source > node {
                let lowest = forest.lowest_above(source);
                forest.semidominators[lowest]
            } else {
                source
            };
            forest.semidominators[node] = forest.semidominators[node].min(candidate);
        }
        let parent = parents[node];
        waiting[forest.semidominators[node]].push(node);
        forest.ancestors[node] = parent;
        for other in core::mem::take(&mut waiting[parent]) {
            let lowest = forest.lowest_above(other);
            dominators[other] =
                if forest.semidominators[lowest] < parent { lowest } else { parent };
        }
    }
    for node in 1..count {
        if dominators[node] != forest.semidominators[node] {
            dominators[node] = dominators[dominators[node]];
        }
    }
    let mut result = Table::default();
    result.extend(numbers.iter().map(|&number| blocks[dominators[number]]));
    result
}

/// Searches depth first. Returns the blocks in preorder, their numbers, and by number their parents.
fn search<Sources: Iterator<Item = BlockId>>(
    count: usize,
    sources: impl Fn(BlockId) -> Sources,
) -> (Vec<BlockId>, Table<BlockId, usize>, Vec<usize>) {
    let ids = (0..count).map(BlockId::new);
    let mut targets = vec![Vec::new(); count];
    for block in ids.clone() {
        sources(block).for_each(|source| targets[source.index()].push(block));
    }
    let (mut blocks, mut numbers, mut parents) = (Vec::new(), Table::default(), Vec::new());
    numbers.reset(count, usize::MAX);
    // Whatever the entry does not reach is met last, as its child.
    let mut stack: Vec<(BlockId, usize)> = ids.rev().map(|block| (block, 0)).collect();
    while let Some((block, parent)) = stack.pop() {
        if numbers[block] == usize::MAX {
            numbers[block] = blocks.len();
            stack.extend(targets[block.index()].iter().map(|&target| (target, blocks.len())));
            blocks.push(block);
            parents.push(parent);
        }
    }
    (blocks, numbers, parents)
}

/// The part of the search tree that has been processed, by preorder number.
struct Forest {
    /// A root is its own.
    ancestors: Vec<usize>,
    /// The node with the lowest semidominator on the way from each to its ancestor.
    lowest: Vec<usize>,
    semidominators: Vec<usize>,
    path: Vec<usize>,
}

impl Forest {
    /// The node with the lowest semidominator from `node` up to, and without, its root.
    fn lowest_above(&mut self, node: usize) -> usize {
        let Self { ancestors, lowest, semidominators, path } = self;
        let mut top = node;
        while ancestors[ancestors[top]] != ancestors[top] {
            path.push(top);
            top = ancestors[top];
        }
        while let Some(below) = path.pop() {
            let above = ancestors[below];
            if semidominators[lowest[above]] < semidominators[lowest[below]] {
                lowest[below] = lowest[above];
            }
            ancestors[below] = ancestors[above];
        }
        lowest[node]
    }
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
