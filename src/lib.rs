//! A decoupled register allocator with regalloc2's interface.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod check;
mod index;
mod machine;
pub mod record;

pub use check::{CheckError, check, check_debug_locations};
