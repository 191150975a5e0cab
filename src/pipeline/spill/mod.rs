//! Decides which values are in registers at each point, without choosing the registers.
//!
//! 1. `walk` goes through the blocks in order and evicts by furthest next use (Braun and Hack,
//!    2009). `entry` chooses what each block begins with; `pressure` makes room at an instruction.
//! 2. `settle` looks back at those beginnings, and withdraws the ones that cost more than they save.
//! 3. `stores` stores each value where it is defined or where it is evicted, whichever is colder.
//! 4. `trim` ends every segment at its last use, which leaves the assigner the most freedom.

mod borders;
mod demand;
mod entry;
mod everywhere;
mod judge;
mod pressure;
mod residence;
mod seats;
mod settle;
mod smith;
#[cfg(feature = "classic")]
mod spare;
mod stores;
mod trim;
mod verify;
mod victims;
mod walk;

pub(crate) use residence::{Link, Origin, Residence, Segment, SegmentId};
#[cfg(feature = "classic")]
pub(crate) use spare::Spare;

use crate::Error;
use crate::pipeline::analysis::Analysis;
use crate::pipeline::problem::Problem;

/// What every step of the phase reads.
#[derive(Clone, Copy)]
struct Input<'a> {
    problem: &'a Problem,
    analysis: &'a Analysis,
}

/// The third phase.
#[derive(Default)]
pub(crate) struct Spiller {
    walk: walk::Walk,
    settle: settle::Settle,
    stores: stores::Stores,
    trim: trim::Trim,
}

impl Spiller {
    pub fn run(
        &mut self,
        problem: &Problem,
        analysis: &Analysis,
        residence: &mut Residence,
    ) -> Result<(), Error> {
        let input = Input { problem, analysis };
        residence.reset(problem);
        self.walk.run(input, residence)?;
        if residence.uses_memory {
            if analysis.guide.is_none() {
                self.settle.run(input, residence);
            }
            self.stores.run(input, residence);
        }
        self.trim.run(problem, residence);
        if cfg!(debug_assertions) {
            residence.verify(problem);
        }
        Ok(())
    }
}
