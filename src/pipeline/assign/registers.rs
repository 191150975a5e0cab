//! The scan's state: where each segment is, and what each register holds.
//!
//! A register that a segment has left, or that a fixed operand was copied to, holds its value until
//! something overwrites it. Such *leftovers* are remembered, so that no edit puts a value where it
//! already is. Where registers alias none is, since a write to one register would have to be traced
//! to all that overlap it.

use crate::index::Table;
use crate::machine::{NO_REGISTER, Register, Units, bit, members};
use crate::pipeline::problem::Value;
use crate::pipeline::spill::SegmentId;
use alloc::vec::Vec;

/// One entry for each unit of a file.
const UNITS: usize = Units::BITS as usize;

pub(super) struct Registers {
    /// Where each segment is now, or was last; `NO_REGISTER` until it begins.
    pub current: Table<SegmentId, Register>,
    /// Where the plan has each segment now.
    pub planned: Table<SegmentId, Register>,
    /// Segments that should go to their planned registers before the next instruction.
    pub displaced: Vec<SegmentId>,
    /// The registers of the segments that go on, and those segments.
    pub occupied: Units,
    segments: [SegmentId; UNITS],
    /// The registers whose values are known, and those values.
    pub known: Units,
    values: [Value; UNITS],
    /// The registers in which leftovers are remembered.
    pub knowable: Units,
    /// Units that cost nothing more to write: the caller-saved ones, and those already in use.
    pub cheap: Units,
}

impl Default for Registers {
    fn default() -> Self {
        Self {
            current: Table::default(),
            planned: Table::default(),
            displaced: Vec::new(),
            occupied: 0,
            segments: [SegmentId::NONE; UNITS],
            known: 0,
            values: [Value::NONE; UNITS],
            knowable: 0,
            cheap: 0,
        }
    }
}

impl Registers {
    /// A segment's register; `NO_REGISTER` for `SegmentId::NONE`, which stands for a slot.
    pub fn of(&self, segment: SegmentId) -> Register {
        self.current.get(segment.index()).copied().unwrap_or(NO_REGISTER)
    }

    /// The segment in an occupied register.
    pub fn occupant(&self, register: Register) -> SegmentId {
        debug_assert!(self.occupied & bit(register) != 0, "register {register} is vacant");
        self.segments[usize::from(register)]
    }

    pub fn occupy(&mut self, register: Register, segment: SegmentId) {
        self.current[segment] = register;
        self.segments[usize::from(register)] = segment;
        self.occupied |= bit(register);
    }

    pub fn vacate_if(&mut self, ends: bool, register: Register) {
        self.occupied &= !(Units::from(ends) << register);
    }

    /// Notes that a register has been given a value.
    pub fn write(&mut self, register: Register, value: Value) {
        self.values[usize::from(register)] = value;
        self.known |= bit(register) & self.knowable;
    }

    /// The value in a known register.
    pub fn value_in(&self, register: Register) -> Value {
        self.values[usize::from(register)]
    }

    pub fn holds(&self, register: Register, value: Value) -> bool {
        self.known & bit(register) != 0 && self.value_in(register) == value
    }

    /// A vacant register that still holds a value, or `NO_REGISTER`.
    pub fn find_leftover(&self, value: Value) -> Register {
        let mut vacant = members(self.known & !self.occupied);
        vacant.find(|&register| self.value_in(register) == value).unwrap_or(NO_REGISTER)
    }
}
