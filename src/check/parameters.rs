//! Finds the demands for a block's parameters, without looking at every demand.
//!
//! Were one missed, it would keep its name and reach the entry, so the proof would fail.

use super::places::{Place, Token};
use super::program::Program;
use super::sets::{Cursor, Set, Sets};
use alloc::vec::Vec;
use regalloc2::Block;

/// A demand for a block parameter at the start of its block.
#[derive(Clone, Copy)]
pub(super) struct Passed {
    pub place: Place,
    pub token: Token,
    /// Which of the block's parameters it is for.
    pub position: u32,
}

#[derive(Default)]
pub(super) struct Finder {
    /// The result of `find`.
    pub passed: Vec<Passed>,
    /// By value: for a parameter, the rank of its block and its position there.
    owners: Vec<(u32, u32)>,
    /// The values that have an owner.
    owned: Vec<usize>,
    /// By node of the sets: the lowest rank of a block whose parameters it demands, or zero if that
    /// is not known. A value's block dominates its demands, and so ranks no lower than theirs. So a
    /// search can skip each known node that holds nothing for it.
    lowest_ranks: Vec<u32>,
}

const NO_BLOCK: u32 = u32::MAX;

impl Finder {
    pub fn reset(&mut self, program: &Program) {
        self.lowest_ranks.clear();
        self.owned.drain(..).for_each(|value| self.owners[value].0 = NO_BLOCK);
        self.owners.resize(program.values.len().max(self.owners.len()), (NO_BLOCK, 0));
        for &(block, position, parameter) in &program.parameters {
            self.owners[parameter.vreg()] = (program.graph.rank(block), position);
            self.owned.push(parameter.vreg());
        }
    }

    /// Fills `passed` from the demands at the start of `block`.
    #[inline]
    pub fn find(&mut self, program: &Program, sets: &Sets, block: Block, demands: Set) {
        self.passed.clear();
        if program.blocks[block.index()].parameters > 0 {
            self.lowest_ranks.resize(sets.node_count(), 0);
            self.search(program, sets, program.graph.rank(block), sets.root(demands));
        }
    }

    /// Returns the node's lowest rank.
    fn search(&mut self, program: &Program, sets: &Sets, wanted: u32, node: Cursor) -> u32 {
        let mut lowest = NO_BLOCK;
        for child in sets.children(node) {
            if !child.is_place() {
                let known = self.lowest_ranks[child.entry as usize];
                lowest = lowest.min(if known > wanted {
                    known
                } else {
                    self.search(program, sets, wanted, child)
                });
                continue;
            }
            for &token in sets.members(&child.entry) {
                let (rank, position) = self.owners[program.places.split(token).0];
                lowest = lowest.min(rank);
                if rank == wanted {
                    self.passed.push(Passed { place: child.first, token, position });
                }
            }
        }
        self.lowest_ranks[node.entry as usize] = lowest;
        lowest
    }
}
