//! The allocators of the papers, for comparison with the default pipeline on the same code.
//!
//! Those that colour go the same way: they find the live `units`, give them names in the form that
//! `split` makes, and `colour` the graph of the names. The result is a complete `Plan`.
//!
//! - `rounds` is the loop of a *coupled* allocator, which spills what found no colour and repeats.
//! - `decoupled` colours once, after a spiller.
//! - `local` has spillers that work block by block, and colours nothing.

mod budget;
mod colour;
mod components;
pub(crate) mod decoupled;
pub mod local;
pub(crate) mod rounds;
pub mod split;
mod tally;
mod units;

pub use tally::Tally;
