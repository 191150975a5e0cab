//! Decides which of the client's blocks become blocks of the problem.
//!
//! The later phases do work for every live value at every border between blocks, and a third of
//! Cranelift's borders are idle. So a block that only jumps becomes part of the edge through it,
//! and a block that merely continues the one before it is joined to that.

use super::BlockId;
use super::order::Order;
use alloc::vec::Vec;
use regalloc2::{Block, Function, Inst, InstRange, PRegSet};

/// Blocks of the client, in consecutive instructions, that make one block.
#[derive(Clone, Copy)]
pub(super) struct Chain {
    pub first: Block,
    pub last: Block,
    pub insts: InstRange,
    pub cold: bool,
}

/// What became of one of the client's blocks.
#[derive(Clone, Copy)]
pub(super) enum Mapping {
    Block(BlockId),
    /// It is only this jump, to that block.
    Empty(Inst, Block),
}

#[derive(Default)]
pub(super) struct Outline {
    pub chains: Vec<Chain>,
    /// How many of them are reachable.
    pub reachable: usize,
    /// The jumps of the empty blocks.
    pub jumps: Vec<Inst>,
    /// The blocks, in their order, take up all the instructions in theirs.
    pub is_in_order: bool,
    mappings: Vec<Mapping>,
}

impl Outline {
    pub fn mapping(&self, block: Block) -> Mapping {
        self.mappings[block.index()]
    }

    /// The problem's block that begins with one of the client's, if any does.
    pub fn beginning_with(&self, block: Block) -> Option<BlockId> {
        match self.mapping(block) {
            Mapping::Block(id) if id.is_some() => Some(id),
            _ => None,
        }
    }

    /// Unless it may `simplify`, it keeps every block as it is.
    pub fn compute(&mut self, function: &dyn Function, order: &Order, simplify: bool) {
        self.chains.clear();
        self.jumps.clear();
        self.mappings.clear();
        self.mappings.resize(order.blocks.len(), Mapping::Block(BlockId::NONE));
        let (mut next, mut is_in_order) = (0, true);
        for (position, &block) in order.blocks.iter().enumerate() {
            let is_reachable = position < order.reachable;
            let chain = Chain {
                first: block,
                last: block,
                insts: function.block_insns(block),
                cold: function.is_block_cold(block),
            };
            if chain.insts.len() > 0 {
                is_in_order &= chain.insts.first().index() == next;
                next += chain.insts.len();
            }
            let is_simple = simplify
                && is_reachable
                && position > 0
                && order.entrances(block) == 1
                && function.block_params(block).is_empty();
            if !(is_simple && self.absorb(function, chain)) {
                self.mappings[block.index()] = Mapping::Block(BlockId::new(self.chains.len()));
                self.chains.push(chain);
            }
            if is_reachable {
                self.reachable = self.chains.len();
            }
        }
        self.is_in_order = is_in_order && next == function.num_insts();
    }

    /// Tries to do without a block that has one predecessor and no parameters.
    fn absorb(&mut self, function: &dyn Function, chain: Chain) -> bool {
        let Chain { first: block, insts, cold, .. } = chain;
        if insts.len() == 0 || insts.last().index() >= function.num_insts() {
            return false;
        }
        if let Some(before) = self.chains.last_mut()
            && before.insts.len() > 0
            && before.insts.last().next() == insts.first()
            && before.cold == cold
            && function.block_succs(before.last) == [block]
            && function.is_branch(before.insts.last())
            && function.branch_blockparams(before.last, before.insts.last(), 0).is_empty()
        {
            (before.last, before.insts) =
                (block, InstRange::new(before.insts.first(), insts.last().next()));
            return true;
        }
        let jump = insts.first();
        if insts.len() == 1
            && !cold
            && let [target] = *function.block_succs(block)
            && function.is_branch(jump)
            && function.inst_operands(jump).is_empty()
            && function.inst_clobbers(jump) == PRegSet::empty()
        {
            self.mappings[block.index()] = Mapping::Empty(jump, target);
            self.jumps.push(jump);
            return true;
        }
        false
    }
}
