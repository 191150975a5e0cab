//! The third phase: decides which values are in registers at each point, without choosing the
//! registers. Each file is taken on its own.
//!
//! 1. `walk` goes through the blocks in order with the *register set*, the values now in registers.
//!    Where an instruction does not fit (`evictor`), it evicts those whose next use is furthest
//!    for what the eviction costs (`victims`; Braun and Hack, 2009). `borders` carries the set along
//!    edges, and `choice` selects one at a join, optimistically.
//! 2. `placement` now knows every eviction and every use. It decides which values really stay in
//!    registers at joins, and where each is stored, for the least cost in loads and stores.
//! 3. `trim` ends each live segment at its last read, which leaves the assigner the most freedom.
//!
//! Afterwards every instruction's puzzle has a solution, and a value that is live outside its
//! segments is in its slot. `verify` checks that in debug builds.
//!
//! ```text
//!                           walk                              placement
//! top:   a = input          segment 0 begins
//!        branch rare, join
//! rare:  call               a is evicted                      stored here: colder than `top`
//!        jump join                                            loaded here: colder than `join`
//! join:  return a           segment 1, from 0 or the slot     kept
//! ```

mod borders;
pub(crate) mod capacity;
mod choice;
pub(crate) mod demand;
mod evictor;
mod min_cut;
mod placement;
mod position;
pub(crate) mod register_set;
mod residence;
#[cfg(test)]
mod tests;
mod trim;
mod verify;
mod victims;
mod walk;
mod walked;

pub(crate) use position::Position;
pub(crate) use residence::{
    Entry, Link, LinkId, Origin, Residence, Segment, SegmentId, SpilledFile,
};

use crate::Error;
use crate::machine::Machine;
use crate::machine::puzzle::Puzzle;
use crate::pipeline::analysis::Analysis;
use crate::pipeline::problem::{BlockId, InstId, Problem, Value};
use walked::Walked;

/// Decisions that another algorithm takes over from the walk, which keeps every puzzle solvable
/// whatever they are.
pub(crate) trait Policy {
    /// Whether a value may stay in a register between instructions.
    fn admits(&self, value: Value) -> bool;
    /// The values that a block must begin with, if that is laid down.
    fn entries(&self, block: BlockId) -> Option<&[Value]>;
    /// Whether others should be evicted before this value.
    fn protects(&self, value: Value, inst: InstId) -> bool;
    /// Whether `fits` stands in for counting and for the puzzle solver.
    fn has_own_test(&self) -> bool;
    /// A puzzle that passes must have a solution.
    fn fits(&self, puzzle: &Puzzle, machine: &Machine, file: usize) -> bool;
}

/// What every step of the phase reads.
#[derive(Clone, Copy)]
struct FileContext<'a> {
    problem: &'a Problem,
    analysis: &'a Analysis,
    policy: Option<&'a dyn Policy>,
    file: u8,
}

#[derive(Default)]
pub(crate) struct Spiller {
    walked: Walked,
    walk: walk::Walk,
    placement: placement::Placement,
    trim: trim::Trim,
}

impl Spiller {
    pub fn run(
        &mut self,
        problem: &Problem,
        analysis: &Analysis,
        policy: Option<&dyn Policy>,
        residence: &mut Residence,
    ) -> Result<(), Error> {
        residence.reset(problem);
        self.walked.eviction_costs.reset(problem.values.len(), 0.0);
        for file in problem.files() {
            let context = FileContext { problem, analysis, policy, file };
            self.walk.run(context, &mut self.walked, residence)?;
            self.placement.run(context, &mut self.walked, residence);
            self.trim.run(context, &mut self.walked, residence);
            if cfg!(debug_assertions) {
                verify::verify(context, residence);
            }
        }
        Ok(())
    }
}
