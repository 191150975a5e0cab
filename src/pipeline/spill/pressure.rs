//! How many registers of one file an instruction may have.

use super::demand::Room;
use crate::machine::File;
use crate::pipeline::analysis::{Analysis, Histogram, MAX_PRESSURE};
use crate::pipeline::problem::{InstId, Problem};

/// The margin by which calls must do better than break even, where few values live across them.
const DOUBT: f32 = 1.2;

#[derive(Clone, Copy)]
pub(crate) struct Capacity {
    file: usize,
    registers: File,
    /// How many callee-saved registers may carry values across calls.
    callee_saved: u32,
    /// How many registers are worth having elsewhere.
    pub affordable: u32,
}

impl Capacity {
    /// A callee-saved register costs a save and a restore on every call of the function, whichever
    /// path that takes. The `n`th is of use at the calls that `n` values live across, and in the blocks
    /// with that many more live values than preferred registers. It is taken if either costs enough.
    ///
    /// In such a block it spares a store and a load, so the blocks must cost 1 together. The same goes
    /// for calls that a computed value lives across. For one of the function's arguments it spares
    /// less: that takes a move to get there, and is mostly passed on, by a move in place of the load.
    /// So with arguments counted in, the calls must cost twice as much: `callee_save_price`.
    pub fn new(problem: &Problem, analysis: &Analysis, file: u8) -> Self {
        let (file, uses) = (usize::from(file), &analysis.uses);
        let registers = problem.machine.files[file];
        let (price, computed) =
            (problem.tuning.callee_save_price, &uses.computed_across_calls[file]);
        // A call's result is computed too, but takes a move. Among many values, enough are not such.
        let for_computed = match most_that_pay(computed, price / 2.0) {
            many if many > (registers.allocatable & !registers.preferred).count_ones() => many,
            _ => most_that_pay(computed, DOUBT * price / 2.0),
        };
        let callee_saved = most_that_pay(&uses.across_calls[file], price)
            .max(for_computed)
            .min(problem.tuning.callee_save_limit);
        // Only among the integer registers does "not preferred" mean "callee-saved".
        let needed = match most_that_pay(&uses.peaks[file], 1.0) {
            needed if file == 0 && needed < MAX_PRESSURE as u32 => {
                needed.max(registers.preferred.count_ones() + callee_saved)
            }
            _ => u32::MAX,
        };
        Self {
            file,
            registers,
            callee_saved,
            affordable: needed.min(registers.allocatable.count_ones()),
        }
    }

    /// With every register worth having between calls, as other spillers assume.
    pub fn unpriced(self) -> Self {
        Self { affordable: self.registers.allocatable.count_ones(), ..self }
    }

    /// How many values stay in registers across a call, judging by the first one.
    pub fn spared(&self, problem: &Problem) -> u32 {
        let call = problem.reserved.iter().find(|reserved| reserved.is_call);
        let room = call.map(|call| self.room(problem, call.inst));
        room.map_or(self.affordable, |room| room.both.min(room.affordable))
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
            self.affordable
        };
        Room { early: early.count_ones(), late: late.count_ones(), both, affordable }
    }
}

/// The greatest count such that the places with that many values or more cost `price` together.
fn most_that_pay(costs: &Histogram, price: f32) -> u32 {
    let mut total = 0.0;
    let pays = |cost: &f32| {
        total += cost;
        total >= price
    };
    costs.0.iter().rposition(pays).unwrap_or(0) as u32
}
