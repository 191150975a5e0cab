//! The sixth phase: chooses the registers, and makes the edits. It never spills: the spiller has
//! left every puzzle solvable. Each file is taken on its own, and block by block.
//!
//! 1. The `scan` walks the block's instructions, with the state of the `registers`. It takes the
//!    plan's advice wherever that is legal (`follow`). If a value is in the way, the `solver`
//!    places them all.
//! 2. The edge resolver (`edges`) finds the parallel copy that each of the block's edges needs.
//! 3. Copy `motion` takes those moves into the code before them, where that is cheaper.
//!
//! `sequence` turns each parallel copy into `edits` that run one after another.
//!
//! A poor plan costs moves, and cannot make the code wrong. Afterwards every operand that has a
//! segment has a register that meets its constraint.
//!
//! ```text
//!                          plan          scan
//! a in r0 = input          a: r12        r0 → r12, since the call would clobber r0
//! b in r0 = call a in r0   b: r0         nothing: r0 still holds a
//! return b in r0, a in r1                r12 → r1
//! ```

mod assignment;
mod cut;
mod edges;
mod edits;
mod follow;
mod leftovers;
mod motion;
mod nudge;
mod registers;
mod scan;
mod sequence;
mod solver;
#[cfg(test)]
mod tests;

pub(crate) use assignment::Assignment;
pub(crate) use edits::{Edits, SlotId};
pub(crate) use sequence::Place;

use crate::Error;
use crate::heuristics::Heuristic;
use crate::machine::NO_REGISTER;
use crate::pipeline::analysis::Analysis;
use crate::pipeline::plan::Plan;
use crate::pipeline::problem::tuning::WORTH_MOVING;
use crate::pipeline::problem::{BlockId, Problem};
use crate::pipeline::spill::{Residence, SpilledFile};
use alloc::vec::Vec;
use cut::Pair;
use edges::Resolver;
use motion::Motion;
use scan::{Scan, ScanBuffers};

/// What the phase may do to save edits.
#[derive(Clone, Copy)]
pub(crate) struct ScanOptions {
    /// A segment may be in another register than the plan's. Otherwise each is where the plan has it
    /// at every instruction, even if that takes a move.
    pub may_deviate: bool,
    /// A load or a move is left out if a register still holds the value from before.
    pub reuses_leftovers: bool,
}

impl ScanOptions {
    pub const ALL: Self = Self { may_deviate: true, reuses_leftovers: true };
}

/// The phase, with its buffers.
#[derive(Default)]
pub(crate) struct Assigner {
    scan: ScanBuffers,
    resolver: Resolver,
    pairs: Vec<Pair>,
}

impl Assigner {
    pub fn run(
        &mut self,
        (problem, analysis, residence): (&Problem, &Analysis, &Residence),
        plan: &Plan,
        options: ScanOptions,
        result: &mut Assignment,
    ) -> Result<(), Error> {
        result.reset(problem, residence);
        self.scan.reset(plan);
        for file in problem.files() {
            self.assign_file(
                SpilledFile { problem, analysis, residence, file },
                plan,
                options,
                result,
            )?;
        }
        result.edits.put_in_order();
        core::mem::swap(&mut result.registers, &mut self.scan.registers.current);
        debug_assert!(
            problem.operands.ids().all(|id| {
                residence.operand_segments[id].is_some() == (result.register(id) != NO_REGISTER)
            }),
            "an operand has a segment or a register, but not both"
        );
        Ok(())
    }

    fn assign_file(
        &mut self,
        spilled: SpilledFile<'_>,
        plan: &Plan,
        options: ScanOptions,
        result: &mut Assignment,
    ) -> Result<(), Error> {
        let (SpilledFile { problem, analysis, .. }, file) = (spilled, usize::from(spilled.file));
        let is_exclusive = !problem.machine.aliased;
        let remembers =
            options.reuses_leftovers && is_exclusive && Heuristic::ReuseLeftovers.applies();
        let registers = &mut self.scan.registers;
        registers.knowable = if remembers { problem.machine.files[file].allocatable } else { 0 };
        registers.cheap = plan.cheap[file];
        self.scan.solver.may_deviate = options.may_deviate;
        self.resolver.reset(problem);
        result.leftovers.reset(problem);
        let is_flexible = options.may_deviate && is_exclusive;
        let mut relocations = plan.relocations_of(spilled.file);
        for block in problem.blocks.ids().filter(|&id| !analysis.uses.is_idle(id, spilled.file)) {
            let first_edit = result.edits.all.len();
            Scan::new(spilled, plan, block, &mut self.scan, result)
                .run(is_flexible, &mut relocations)?;
            self.resolver.record(spilled, block, &self.scan.registers, result);
            if is_flexible && analysis.flow.frequency(block) >= WORTH_MOVING {
                let (registers, resolver) = (&mut self.scan.registers, &mut self.resolver);
                Motion { spilled, block, first_edit, registers, resolver, result }
                    .run(&mut self.pairs);
            }
            self.carry_leftovers(spilled, block, result);
        }
        result.cheap[file] = self.scan.registers.cheap;
        self.resolver.emit(spilled, result);
        Ok(())
    }

    fn carry_leftovers(&self, spilled: SpilledFile<'_>, block: BlockId, result: &mut Assignment) {
        let (problem, registers) = (spilled.problem, &self.scan.registers);
        for edge in problem.blocks[block].successors.iter() {
            let intact = registers.known & self.resolver.untouched(edge);
            result.leftovers.arrive(spilled, problem.edges[edge].to, registers, intact);
        }
    }
}
