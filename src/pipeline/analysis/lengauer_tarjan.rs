//! Immediate dominators by the method of Lengauer and Tarjan (1979), nearly linear on any graph.

use crate::index::Table;
use crate::pipeline::problem::BlockId;
use alloc::vec;
use alloc::vec::Vec;

/// Unreachable blocks hang from the entry; every other block must follow one of its `sources`.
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
