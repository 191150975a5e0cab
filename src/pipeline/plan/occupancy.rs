//! A set of units for each position of one file, such as those that the plan has given away.
//!
//! Testing or taking a range takes time for each of its positions. That is linear all told, since no
//! more ranges meet at a position than there are registers.

use crate::index::{Run, Table};
use crate::machine::Units;
use crate::pipeline::problem::Problem;
use crate::pipeline::spill::Position;

#[derive(Default)]
pub(super) struct Occupancy {
    pub taken: Table<Position, Units>,
}

impl Occupancy {
    pub fn clear(&mut self, problem: &Problem) {
        // The results of the last instruction begin just past it.
        self.taken.reset(2 * problem.insts.len() + problem.blocks.len() + 1, 0);
    }

    /// Takes the units of fixed operands and clobbers.
    pub fn reserve(&mut self, problem: &Problem, file: usize) {
        for (id, block) in problem.blocks.ids().zip(problem.blocks.iter()) {
            for reserved in &problem.reserved[block.reserved] {
                let early = Position::of(id, reserved.inst.early());
                self.taken[early] = reserved.early[file];
                self.taken[early.next()] = reserved.late[file];
            }
        }
    }

    /// The units that are free throughout a range.
    pub fn free(&self, range: Run<Position>) -> Units {
        !self.taken[range].iter().fold(0, |all, units| all | units)
    }

    pub fn take(&mut self, range: Run<Position>, units: Units) {
        self.taken[range].iter_mut().for_each(|taken| *taken |= units);
    }
}
