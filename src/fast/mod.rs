//! The one-pass allocator.

use crate::machine::Machine;
use regalloc2::{Function, Output};

/// Why `fast` leaves a function to the pipeline.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Refusal {
    Unsupported(&'static str),
    #[expect(dead_code)]
    Invalid(&'static str),
}

#[derive(Default)]
pub(crate) struct Fast {}

impl Fast {
    pub fn run(
        &mut self,
        _: &dyn Function,
        _: &Machine,
        _: &[f64],
        _: &mut Output,
    ) -> Result<(), Refusal> {
        Err(Refusal::Unsupported("any function yet"))
    }
}
