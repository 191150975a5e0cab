//! What the registers of one file hold at the scan's current point.
//!
//! A register that a segment has left, or that a fixed operand was copied to, holds its value until
//! something overwrites it. Those are remembered too, so that no edit puts a value where it is.

use crate::machine::{NO_REGISTER, Register, Units, bit, members};
use crate::pipeline::problem::Value;
use crate::pipeline::spill::SegmentId;

pub(super) struct Contents {
    /// The registers of the segments that go on, and those segments.
    pub occupied: Units,
    pub segments: [SegmentId; 64],
    /// The registers whose values are known, and those values.
    pub known: Units,
    pub values: [Value; 64],
    /// The registers that nothing but edits and operands can change. Where registers alias, none.
    knowable: Units,
}

impl Contents {
    pub fn new(knowable: Units) -> Self {
        Self {
            occupied: 0,
            segments: [SegmentId::NONE; 64],
            known: 0,
            values: [Value::NONE; 64],
            knowable,
        }
    }

    #[inline]
    pub fn occupy(&mut self, register: Register, segment: SegmentId) {
        self.occupied |= bit(register);
        self.segments[usize::from(register % 64)] = segment;
    }

    #[inline]
    pub fn write(&mut self, register: Register, value: Value) {
        self.known |= bit(register) & self.knowable;
        self.values[usize::from(register % 64)] = value;
    }

    #[inline]
    pub fn holds(&self, register: Register, value: Value) -> bool {
        self.known & bit(register) != 0 && self.values[usize::from(register % 64)] == value
    }

    /// Gives each register a new name. Of those that change, only the `live` ones stay known.
    pub fn rename(&mut self, names: &[Register; 64], live: Units) {
        let changed = (0..64).filter(|&register| names[register] != register as Register);
        let changed: Units = changed.map(|register| 1 << register).sum();
        let Self { occupied, segments, known, values, .. } = *self;
        self.occupied &= !changed;
        self.known &= !changed;
        for old in members(changed & live) {
            let (index, new) = (usize::from(old), names[usize::from(old)]);
            if occupied & bit(old) != 0 {
                self.occupy(new, segments[index]);
            }
            if known & bit(old) != 0 {
                self.write(new, values[index]);
            }
        }
    }

    /// A register that holds a value which has no segment now, or `NO_REGISTER`.
    #[inline]
    pub fn find(&self, value: Value) -> Register {
        let mut left = members(self.known & !self.occupied);
        left.find(|&register| self.holds(register, value)).unwrap_or(NO_REGISTER)
    }
}
