//! Which units the plan has given away at each point.

use crate::machine::Units;
use crate::problem::{BlockId, Point, Problem};
use crate::spill::{Origin, Stay};
use alloc::vec::Vec;
use core::ops::Range;

/// A set of units for each *position*: every point, and before each block's first, its entry.
#[derive(Default)]
pub(super) struct Occupancy {
    files: [Vec<Units>; 3],
}

#[inline]
pub(super) fn position(block: BlockId, point: Point) -> usize {
    point.index() + block.index() + 1
}

/// The positions at which a stay needs a register of its own.
#[inline]
pub(super) fn positions(stay: &Stay) -> Range<usize> {
    let start = position(stay.block, stay.start) - usize::from(stay.origin == Origin::Entry);
    start..position(stay.block, stay.end).max(start)
}

impl Occupancy {
    /// Leaves only fixed operands and clobbers.
    pub fn reset(&mut self, problem: &Problem) {
        let count = 2 * problem.insts.len() + problem.blocks.len();
        for (file, positions) in self.files.iter_mut().enumerate() {
            positions.clear();
            positions.resize(if problem.has_values[file] { count } else { 0 }, 0);
        }
        for (id, block) in problem.blocks.ids().zip(problem.blocks.iter()) {
            for (inst, lowered) in block.insts.iter().zip(&problem.insts[block.insts]) {
                let Some(reserved) = problem.reserved.get(lowered.reserved.index()) else {
                    continue;
                };
                let early = position(id, inst.early());
                for (file, positions) in
                    self.files.iter_mut().enumerate().filter(|pair| !pair.1.is_empty())
                {
                    (positions[early], positions[early + 1]) =
                        (reserved.early[file], reserved.late[file]);
                }
            }
        }
    }

    #[inline]
    pub fn taken(&self, file: u8, positions: Range<usize>) -> Units {
        self.files[usize::from(file)][positions].iter().fold(0, |taken, units| taken | units)
    }

    #[inline]
    pub fn take(&mut self, file: u8, positions: Range<usize>, units: Units) {
        self.files[usize::from(file)][positions].iter_mut().for_each(|taken| *taken |= units);
    }
}
