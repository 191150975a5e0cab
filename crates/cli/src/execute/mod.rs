//! Runs compiled code: Cranelift functions on a [`Machine`], and WASI commands in Wasmtime.

mod counter;
mod emulator;
mod jit;
mod machine;
mod runtime;
mod trampoline;
pub mod wasi;

pub use machine::{Call, Machine};
pub use trampoline::trampoline;
