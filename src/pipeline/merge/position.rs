//! *Positions* number the points, and before each block's first point, its entry.

use crate::pipeline::problem::{BlockId, Point, Problem};
use crate::pipeline::spill::{Origin, Segment};
use core::ops::Range;

pub(crate) fn position_count(problem: &Problem) -> usize {
    2 * problem.insts.len() + problem.blocks.len()
}

#[inline]
pub(crate) fn position(block: BlockId, point: Point) -> usize {
    point.index() + block.index() + 1
}

/// The positions at which a segment needs a register of its own.
#[inline]
pub(crate) fn positions(segment: &Segment) -> Range<usize> {
    let start =
        position(segment.block, segment.start) - usize::from(segment.origin == Origin::Entry);
    start..position(segment.block, segment.end).max(start)
}
