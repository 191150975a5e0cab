//! Bounds the searches for reasons.
//!
//! Each edit starts a few searches through the blocks, so a function with many edits and many
//! blocks would take quadratic time. All edits share one allowance instead. A search in a small
//! function never reaches its share; in a huge one, it settles for what it has found nearby.

use super::timeline::Timeline;
use regalloc2::{Block, Function};

/// Edges and block parameters that the edits may look at together, and that each may at least.
const SHARED: usize = 1 << 21;
const LEAST: usize = 64;

/// What one search may still look at.
pub(super) struct Reach(usize);

impl Reach {
    pub fn new(timeline: &Timeline<'_>) -> Self {
        Self(LEAST.max(SHARED / timeline.cargo.len().max(1)))
    }

    /// Pays for an edge into `block`, and returns whether there was anything left to pay with.
    pub fn enters(&mut self, timeline: &Timeline<'_>, block: Block) -> bool {
        let had_any = self.0 > 0;
        self.0 = self.0.saturating_sub(1 + timeline.function.block_params(block).len());
        had_any
    }
}
