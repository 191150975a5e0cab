//! The checker accepts right allocations and rejects wrong ones.

mod faults;
mod mutants;
