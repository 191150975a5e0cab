//! How many registers of one file an instruction may have.
//!
//! That is those which its fixed operands and clobbers leave, less the callee-saved ones that the
//! analysis has found not to pay. Operands may still take those, so no puzzle becomes unsolvable.

use super::demand::Room;
use crate::machine::Units;
use crate::pipeline::analysis::Analysis;
use crate::pipeline::problem::{InstId, Problem};

#[derive(Clone, Copy)]
pub(crate) struct Capacity {
    file: usize,
    allocatable: Units,
    cheap: Units,
    /// How many callee-saved registers may carry values across calls.
    callee_saved: u32,
    /// How many registers are worth having elsewhere.
    pub affordable: u32,
}

impl Capacity {
    pub fn new(problem: &Problem, analysis: &Analysis, file: u8) -> Self {
        let file = usize::from(file);
        let (allocatable, cheap) = (problem.machine.files[file].allocatable, problem.cheap[file]);
        let worthwhile = analysis.callee_saves.worthwhile[file];
        let callee_saved = worthwhile.min(problem.tuning.callee_save_limit);
        // Outside the integers, a register that is not preferred is often caller-saved all the same.
        let wanted = if file == 0 { cheap.count_ones() + worthwhile } else { u32::MAX };
        let affordable = wanted.min(allocatable.count_ones());
        Self { file, allocatable, cheap, callee_saved, affordable }
    }

    /// With every register worth having between calls, as other spillers assume.
    pub fn unpriced(self) -> Self {
        Self { affordable: self.allocatable.count_ones(), ..self }
    }

    pub fn room(&self, problem: &Problem, inst: InstId) -> Room {
        let (reserved, allocatable) = (problem.reservations(inst), self.allocatable);
        let early = allocatable & !reserved.early[self.file];
        let late = allocatable & !reserved.late[self.file];
        let both = (early & late).count_ones();
        let affordable = if reserved.is_call {
            (early & late & self.cheap).count_ones() + self.callee_saved
        } else {
            self.affordable
        };
        Room { early: early.count_ones(), late: late.count_ones(), both, affordable }
    }
}
