//! The verifier accepts right allocations and rejects wrong ones, and an allocator recovers from those.

mod exhaustive;
mod faults;
mod mutants;
mod retry;
