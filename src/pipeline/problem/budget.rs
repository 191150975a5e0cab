//! Notes which budgets a function has exceeded.
//!
//! Whatever could grow faster than the function has a budget. Past it the allocation is still right
//! but may be worse, which an operator should be able to see.

use core::sync::atomic::{AtomicU32, Ordering};

/// `docs/scale.md` gives the size of each, and what happens past it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Budget {
    NextUses,
    Liveness,
    RangeHoles,
    Congruence,
    MinimumCut,
    FrameHoles,
}

/// A set of budgets. Every phase holds the problem by a shared reference, and a `Cell` would keep an
/// `Allocator` from being `Sync`.
#[derive(Default)]
pub(crate) struct Exceeded(AtomicU32);

impl Exceeded {
    #[cold]
    pub fn note(&self, budget: Budget) {
        let (before, bit) = (self.0.load(Ordering::Relaxed), 1 << budget as u32);
        if before & bit == 0 {
            log::debug!("the function exceeds the budget {budget:?}");
            self.0.store(before | bit, Ordering::Relaxed);
        }
    }

    pub fn count(&self) -> usize {
        self.0.load(Ordering::Relaxed).count_ones() as usize
    }
}
