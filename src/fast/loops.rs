//! Adapts the board at a loop's header to what the loop needs.
//!
//! Every back edge must restore that board. So a value that is missing from it is loaded on every
//! trip, and so is one that it holds but that the loop evicts. The header therefore looks ahead: it
//! drops what would be evicted, and loads what the loop reads, as far as there is room.

use super::board::Board;
use super::flow::{BlockId, Flow};
use super::liveness::Liveness;
use super::operands::Operand;
use super::registers::members;
use crate::index::Value;
use crate::machine::Units;
use alloc::vec::Vec;

/// How many of a loop's operands are read ahead. A longer loop is taken to need every register.
const LOOKAHEAD: usize = 256;
/// From this many calls for each trip on, a loop is taken to call on every one.
const ALWAYS: f32 = 0.9;

#[derive(Default)]
pub(super) struct Header {
    /// The values that the loop reads and that the board lacks, the nearest first.
    missing: Vec<Value>,
    /// By file, the most registers that the loop would fill if it evicted nothing.
    pressure: [u32; 3],
}

impl Header {
    /// The board holds what the entrances bring, with the parameters.
    pub fn adapt(&mut self, id: BlockId, flow: &Flow, liveness: &Liveness, board: &mut Board) {
        let operands = liveness.operands_in_loop(flow, id);
        self.look_ahead(&operands[..operands.len().min(LOOKAHEAD)], board);
        let always_calls = liveness.calls_in_loop(flow, id) >= ALWAYS * board.frequency;
        for file in 0..3 {
            // The registers in which a value can last a whole trip.
            let lasting = if always_calls { board.callee_saved.0[file] } else { Units::MAX };
            let mut excess =
                self.pressure[file].saturating_sub(board.allocatable.0[file].count_ones());
            for register in members(file, board.occupied.0[file]) {
                let info = &board.values[board.holder(register)];
                let is_idle = info.next_use > board.current_loop.end;
                let is_clobbered =
                    info.definition < board.current_loop.start && lasting & register.bit() == 0;
                if is_clobbered || (is_idle && (excess > 0 || operands.len() > LOOKAHEAD)) {
                    board.occupied.remove(register);
                    excess = excess.saturating_sub(1);
                }
            }
            self.load(file, lasting, excess, board);
        }
        // A value that is evicted after all had best return to the same register.
        for register in board.occupied.iter() {
            let value = board.holder(register);
            board.values[value].hint = register;
        }
    }

    /// It counts along the code, as if every block ran.
    fn look_ahead(&mut self, operands: &[Operand], board: &Board) {
        let start = board.current_loop.start;
        let mut live = [0, 1, 2].map(|file| board.occupied.0[file].count_ones());
        self.missing.clear();
        self.pressure = live;
        for operand in operands {
            let Some(info) = board.values.get(operand.value.index()) else { continue };
            let (live, pressure) = (&mut live[info.file()], &mut self.pressure[info.file()]);
            if info.definition <= start
                && board.register_of(operand.value).is_none()
                && !self.missing.contains(&operand.value)
            {
                // It would be live from the header on.
                self.missing.push(operand.value);
                (*live, *pressure) = (*live + 1, *pressure + 1);
            }
            *live += u32::from(operand.is_def());
            *pressure = (*pressure).max(*live);
            *live = live.saturating_sub(u32::from(operand.is_last && info.definition >= start));
        }
    }

    /// Puts the missing values on the board, but for the `excess` that are furthest.
    fn load(&self, file: usize, lasting: Units, excess: u32, board: &mut Board) {
        let count =
            self.missing.iter().filter(|&&value| board.values[value].file() == file).count();
        let mut room = count.saturating_sub(excess as usize);
        for &value in &self.missing {
            let (info, free) = (&board.values[value], board.free(file) & lasting);
            let is_parameter = info.definition == board.current_loop.start;
            if info.file() == file && free != 0 && room > 0 {
                room -= 1;
                board.put(value, board.choose(value, free), is_parameter);
            }
        }
    }
}
