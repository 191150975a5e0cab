//! The order in which demands are followed.

use alloc::vec;
use alloc::vec::Vec;
use regalloc2::{Block, Function};

/// The reachable blocks in postorder.
pub(super) struct Order {
    pub blocks: Vec<Block>,
    /// By block, the ranks in `blocks` of its predecessors.
    pub predecessors: Vec<Vec<usize>>,
}

impl Order {
    pub fn new(function: &dyn Function) -> Self {
        let (entry, count) = (function.entry_block(), function.num_blocks());
        let mut order = Self { blocks: Vec::new(), predecessors: vec![Vec::new(); count] };
        let mut seen = vec![false; count];
        seen[entry.index()] = true;
        let mut path = vec![(entry, function.block_succs(entry).iter())];
        while let Some((block, successors)) = path.last_mut() {
            if let Some(&next) = successors.find(|next| !seen[next.index()]) {
                seen[next.index()] = true;
                path.push((next, function.block_succs(next).iter()));
                continue;
            }
            for successor in function.block_succs(*block) {
                order.predecessors[successor.index()].push(order.blocks.len());
            }
            order.blocks.push(*block);
            path.pop();
        }
        order
    }
}
