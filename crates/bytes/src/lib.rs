//! `bytes=high`: compiles a Cranelift function for x86-64 so that an `i8` which is merely live can
//! wait in AH, BH, CH or DH, and not on the stack. Cranelift itself is unchanged.
//!
//! | module | job |
//! |---|---|
//! | `widths` | learns each vreg's width, through debug labels |
//! | `projection` | poses VCode on a register bank |
//! | `liveness`, `step`, `translate` | turn the bank's edits into moves that x86-64 has |
//! | `packer` | allocates with and without high bytes, and keeps the cheaper |
//! | `rewrite` | puts the byte moves into the finished code, and decodes them again |
//! | `driver`, `hook` | take one function through all that |
//!
//! docs/aliasing.md has the method and the measurements.

#![forbid(unsafe_code)]

#[doc(hidden)]
pub mod driver;
mod error;
mod hook;
mod liveness;
mod packer;
mod projection;
mod rewrite;
mod step;
mod translate;
mod view;
mod widths;

pub use error::Error;
pub use hook::compile;
pub use tessera_regalloc::Options;
