//! A decoupled register allocator with regalloc2's interface.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod allocator;
mod analysis;
mod assign;
pub mod bank;
mod check;
#[cfg(feature = "classic")]
pub mod classic;
mod error;
pub mod explain;
mod graph;
mod index;
mod machine;
mod measure;
mod merge;
pub mod options;
mod patch;
mod problem;
mod puzzle;
pub mod record;
pub mod rematerialise;
mod spill;
mod syntax;

pub use allocator::Allocator;
pub use check::{CheckError, check, check_debug_locations};
pub use error::Error;
pub use graph::GraphSize;
pub use measure::{BlockProfile, Statistics, block_profiles, measure};
pub use options::{Choice, ChoiceError, Options};
pub use syntax::ParseError;
