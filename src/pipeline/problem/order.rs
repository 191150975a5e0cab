//! Chooses the order of the blocks.
//!
//! The later phases need one in which only loops branch backwards. A depth-first search tells whether
//! the client's is such, and that is kept if so, since it is also the order of the output.

use crate::Error;
use alloc::vec::Vec;
use regalloc2::{Block, Function, RegAllocError};

/// Few searches go deeper than this many blocks.
const USUAL_DEPTH: usize = 40;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Visit {
    Unvisited,
    Open,
    Closed,
}

/// The client's own order if only loops branch backwards in it, as in Cranelift's; otherwise a
/// reverse postorder. Unreachable blocks come last.
#[derive(Default)]
pub(super) struct Order {
    /// The client's blocks, in order.
    pub blocks: Vec<Block>,
    /// The reachable ones, as the search has met them.
    pub preorder: Vec<Block>,
    /// How many of `blocks` are reachable.
    pub reachable: usize,
    /// By the client's index, how far the search has got with each block.
    states: Vec<Visit>,
    /// By the client's index, the edges from reachable blocks to each block.
    entrances: Vec<u32>,
}

impl Order {
    pub fn entrances(&self, block: Block) -> u32 {
        self.entrances[block.index()]
    }

    pub fn compute(&mut self, function: &dyn Function) -> Result<(), Error> {
        let count = function.num_blocks();
        self.blocks.clear();
        self.preorder.clear();
        self.states.clear();
        self.states.resize(count, Visit::Unvisited);
        self.entrances.clear();
        self.entrances.resize(count, 0);
        let is_forward = self.search(function)?;
        self.reachable = self.blocks.len();
        if !is_forward {
            self.blocks.reverse();
        } else if self.reachable == count {
            self.blocks.clear();
            self.blocks.extend((0..count).map(Block::new));
        } else {
            self.blocks.sort_unstable();
        }
        if self.reachable < count {
            let missed = (0..count).filter(|&block| self.states[block] == Visit::Unvisited);
            self.blocks.extend(missed.map(Block::new));
        }
        Ok(())
    }

    /// Lists the reachable blocks in postorder. Returns whether every edge that closes no cycle
    /// leads to a higher index.
    fn search(&mut self, function: &dyn Function) -> Result<bool, Error> {
        let mut is_forward = true;
        let mut block = function.entry_block();
        let mut rest = self.open(function, block)?;
        // The blocks that lead to `block`, each with the successors that it has yet to visit.
        let mut path = Vec::with_capacity(self.states.len().min(USUAL_DEPTH));
        loop {
            while let Some(&next) = rest.split_off_last() {
                let state = self.states.get(next.raw_u32() as usize).copied();
                is_forward &= (state == Some(Visit::Open)) | (next > block);
                if state.is_none_or(|state| state == Visit::Unvisited) {
                    path.push((block, rest));
                    (block, rest) = (next, self.open(function, next)?);
                }
                self.entrances[next.index()] += 1;
            }
            self.states[block.index()] = Visit::Closed;
            self.blocks.push(block);
            let Some(outer) = path.pop() else { return Ok(is_forward) };
            (block, rest) = outer;
        }
    }

    /// Returns the block's successors.
    #[inline(always)]
    fn open<'a>(&mut self, function: &'a dyn Function, block: Block) -> Result<&'a [Block], Error> {
        let Some(state) = self.states.get_mut(block.raw_u32() as usize) else {
            let message = format_args!("block {} does not exist", block.raw_u32());
            return Err(Error::new(RegAllocError::BB(block), message));
        };
        *state = Visit::Open;
        self.preorder.push(block);
        Ok(function.block_succs(block))
    }
}
