//! Runs compiled code: Cranelift functions on a [`Machine`], and WASI commands in Wasmtime.

mod block_counters;
mod child;
mod counter;
pub mod effects;
mod emulator;
mod executable;
mod jit;
mod machine;
mod meter;
mod repeatable;
mod runtime;
mod trampoline;
pub mod wasi;

pub use block_counters::BlockCounters;
pub use child::in_child;
pub use emulator::require as require_qemu;
pub use machine::{Call, Machine};
pub use runtime::is_in_runtime;
pub use trampoline::trampoline;
