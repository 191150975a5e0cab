//! The values that are in registers at the spiller's current point.

use super::SegmentId;
use crate::index::Table;
use crate::machine::members;
use crate::pipeline::analysis::next_use::Time;
use crate::pipeline::problem::Value;

/// A set of seats of one file. Seats only count values: they are not registers.
pub(super) type SeatSet = u64;

const UNSEATED: u8 = u8::MAX;

#[derive(Clone, Copy, Default)]
pub(super) struct Seat {
    pub value: Value,
    pub segment: SegmentId,
    pub next_use: Time,
    /// The value may not be in its slot.
    pub dirty: bool,
}

pub(super) struct Seats {
    seats: [[Seat; 64]; 3],
    pub taken: [SeatSet; 3],
    pub counts: [u32; 3],
    of_value: Table<Value, u8>,
}

impl Default for Seats {
    fn default() -> Self {
        Self {
            seats: [[Seat::default(); 64]; 3],
            taken: [0; 3],
            counts: [0; 3],
            of_value: Table::default(),
        }
    }
}

impl Seats {
    pub fn reset(&mut self, values: usize) {
        (self.taken, self.counts) = ([0; 3], [0; 3]);
        self.of_value.reset(values, UNSEATED);
    }

    #[inline]
    pub fn find(&self, value: Value) -> Option<u8> {
        Some(self.of_value[value]).filter(|&seat| seat != UNSEATED)
    }

    #[inline]
    pub fn get(&self, file: usize, seat: u8) -> &Seat {
        &self.seats[file][usize::from(seat & 63)]
    }

    #[inline]
    pub fn get_mut(&mut self, file: usize, seat: u8) -> &mut Seat {
        &mut self.seats[file][usize::from(seat & 63)]
    }

    #[inline]
    pub fn is_full(&self, file: usize) -> bool {
        self.taken[file] == SeatSet::MAX
    }

    /// The file must not be full.
    #[inline]
    pub fn take(&mut self, file: usize, occupant: Seat) -> u8 {
        let seat = self.taken[file].trailing_ones() as u8;
        self.taken[file] |= 1 << seat;
        self.counts[file] += 1;
        self.of_value[occupant.value] = seat;
        *self.get_mut(file, seat) = occupant;
        seat
    }

    #[inline]
    pub fn release(&mut self, file: usize, seat: u8) {
        self.taken[file] &= !(1 << seat);
        self.counts[file] -= 1;
        let value = self.get(file, seat).value;
        self.of_value[value] = UNSEATED;
    }

    /// Empties every seat, showing each to `leave`.
    #[inline]
    pub fn drain(&mut self, mut leave: impl FnMut(&Seat)) {
        for file in 0..3 {
            for seat in members(core::mem::take(&mut self.taken[file])) {
                let occupant = &self.seats[file][usize::from(seat & 63)];
                self.of_value[occupant.value] = UNSEATED;
                leave(occupant);
            }
        }
        self.counts = [0; 3];
    }
}
