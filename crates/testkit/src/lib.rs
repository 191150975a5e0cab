//! Random allocation problems and verdicts on them, for Tessera's tests and fuzzers.
//!
//! [`generate`] turns [`Dice`], from a seed or from a fuzzer's bytes, into a [`Case`]: a valid
//! problem with a planted solution, which proves it satisfiable. [`assert_seeds`] runs a test over
//! many cases and reports the first failure, shrunk, as a problem file.

mod blocks;
mod case;
mod copies;
mod cranelift;
mod dice;
mod execute;
mod forgetful;
mod function;
pub mod fuzz;
mod generator;
mod graph;
mod instruction;
mod perturb;
mod pipeline;
mod reference;
mod report;
pub mod shapes;
mod shrink;
mod target;
mod verdict;

pub use case::Case;
pub use copies::parallel_copy;
pub use dice::Dice;
pub use execute::execute;
pub use forgetful::Forgetful;
pub use function::{
    generate, generate_aliased, generate_large, generate_like_cranelift, generate_on,
    generate_perturbed,
};
pub use pipeline::{Pipeline, pipelines, strict};
pub use report::{assert_seeds, catching, seeds, try_case};
pub use target::{random_aliased_bank, random_plain_bank};
pub use verdict::{Verdict, both_checkers, ion, regalloc2_checker};
