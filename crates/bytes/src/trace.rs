//! Covers a function with traces: likely paths through one turn of a loop, or through one call.

use crate::price::Price;
use regalloc2::{Block, Function};
use std::cmp::Reverse;

/// These bound the work of timing a function. The traces that are left out are the coldest.
const MOST_TRACES: usize = TraceSet::BITS as usize;
const MOST_BLOCKS: usize = 64;

/// A set of indices of traces.
pub(crate) type TraceSet = u64;

pub(crate) struct Trace {
    /// In the order in which they run.
    pub blocks: Vec<Block>,
    /// That of the block that it was grown from.
    pub weight: Price,
}

/// Grows a trace from each block that none has yet, the heaviest first, as trace scheduling does.
/// `weights` and the loop `depths` are by block.
pub(crate) fn traces(function: &dyn Function, weights: &[Price], depths: &[u32]) -> Vec<Trace> {
    let mut seeds: Vec<_> = (0..function.num_blocks()).map(Block::new).collect();
    seeds.sort_by_key(|block| Reverse(weights[block.index()]));
    let (mut traces, mut is_covered) = (Vec::new(), vec![false; seeds.len()]);
    for seed in seeds {
        if is_covered[seed.index()] || traces.len() == MOST_TRACES {
            continue;
        }
        let likeliest = |neighbours: &[Block]| {
            let level = neighbours.iter().filter(|own| depths[own.index()] == depths[seed.index()]);
            level.copied().max_by_key(|own| (weights[own.index()], !is_covered[own.index()]))
        };
        let mut blocks = vec![seed];
        grow(&mut blocks, |block| likeliest(function.block_preds(block)));
        blocks.reverse();
        grow(&mut blocks, |block| likeliest(function.block_succs(block)));
        blocks.iter().for_each(|block| is_covered[block.index()] = true);
        traces.push(Trace { blocks, weight: weights[seed.index()] });
    }
    traces
}

/// Extends a path until it ends or closes.
fn grow(path: &mut Vec<Block>, next: impl Fn(Block) -> Option<Block>) {
    while let Some(block) = next(path[path.len() - 1])
        && path.len() < MOST_BLOCKS
        && !path.contains(&block)
    {
        path.push(block);
    }
}
