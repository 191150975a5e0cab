//! Lowers a graph's overhead and its time together, by local search.
//!
//! An attempt is undone if it costs more than a falling threshold allows. Its overhead is a sum of
//! local terms, so that is tried first, and only the few attempts that pass are timed.

use crate::attempt::Colouring;
use crate::graph::{Graph, Place};
use crate::price::{INSTRUCTION, Price};
use crate::timing::Timing;
use crate::trace::Trace;

/// For each run of the copy that an attempt begins at, the most that it may raise the price at first.
/// That lets a spill and a reload come back, in overhead and in time. Each attempt draws its own below.
const FIRST_THRESHOLD: usize = 4 * INSTRUCTION as usize;
/// Timing this many operations counts as an attempt, so that long traces do not make the search longer.
const OPERATIONS_AN_ATTEMPT: usize = 512;

/// The cheapest places that `attempts` attempts find, of those that are estimated to take no longer
/// than whole registers. They are free of conflicts, and depend on nothing but the arguments.
pub(crate) fn places(graph: &Graph, traces: &[Trace], attempts: usize) -> Option<Vec<Place>> {
    let (mut colouring, mut timing) = (Colouring::new(graph), Timing::new(graph, traces));
    let mut price = total(colouring.overhead, timing.delay(&colouring.places, [].into_iter()));
    let (mut best, mut lowest, mut left) = (None, Price::MAX, attempts);
    while left > 0 && (colouring.overhead > 0 || best.is_none()) {
        left = left.saturating_sub(1 + timing.take_work() / OPERATIONS_AN_ATTEMPT);
        let (term, before) = (colouring.pick()?, colouring.overhead);
        let threshold =
            term.weight * colouring.dice.below(1 + FIRST_THRESHOLD * left / attempts) as Price;
        let is_promising = colouring.attempt(term) && colouring.overhead <= before + threshold;
        let delay = is_promising.then(|| timing.delay(&colouring.places, colouring.moved()));
        let Some(delay) = delay.filter(|&own| total(colouring.overhead, own) <= price + threshold)
        else {
            colouring.undo(before);
            continue;
        };
        timing.keep();
        price = total(colouring.overhead, delay);
        if delay <= 0 && price < lowest {
            (best, lowest) = (Some(colouring.places.clone()), price);
        }
    }
    best
}

/// Overhead is counted and time only estimated, so a tick that is gained counts as half an instruction.
/// One that is lost counts as two: the search may pass through slower places, but cannot end in them.
fn total(overhead: Price, delay: Price) -> Price {
    overhead + if delay < 0 { delay / 2 } else { 2 * delay }
}
