//! Drives Cranelift and Wasmtime with a register allocator chosen at run time.
//!
//! Each module uses only those above it:
//!
//! | module | job |
//! |---|---|
//! | [`output`], [`progress`], `columns` | what the user sees |
//! | [`stopwatch`] | times work |
//! | [`allocation`] | stands behind Cranelift's call to the allocator |
//! | [`input`], [`target`] | what to compile, and for which machine |
//! | [`codegen`] | compiles, links and disassembles |
//! | [`execute`] | runs the code |
//! | [`filetest`], [`compare`], [`explain`] | judge, measure and show it |
//! | [`command`] | the command line, one file a subcommand |

pub mod allocation;
pub mod codegen;
mod columns;
pub mod command;
pub mod compare;
pub mod execute;
pub mod explain;
pub mod filetest;
pub mod input;
pub mod output;
pub mod progress;
pub mod stopwatch;
pub mod target;
