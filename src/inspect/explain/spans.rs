//! Gathers what the places hold after each step into spans of steps.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::ops::Range;
use regalloc2::{Allocation, VReg};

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

/// Lengthens the spans that go on from one step to the next.
#[derive(Default)]
pub(super) struct Gatherer {
    ended: Vec<Span>,
    /// Those of the last step that was added, sorted.
    open: Vec<Span>,
}

impl Gatherer {
    /// Adds what is `held` after `step`, which is sorted. The steps of a block come in order.
    pub fn add(&mut self, step: usize, is_head: bool, held: Vec<(VReg, Allocation)>) {
        let key = |span: &Span| (span.value, span.place);
        let mut earlier = core::mem::take(&mut self.open).into_iter().peekable();
        for (value, place) in held {
            while let Some(span) = earlier.next_if(|span| key(span) < (value, place)) {
                self.ended.push(span);
            }
            let same = earlier.next_if(|span| !is_head && key(span) == (value, place));
            let start = same.map_or(step, |span| span.steps.start);
            self.open.push(Span { value, place, steps: start..step + 1 });
        }
        self.ended.extend(earlier);
    }

    pub fn finish(self) -> impl Iterator<Item = Span> {
        self.ended.into_iter().chain(self.open)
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
