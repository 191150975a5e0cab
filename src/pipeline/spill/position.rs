//! Numbers the places at which a segment can need a register.
//!
//! Those are the points, and one more at the head of each block: a value that arrives only to be
//! copied for the first instruction needs a register there, but at none of the block's points.
//!
//! ```text
//!             block 0              block 1
//!             head  inst 0  inst 1  head  inst 2
//! point             0  1    2  3          4  5
//! position    0     1  2    3  4    5     6  7
//! ```

use crate::index::define_index;
use crate::pipeline::problem::{BlockId, InstId, Point, Problem};

define_index! {
    /// A point, or the head of a block.
    Position(u32)
}

impl Position {
    pub fn of(block: BlockId, point: Point) -> Self {
        Self::new(point.index() + block.index() + 1)
    }

    pub fn head(problem: &Problem, block: BlockId) -> Self {
        Self::new(problem.blocks[block].insts.start.early().index() + block.index())
    }

    /// Just past a block, and so the head of the next.
    pub fn end(problem: &Problem, block: BlockId) -> Self {
        Self::of(block, problem.blocks[block].insts.end.early())
    }

    /// The block that it lies in, by search. The function's very end, where the results of its last
    /// branch begin, counts as in the last block.
    pub fn block(self, problem: &Problem) -> BlockId {
        let (mut low, mut high) = (0, problem.blocks.len() - 1);
        while low < high {
            let middle = (low + high) / 2;
            (low, high) = if Self::end(problem, BlockId::new(middle)) <= self {
                (middle + 1, high)
            } else {
                (low, middle)
            };
        }
        BlockId::new(low)
    }

    /// The first instruction of its block to begin after it.
    pub fn next_inst(self, block: BlockId) -> InstId {
        InstId::new((self.index() - block.index()).div_ceil(2))
    }
}
