//! The coupled allocators and the splitting forms. tests/random.rs also runs each on random problems.

mod colouring;
mod forms;
