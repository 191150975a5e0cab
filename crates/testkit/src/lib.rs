//! Random allocation problems and verdicts on them, for Tessera's tests and fuzzers.
//!
//! [`generate`] turns [`Dice`], from a seed or from a fuzzer's bytes, into a [`Case`]: a valid
//! problem with a planted solution, which proves it satisfiable. [`assert_seeds`] runs a test over
//! many cases and reports the first failure, shrunk.

mod case;
mod dice;
mod function;
mod graph;
mod instruction;
mod reference;
mod shrink;
mod target;
mod verdict;

pub use case::Case;
pub use dice::Dice;
pub use function::{Dialect, generate};
pub use verdict::{assert_case, assert_seeds, both_checkers, ion, seeds};
