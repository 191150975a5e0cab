//! How many registers of one file an instruction may have.

use super::demand::Room;
use crate::machine::File;
use crate::pipeline::analysis::{Analysis, MAX_PRESSURE};
use crate::pipeline::problem::{InstId, Problem};

#[derive(Clone, Copy)]
pub(crate) struct Capacity {
    file: usize,
    registers: File,
    /// How many callee-saved registers may carry values across calls.
    callee_saved: u32,
}

impl Capacity {
    /// The `n`th callee-saved register costs a save and a restore on every call of the function. It
    /// spares a store and a load at each call that `n` or more values live across. So it is taken
    /// if those calls cost enough together, and then so are the ones before it.
    pub fn new(problem: &Problem, analysis: &Analysis, file: u8) -> Self {
        let (file, tuning) = (usize::from(file), &problem.tuning);
        let mut benefit = 0.0;
        let pays = |&count: &usize| {
            let (runs, calls) = analysis.uses.across_calls[count][file];
            benefit += runs + tuning.size_cost * calls as f32;
            benefit >= tuning.callee_save_price
        };
        let callee_saved = (0..=MAX_PRESSURE).rev().find(pays).unwrap_or(0) as u32;
        Self { file, registers: problem.machine.files[file], callee_saved }
    }

    pub fn total(&self) -> u32 {
        self.registers.allocatable.count_ones()
    }

    #[inline]
    pub fn room(&self, problem: &Problem, inst: InstId) -> Room {
        let (reserved, File { allocatable, preferred, .. }) =
            (problem.reservations(inst), self.registers);
        let early = allocatable & !reserved.early[self.file];
        let late = allocatable & !reserved.late[self.file];
        let both = (early & late).count_ones();
        let affordable = if reserved.is_call {
            (early & late & preferred).count_ones() + self.callee_saved
        } else {
            both
        };
        Room { early: early.count_ones(), late: late.count_ones(), both, affordable }
    }
}
