//! Compiles inputs through Cranelift and Wasmtime, and links or prints the result.

pub mod annotate;
pub mod banked;
pub mod clif;
pub mod disassemble;
mod filter;
pub mod link;
mod program;
mod symbols;
pub mod vcode;
pub mod wasm;

pub use filter::FunctionFilter;
pub use program::{Emission, Program};
