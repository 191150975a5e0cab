//! What to measure, and in which order.

use crate::allocation::Selection;
use crate::execute::wasi::Invocation;
use std::num::NonZeroUsize;
use tessera_regalloc::bank::Bank;

/// What to measure.
pub struct Plan {
    /// At least one. An allocator may be listed twice, to show the noise.
    pub allocators: Vec<Selection>,
    /// Whether both checkers verify each allocation.
    pub check: bool,
    /// How often to run each program, or without an invocation, to compile it.
    pub repeat: Option<NonZeroUsize>,
    /// How to run each program, if at all.
    pub invocation: Option<Invocation>,
    /// The registers to allocate from in place of the target's, if any.
    pub bank: Option<Bank>,
}

/// The order in which `count` allocators take their turns in a round. It rotates and reverses, so
/// that none is always first, or always finds the caches as the same neighbour left them.
pub(super) fn turns(count: usize, round: usize) -> impl Iterator<Item = usize> {
    let position = move |turn| if (round / count).is_multiple_of(2) { turn } else { count - turn };
    (0..count).map(move |turn| (round + position(turn)) % count)
}

#[cfg(test)]
mod tests {
    use super::turns;

    #[test]
    fn three_allocators_take_every_order() {
        let mut orders: Vec<Vec<_>> = (0..6).map(|round| turns(3, round).collect()).collect();
        orders.sort();
        assert_eq!(orders, [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]]);
    }
}
