//! Live ranges, as sorted lists that are built from the last instruction to the first.

use crate::index::{Id, Run, Table, define_index};

define_index! {
    /// A live range.
    RangeId(u32)
}

/// Something is live from `start` up to, not including, `end`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Range<P> {
    pub start: P,
    pub end: P,
    pub next: RangeId,
}

/// A list for each of some items. Most have one range, so item `n` keeps its first at index `n`.
#[derive(Default)]
pub(crate) struct Ranges<P> {
    pub all: Table<RangeId, Range<P>>,
}

impl<P: Copy + Default> Ranges<P> {
    pub fn reset(&mut self, items: usize) {
        let nowhere = P::default();
        self.all.reset(items, Range { start: nowhere, end: nowhere, next: RangeId::NONE });
    }

    pub fn first(&self, item: impl Id) -> &Range<P> {
        &self.all[first_range(item)]
    }

    pub fn first_mut(&mut self, item: impl Id) -> &mut Range<P> {
        &mut self.all[first_range(item)]
    }

    /// Sets the ranges in which the items from `from` on begin.
    pub fn set_first(&mut self, from: impl Id, ranges: impl Iterator<Item = (P, P)>) {
        let rest = Run::new(first_range(from), self.all.end());
        for (first, range) in self.all[rest].iter_mut().zip(ranges) {
            (first.start, first.end) = range;
        }
    }

    /// Adds a range after the first and before all others.
    pub fn insert(&mut self, item: impl Id, start: P, end: P) {
        let next = self.all[first_range(item)].next;
        self.all[first_range(item)].next = self.all.push(Range { start, end, next });
    }

    pub fn of(&self, item: impl Id) -> impl Iterator<Item = &Range<P>> + Clone {
        let get = |id: RangeId| self.all.get(id.index());
        core::iter::successors(get(first_range(item)), move |range| get(range.next))
    }
}

pub(super) fn first_range(item: impl Id) -> RangeId {
    RangeId::new(item.to_usize())
}
