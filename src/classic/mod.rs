//! The allocators of the papers, for comparison with the default pipeline on the same code.
//!
//! A *coupled* allocator spills and colours in one loop, `rounds`. It groups the live `units` into
//! `ranges`, writes the `spill_code` of those in memory, builds the graph of their `conflicts`, and
//! colours it as `coupled` or `priority` says. The result is a `Residence` and a complete `Plan`.

mod conflicts;
mod coupled;
pub(crate) mod decoupled;
pub mod local;
mod optimistic;
mod priority;
mod ranges;
pub(crate) mod rounds;
mod spill_code;
pub mod split;
mod tally;
mod units;
mod victims;

pub use tally::Tally;

use crate::Error;
use crate::analysis::Analysis;
use crate::problem::Problem;
use core::fmt::Display;
use units::LiveUnits;

/// The most entries in any table that can grow with the square of a function's size.
const BUDGET: usize = 1 << 23;

/// The function being allocated.
#[derive(Clone, Copy)]
struct Subject<'a> {
    problem: &'a Problem,
    analysis: &'a Analysis,
    units: &'a LiveUnits,
}

fn within_budget(what: &str, count: usize) -> Result<(), Error> {
    if count > BUDGET {
        return Err(past_budget(format_args!("it has over {BUDGET} {what}")));
    }
    Ok(())
}

#[cold]
fn past_budget(cause: impl Display) -> Error {
    Error::too_large(format_args!(
        "the function is too large for the classic allocators and splitting forms: {cause}; \
         the default allocator has no such budget"
    ))
}
