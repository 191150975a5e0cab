//! MIX, which chooses between W and FF for each sequence.

use super::greedy::furthest_first;
use super::program::Program;
use super::relaxation::relax;
use super::sequence::{Evictions, Sequence};
use crate::Options;

/// The thresholds of MIX.
#[derive(Clone, Copy)]
pub(super) struct Mix {
    /// The longest sequence that W is given.
    pub length: usize,
    /// The dirty pressure that a sequence must exceed to be worth W.
    pub pressure: u32,
}

impl Mix {
    pub fn of(options: &Options) -> Self {
        Self { length: options.mix_length() as usize, pressure: options.mix_pressure() }
    }
}

/// MIX is W where that is both affordable and promising, and FF elsewhere.
pub(super) fn mix(sequence: &Sequence, thresholds: Mix) -> Evictions {
    if sequence.length() <= thresholds.length && sequence.dirty_pressure() > thresholds.pressure {
        relax(&Program::new(sequence)).0
    } else {
        furthest_first(sequence)
    }
}
