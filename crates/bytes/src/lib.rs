//! `bytes=high`: compiles a Cranelift function for x86-64 so that an `i8` can live in AH, BH, CH or
//! DH, and be used there. Cranelift itself is unchanged.
//!
//! | module | job |
//! |---|---|
//! | `widths` | learns each vreg's width, through debug labels |
//! | `survey`, `marker`, `encoding` | learn which instructions have a byte form |
//! | `split`, `webs`, `graph` | read an allocation with whole registers back as a graph |
//! | `price` | tells the overhead of a choice of places |
//! | `trace`, `operations`, `processor`, `timing` | estimate its time |
//! | `search`, `attempt` | find cheaper places |
//! | `projection`, `packing` | pose the result on a register bank, where it is proved |
//! | `liveness`, `step`, `translate` | turn the bank's edits into moves that x86-64 has |
//! | `packer` | does all that for one allocation, and keeps the cheaper |
//! | `rewrite` | puts the byte instructions into the finished code, and decodes them again |
//! | `driver`, `hook` | take one function through Cranelift |
//!
//! docs/research/aliasing.md has the method and the measurements.

#![forbid(unsafe_code)]

mod attempt;
mod dice;
#[doc(hidden)]
pub mod driver;
mod encoding;
mod error;
mod graph;
mod hook;
mod liveness;
mod marker;
mod operations;
mod packer;
mod packing;
mod price;
mod processor;
mod projection;
mod rewrite;
mod search;
mod sets;
mod split;
mod step;
mod survey;
mod timing;
mod trace;
mod translate;
mod unit;
mod view;
mod webs;
mod widths;

pub use error::Error;
pub use hook::{compile, define_function};
pub use tessera_regalloc::Options;
