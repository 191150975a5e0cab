//! *Positions* number the points, and before each block's first point, its entry.

use crate::pipeline::problem::{BlockId, Point, Problem};
use crate::pipeline::spill::{Origin, Stay};
use core::ops::Range;

pub(crate) fn position_count(problem: &Problem) -> usize {
    2 * problem.insts.len() + problem.blocks.len()
}

#[inline]
pub(crate) fn position(block: BlockId, point: Point) -> usize {
    point.index() + block.index() + 1
}

/// The positions at which a stay needs a register of its own.
#[inline]
pub(crate) fn positions(stay: &Stay) -> Range<usize> {
    let start = position(stay.block, stay.start) - usize::from(stay.origin == Origin::Entry);
    start..position(stay.block, stay.end).max(start)
}
