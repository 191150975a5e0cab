//! The allocators of the papers, for comparison with the default pipeline on the same code.

pub mod local;
