//! The memory in which instrumented code counts its blocks.

use std::sync::atomic::{AtomicU64, Ordering};

/// A counter for each block of a program. They never move, so code can hold their addresses.
pub struct BlockCounters(Box<[AtomicU64]>);

impl BlockCounters {
    /// `count` counters at zero.
    pub fn new(count: usize) -> Self {
        Self((0..count).map(|_| AtomicU64::new(0)).collect())
    }

    /// Where code may count the block `number`, as long as this lives.
    pub fn address(&self, number: usize) -> u64 {
        self.0[number].as_ptr().expose_provenance() as u64
    }

    /// The counts, which start again from zero.
    pub fn take(&self) -> Vec<u64> {
        self.0.iter().map(|counter| counter.swap(0, Ordering::Relaxed)).collect()
    }
}
