//! Runs compiled code: Cranelift functions on a [`Machine`], and WASI commands in Wasmtime.

mod counter;
mod emulator;
mod executable;
mod jit;
mod machine;
mod runtime;
mod trampoline;
pub mod wasi;

pub use emulator::require as require_qemu;
pub use machine::{Call, Machine};
pub use trampoline::trampoline;
