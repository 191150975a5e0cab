//! What to measure, and in which order.

use crate::allocation::Selection;
use crate::count::{Counting, FunctionProfile};
use crate::execute::wasi::Invocation;
use anyhow::{Context, Result};
use regalloc2::Ctx;
use regalloc2::hook::Request;
use std::fmt;
use std::num::NonZeroUsize;
use tessera_regalloc::bank::Bank;
use tessera_regalloc::{Allocator, Choice};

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
    /// The exit status that each program must have.
    pub status: u8,
    /// The registers to allocate from in place of the target's, if any.
    pub bank: Option<Bank>,
    /// How to count what each program executes, if at all.
    pub counting: Option<Counting>,
    /// Whether Tessera's allocators are measured again, with the counts in place of their estimates.
    pub true_frequencies: bool,
}

/// One row of a comparison.
pub(super) struct Contender<'a> {
    /// Its place among the rows.
    pub index: usize,
    pub allocator: &'a Selection,
    pub has_true_frequencies: bool,
}

impl Plan {
    /// The allocators, and after them those that take true frequencies.
    pub(super) fn contenders(&self) -> Vec<Contender<'_>> {
        let takes_frequencies = |allocator: &&Selection| {
            matches!(allocator.choice(), Choice::Tessera(_))
                && !allocator.packs_bytes()
                && !allocator.is_fast()
        };
        let again =
            self.allocators.iter().filter(|_| self.true_frequencies).filter(takes_frequencies);
        let contender = |(index, allocator)| Contender {
            index,
            allocator,
            has_true_frequencies: index >= self.allocators.len(),
        };
        self.allocators.iter().chain(again).enumerate().map(contender).collect()
    }
}

impl Contender<'_> {
    /// Allocates into `ctx.output`. For a function that never ran, the estimate stands.
    pub fn allocate(
        &self,
        request: &Request<'_>,
        profile: Option<&FunctionProfile>,
        ctx: &mut Ctx,
    ) -> Result<()> {
        let (Choice::Tessera(options), Some(profile)) = (self.allocator.choice(), profile) else {
            return self.allocator.allocate(request, ctx);
        };
        let frequencies: Vec<_> = profile.runs.iter().map(|&runs| runs as f64).collect();
        let (allocator, output) = ctx.state(|| Allocator::new(options.clone()));
        allocator
            .allocate_with_frequencies(request.function(), request.env(), &frequencies, output)
            .with_context(|| format!("allocator `{self}` failed"))
    }
}

impl fmt::Display for Contender<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let suffix = if self.has_true_frequencies { "+true-frequencies" } else { "" };
        write!(f, "{}{suffix}", self.allocator)
    }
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
