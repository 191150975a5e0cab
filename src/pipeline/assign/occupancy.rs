//! Which units the plan has given away at each point.

use crate::machine::Units;
use crate::pipeline::merge::{position, position_count};
use crate::pipeline::problem::{BlockId, Problem};
use alloc::vec::Vec;
use core::ops::Range;

/// A set of units for each position of each file.
#[derive(Default)]
pub(super) struct Occupancy {
    files: [Vec<Units>; 3],
}

impl Occupancy {
    /// Leaves only fixed operands and clobbers.
    pub fn reset(&mut self, problem: &Problem) {
        let count = position_count(problem);
        for (file, positions) in self.files.iter_mut().enumerate() {
            positions.clear();
            positions.resize(if problem.has_values[file] { count } else { 0 }, 0);
        }
        let mut block = BlockId::new(0);
        for reserved in problem.reserved.iter() {
            while problem.blocks[block].insts.end <= reserved.inst {
                block = block.next();
            }
            let early = position(block, reserved.inst.early());
            for (file, positions) in
                self.files.iter_mut().enumerate().filter(|pair| !pair.1.is_empty())
            {
                (positions[early], positions[early + 1]) =
                    (reserved.early[file], reserved.late[file]);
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
