//! Gathers what the places hold after each step into spans of steps.

use crate::check::Change;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::ops::Range;
use regalloc2::{Allocation, RegClass, VReg};

/// A value's time in one place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Span {
    pub(super) value: VReg,
    pub(super) place: Allocation,
    pub(super) steps: Range<usize>,
}

impl Span {
    /// The value.
    pub fn value(&self) -> VReg {
        self.value
    }

    /// A slot, or the first unit of a register.
    pub fn place(&self) -> Allocation {
        self.place
    }

    /// The steps after which the value is there. The range is empty for a result that nothing reads.
    pub fn steps(&self) -> Range<usize> {
        self.steps.clone()
    }
}

/// Opens and ends spans, as the steps come in order.
#[derive(Default)]
pub(super) struct Gatherer {
    ended: Vec<Span>,
    /// The first step of each open span, and how often it is held. A slot can be demanded under
    /// more than one class.
    open: BTreeMap<(Allocation, VReg), (usize, u32)>,
}

impl Gatherer {
    /// Applies what `step` changes.
    pub fn add(&mut self, step: usize, change: &Change) {
        for &(value, place) in &change.new {
            self.open.entry((place, value)).or_insert((step, 0)).1 += 1;
        }
        for &(value, place) in &change.gone {
            let (start, count) = self.open.get_mut(&(place, value)).expect("it was held");
            *count -= 1;
            if *count == 0 {
                self.ended.push(Span { value, place, steps: *start..step });
                self.open.remove(&(place, value));
            }
        }
    }

    /// The values that are now in `place`.
    pub fn held_in(&self, place: Allocation) -> impl Iterator<Item = (VReg, Allocation)> {
        let from = self.open.range((place, VReg::new(0, RegClass::Int))..);
        from.map_while(move |(&(found, value), _)| (found == place).then_some((value, place)))
    }

    /// All spans, given the number of steps.
    pub fn finish(self, end: usize) -> impl Iterator<Item = Span> {
        let close = move |((place, value), (start, _))| Span { value, place, steps: start..end };
        self.ended.into_iter().chain(self.open.into_iter().map(close))
    }
}

/// Joins the runs of each key that overlap or touch. Returns their ends, by key and start.
pub(super) fn unite<K: Copy + Ord>(
    runs: impl Iterator<Item = (K, Range<usize>)>,
) -> BTreeMap<(K, usize), usize> {
    let mut runs: Vec<_> = runs.map(|(key, steps)| ((key, steps.start), steps.end)).collect();
    runs.sort_unstable();
    runs.dedup_by(|((next, start), end), ((key, _), so_far)| {
        let meets = next == key && start <= so_far;
        if meets {
            *so_far = (*so_far).max(*end);
        }
        meets
    });
    runs.into_iter().collect()
}
