//! Finds the demands for a block's parameters, without looking at every demand.
//!
//! Were one missed, it would keep its name and reach the entry, so the proof would fail.

use super::places::{Place, Token};
use super::program::{NONE, Program};
use super::sets::{Cursor, Sets};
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
    /// By node of the sets: the lowest rank of a block whose parameters it demands, or zero if that
    /// is not known. A value's block dominates its demands, and so ranks no lower than theirs. So a
    /// search can skip each known node that holds nothing for it. Removing demands from a node
    /// leaves its entry too low, which costs one more search.
    lowest_ranks: Vec<u32>,
}

impl Finder {
    pub fn reset(&mut self) {
        self.lowest_ranks.clear();
    }

    /// Fills `passed` from the draft, which has the demands at the start of `block`.
    #[inline]
    pub fn find(&mut self, program: &Program, sets: &Sets, block: Block) {
        self.passed.clear();
        if program.blocks[block.index()].parameters > 0 {
            self.lowest_ranks.resize(sets.node_count(), 0);
            for root in sets.roots(sets.draft()) {
                self.search(program, sets, program.graph.rank(block), root);
            }
        }
    }

    /// Returns the node's lowest rank.
    #[inline(always)]
    fn search(&mut self, program: &Program, sets: &Sets, wanted: u32, node: Cursor) -> u32 {
        let index = node.entry as usize;
        if self.lowest_ranks[index] <= wanted {
            self.lowest_ranks[index] = self.descend(program, sets, wanted, node);
        }
        self.lowest_ranks[index]
    }

    fn descend(&mut self, program: &Program, sets: &Sets, wanted: u32, node: Cursor) -> u32 {
        let mut lowest = NONE;
        for child in sets.children(node) {
            if !child.is_place() {
                lowest = lowest.min(self.search(program, sets, wanted, child));
                continue;
            }
            for &token in sets.members(&child.entry) {
                let (rank, position) = program.owner(token);
                lowest = lowest.min(rank);
                if rank == wanted {
                    self.passed.push(Passed { place: child.first, token, position });
                }
            }
        }
        lowest
    }
}
