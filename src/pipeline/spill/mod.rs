//! The third phase: decides which values are in registers at each point, without choosing the
//! registers. Each file is taken on its own.
//!
//! 1. `walk` goes through the blocks in order with the *register set*, the values now in registers.
//!    Where an instruction does not fit (`pressure`), it evicts those whose next use is furthest
//!    (`victims`; Braun and Hack, 2009). `borders` carries the set along edges, and `choice`
//!    selects one at a join, optimistically.
//! 2. `placement` now knows every eviction and every use. It decides which values really stay in
//!    registers at joins, and where each is stored, for the least cost in loads and stores.
//! 3. `trim` ends each live segment at its last use, which leaves the assigner the most freedom.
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
mod choice;
pub(crate) mod demand;
mod judge;
mod min_cut;
mod placement;
mod position;
pub(crate) mod pressure;
pub(crate) mod register_set;
mod residence;
#[cfg(test)]
mod tests;
mod trim;
mod verify;
mod victims;
mod walk;

pub(crate) use position::Position;
pub(crate) use residence::{
    Entry, Link, LinkId, Origin, Residence, Segment, SegmentId, SpilledFile,
};

use crate::Error;
use crate::index::{Run, Table};
use crate::machine::Machine;
use crate::machine::puzzle::Puzzle;
use crate::pipeline::analysis::Analysis;
use crate::pipeline::problem::{BlockId, InstId, Problem, Value};
use alloc::vec::Vec;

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
    fn judges(&self) -> bool;
    /// A puzzle that passes must have a solution.
    fn fits(&self, puzzle: &Puzzle, machine: &Machine, file: usize) -> bool;
}

/// What every step of the phase reads.
#[derive(Clone, Copy)]
struct Input<'a> {
    problem: &'a Problem,
    analysis: &'a Analysis,
    policy: Option<&'a dyn Policy>,
    file: u8,
}

/// What the walk tells the later steps about one file, besides the segments and the links.
#[derive(Default)]
struct Walked {
    /// The segments that begin at the head of each block.
    joins: Table<BlockId, Run<SegmentId>>,
    all_joins: Vec<SegmentId>,
    /// In this block, this segment's value must be in its slot, and may not be yet.
    evictions: Vec<(BlockId, SegmentId)>,
    /// The stores at the heads of blocks, in order. Placement fills it.
    stores: Vec<(BlockId, SegmentId)>,
    /// The segments that continue a tentative one, each with the cost of reloading its value.
    first_uses: Vec<(SegmentId, f32)>,
    /// The file's first link, and whether any of them begins or ends in a slot.
    first_link: LinkId,
    links_reach_slots: bool,
    /// For each value, what storing it at each eviction so far would cost.
    eviction_costs: Table<Value, f32>,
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
            let input = Input { problem, analysis, policy, file };
            self.walk.run(input, &mut self.walked, residence)?;
            self.placement.run(input, &mut self.walked, residence);
            self.trim.run(input, &self.walked, residence);
            if cfg!(debug_assertions) {
                verify::verify(input, residence);
            }
        }
        Ok(())
    }
}
