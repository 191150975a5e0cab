//! The verifier accepts right allocations and rejects wrong ones, and an allocator recovers from those.

mod agreement;
mod damage;
mod exhaustive;
mod faults;
mod mutants;
mod reference;
mod rescue;
