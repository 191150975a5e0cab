//! Drives Cranelift and Wasmtime with a register allocator chosen at run time.
//!
//! Each module uses only those above it:
//!
//! | module | job |
//! |---|---|
//! | [`output`], [`progress`], `columns` | what the user sees |
//! | [`stopwatch`] | times work |
//! | [`allocation`] | stands behind Cranelift's call to the allocator |
//! | [`input`], [`wasmtime_options`], [`target`] | what to compile, and for which machine |
//! | [`codegen`] | compiles, links and disassembles |
//! | [`execute`] | runs the code |
//! | [`filetest`] | judges it |
//! | [`count`] | counts what it executes |
//! | [`compare`], [`explain`] | measure and show it |
//! | [`adopt`] | puts the drop-in into a Cargo project |
//! | [`command`] | the command line, one file a subcommand |

pub mod adopt;
pub mod allocation;
pub mod codegen;
mod columns;
pub mod command;
pub mod compare;
pub mod count;
pub mod execute;
pub mod explain;
pub mod filetest;
pub mod input;
pub mod output;
pub mod progress;
pub mod stopwatch;
pub mod target;
pub mod wasmtime_options;
