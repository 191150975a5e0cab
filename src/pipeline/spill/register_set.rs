//! The values of one file that are in registers at the walk's current point.
//!
//! No file has over 64 registers, so the set is a fixed array with a word of bits, and any group of
//! its members is a word too.

use super::SegmentId;
use crate::index::Table;
use crate::machine::members;
use crate::pipeline::analysis::next_use::{LATER, Time};
use crate::pipeline::problem::Value;

/// An index into the set. It is not a register: the spiller only counts those.
pub(super) type Member = u8;
/// A bit for each member.
pub(crate) type Members = u64;

#[derive(Clone, Copy, Default)]
pub(super) struct Occupant {
    pub value: Value,
    pub segment: SegmentId,
    /// The value may not be in its slot.
    pub is_dirty: bool,
    /// The segment began at a join, and on some path nothing has read it since.
    pub is_unread: bool,
    /// Its last use overwrote it, so it took a copy to keep it.
    pub is_overwritten: bool,
}

pub(super) struct RegisterSet {
    occupants: [Occupant; 64],
    next_uses: [Time; 64],
    pub all: Members,
    /// Right only for the values in the set, so it is never cleared (Briggs and Torczon, 1993).
    of_value: Table<Value, Member>,
}

impl Default for RegisterSet {
    fn default() -> Self {
        let (occupants, of_value) = ([Occupant::default(); 64], Table::default());
        Self { occupants, next_uses: [LATER; 64], all: 0, of_value }
    }
}

impl RegisterSet {
    pub fn reset(&mut self, values: usize) {
        self.clear();
        self.of_value.resize(values, 0);
    }

    pub fn clear(&mut self) {
        self.all = 0;
    }

    pub fn find(&self, value: Value) -> Option<Member> {
        let member = self.of_value[value];
        ((self.all >> member & 1 != 0) & (self[member].value == value)).then_some(member)
    }

    pub fn next_use(&self, member: Member) -> Time {
        self.next_uses[position(member)]
    }

    pub fn set_next_use(&mut self, member: Member, time: Time) {
        self.next_uses[position(member)] = time;
    }

    /// Whether it has at most so many members.
    pub fn has_at_most(&self, count: u32) -> bool {
        // Low indices are taken first, so this mostly saves counting the bits.
        self.all.unbounded_shr(count) == 0 || self.all.count_ones() <= count
    }

    pub fn is_full(&self) -> bool {
        self.all == Members::MAX
    }

    pub fn insert(&mut self, occupant: Occupant, next_use: Time) -> Member {
        debug_assert!(!self.is_full() && self.find(occupant.value).is_none());
        let member = self.all.trailing_ones() as Member;
        self.all |= 1 << member;
        self.of_value[occupant.value] = member;
        self[member] = occupant;
        self.set_next_use(member, next_use);
        member
    }

    pub fn remove(&mut self, leaving: Members) {
        debug_assert_eq!(leaving & !self.all, 0);
        self.all &= !leaving;
    }

    pub fn iter(&self) -> impl Iterator<Item = &Occupant> {
        members(self.all).map(|member| &self[member])
    }
}

/// A member is below 64 anyway, but saying so spares each access its bounds check.
fn position(member: Member) -> usize {
    usize::from(member % 64)
}

impl core::ops::Index<Member> for RegisterSet {
    type Output = Occupant;

    fn index(&self, member: Member) -> &Occupant {
        &self.occupants[position(member)]
    }
}

impl core::ops::IndexMut<Member> for RegisterSet {
    fn index_mut(&mut self, member: Member) -> &mut Occupant {
        &mut self.occupants[position(member)]
    }
}
