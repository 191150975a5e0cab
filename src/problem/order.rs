//! Chooses the order of the blocks.

use super::BlockId;
use crate::Error;
use alloc::vec::Vec;
use regalloc2::{Block, Function, RegAllocError};

const UNVISITED: u32 = u32::MAX;
const OPEN: u32 = u32::MAX - 1;

/// The client's own order if only loops branch backwards in it, as in Cranelift's; otherwise a
/// reverse postorder. Unreachable blocks come last.
#[derive(Default)]
pub(super) struct Order {
    /// The client's blocks, in order.
    pub blocks: Vec<Block>,
    /// How many of them are reachable.
    pub reachable: usize,
    /// By the client's index, each block's position.
    position: Vec<u32>,
    successors: Vec<Block>,
    stack: Vec<Visit>,
}

/// A block on the search path, whose unvisited successors lie above `floor` in `successors`.
struct Visit {
    block: Block,
    floor: usize,
}

impl Order {
    pub fn position(&self, block: Block) -> BlockId {
        BlockId::new(self.position[block.index()] as usize)
    }

    pub fn compute(&mut self, function: &dyn Function) -> Result<(), Error> {
        let count = function.num_blocks();
        self.blocks.clear();
        self.position.clear();
        self.position.resize(count, UNVISITED);
        let is_forward = self.search(function)?;
        self.reachable = self.blocks.len();
        if is_forward {
            self.blocks.clear();
            let reached = (0..count).filter(|&block| self.position[block] != UNVISITED);
            self.blocks.extend(reached.map(Block::new));
        } else {
            self.blocks.reverse();
        }
        if self.reachable < count {
            let missed = (0..count).filter(|&block| self.position[block] == UNVISITED);
            self.blocks.extend(missed.map(Block::new));
        }
        for (position, block) in self.blocks.iter().enumerate() {
            self.position[block.index()] = position as u32;
        }
        Ok(())
    }

    /// Lists the reachable blocks in postorder. Returns whether every edge that closes no cycle
    /// leads to a higher index.
    fn search(&mut self, function: &dyn Function) -> Result<bool, Error> {
        let mut is_forward = true;
        self.stack.clear();
        self.successors.clear();
        self.open(function, function.entry_block())?;
        while let Some(&Visit { block, floor }) = self.stack.last() {
            if self.successors.len() == floor {
                self.position[block.index()] = 0;
                self.blocks.push(block);
                self.stack.pop();
            } else if let Some(next) = self.successors.pop() {
                let state = self.position.get(next.raw_u32() as usize).copied();
                is_forward &= state == Some(OPEN) || next > block;
                if state.is_none_or(|state| state == UNVISITED) {
                    self.open(function, next)?;
                }
            }
        }
        Ok(is_forward)
    }

    fn open(&mut self, function: &dyn Function, block: Block) -> Result<(), Error> {
        let Some(state) = self.position.get_mut(block.raw_u32() as usize) else {
            let message = format_args!("block {} does not exist", block.raw_u32());
            return Err(Error::new(RegAllocError::BB(block), message));
        };
        *state = OPEN;
        self.stack.push(Visit { block, floor: self.successors.len() });
        self.successors.extend(function.block_succs(block).iter().copied());
        Ok(())
    }
}
