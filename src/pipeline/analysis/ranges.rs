//! Where each value is live, as sorted lists of ranges.

use crate::index::{Table, define_index};
use crate::pipeline::problem::{Point, Value};

define_index! {
    /// A live range.
    RangeId(u32)
}

/// A value is live from `start` up to, not including, `end`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Range {
    pub start: Point,
    pub end: Point,
    /// The value's next range.
    pub next: RangeId,
}

/// Built from the last instruction to the first.
#[derive(Default)]
pub(crate) struct Ranges {
    pub all: Table<RangeId, Range>,
    /// Each value's first and last range. An unused parameter has none.
    pub ends: Table<Value, (RangeId, RangeId)>,
}

impl Ranges {
    pub fn reset(&mut self, values: usize) {
        self.all.clear();
        self.ends.reset(values, (RangeId::NONE, RangeId::NONE));
    }

    /// Adds a range before all others of the value.
    #[inline]
    pub fn prepend(&mut self, value: Value, start: Point, end: Point) {
        let (first, last) = &mut self.ends[value];
        *first = self.all.push(Range { start, end, next: *first });
        if !last.is_some() {
            *last = *first;
        }
    }

    /// Moves the start of the value's first range.
    #[inline]
    pub fn set_start(&mut self, value: Value, start: Point) {
        self.all[self.ends[value].0].start = start;
    }

    /// As `set_start`, unless the value has no range.
    #[inline]
    pub fn try_set_start(&mut self, value: Value, start: Point) {
        if self.ends[value].0.is_some() {
            self.set_start(value, start);
        }
    }

    /// Makes the value's first range reach `end`; a new one, for a last use that `is_new`.
    #[inline]
    pub fn end_at(&mut self, value: Value, end: Point, is_new: bool) {
        if is_new {
            return self.prepend(value, Point::new(0), end);
        }
        let range = &mut self.all[self.ends[value].0];
        range.end = range.end.max(end);
    }

    /// Makes one range the value's only one.
    pub fn replace(&mut self, value: Value, start: Point, end: Point) {
        self.ends[value] = (RangeId::NONE, RangeId::NONE);
        self.prepend(value, start, end);
    }

    pub fn of(&self, value: Value) -> impl Iterator<Item = &Range> {
        let get = |id: RangeId| self.all.get(id.index());
        core::iter::successors(get(self.ends[value].0), move |range| get(range.next))
    }
}
