//! The default pipeline: one function through every phase.
//!
//! | phase | decides | result |
//! |---|---|---|
//! | `problem` | nothing: it checks the function, and flattens it | `Problem` |
//! | `analysis` | what is live where, how soon it is used, and how often each block runs | `Analysis` |
//! | `spill` | which values are in registers at each point | `Residence` |
//! | `merge` | which of those should keep one register | `Webs` |
//! | `plan` | a register for each of those, as advice | `Plan` |
//! | `assign` | each operand's register and the edits, in a *scan* of the blocks | `Assignment` |
//! | `patch` | where the slots lie | regalloc2's `Output` |
//!
//! Each reads only the results of those before it. `pieces` states an instruction as a puzzle, for
//! both `spill` and `assign`.
//!
//! A *file* is a register file: the integer, the float or the vector registers. From `spill` on, each
//! is allocated on its own. A *unit* is a register's smallest part, and without aliasing all of it.

pub(crate) mod analysis;
pub(crate) mod assign;
mod coalescer;
pub(crate) mod merge;
pub(crate) mod patch;
pub(crate) mod pieces;
pub(crate) mod plan;
pub(crate) mod problem;
pub(crate) mod spill;
#[cfg(test)]
mod testing;

use crate::Error;
use crate::machine::ClassId;
use analysis::Analysis;
use assign::{Assigner, Assignment, ScanOptions};
use merge::Webs;
use patch::{Decisions, Patcher};
use plan::{Plan, Planner};
use problem::{Lowering, Problem, Tuning};
use regalloc2::{Function, Output};
use spill::{Policy, Residence, SpilledFile, Spiller};

/// What a client passes, besides the machine.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub function: &'a dyn Function,
    /// Each vreg's class on an aliased machine, and otherwise empty.
    pub classes: &'a [ClassId],
    /// How often each block runs. If it is empty, that is estimated.
    pub frequencies: &'a [f64],
}

impl<'a> Request<'a> {
    pub fn new(function: &'a dyn Function) -> Self {
        Self { function, classes: &[], frequencies: &[] }
    }
}

/// Each phase with its buffers, followed by its result.
#[derive(Default)]
pub(crate) struct Pipeline {
    lowering: Lowering,
    pub problem: Problem,
    pub analysis: Analysis,
    pub spiller: Spiller,
    pub residence: Residence,
    webs: Webs,
    planner: Planner,
    pub plan: Plan,
    assigner: Assigner,
    pub assignment: Assignment,
    pub patcher: Patcher,
    /// Each buffer is given back once `run` has no more use for it.
    pub releases_buffers: bool,
    /// Is told the name of each phase as it ends.
    pub observer: Option<fn(&'static str)>,
}

impl Pipeline {
    /// Allocates on `problem.machine`, which the caller has loaded.
    pub fn run(&mut self, request: Request<'_>, output: &mut Output) -> Result<(), Error> {
        self.lower(request)?;
        self.analyse()?;
        self.spill(None)?;
        self.merge_and_plan();
        self.scan(ScanOptions::ALL)?;
        self.patch(output)
    }

    pub fn lower(&mut self, request: Request<'_>) -> Result<(), Error> {
        self.lowering.run(request.function, request.classes, &mut self.problem)?;
        self.lowering.weigh(request.function, request.frequencies, &mut self.problem)?;
        self.problem.apply_marks();
        // Whoever wants other prices sets them after this phase.
        self.problem.tuning = Tuning::default();
        release(self.releases_buffers, &mut self.lowering);
        self.ended("lower");
        Ok(())
    }

    pub fn analyse(&mut self) -> Result<(), Error> {
        self.analysis.compute(&self.problem)?;
        if self.releases_buffers {
            self.analysis.release_buffers();
        }
        self.ended("analyse");
        Ok(())
    }

    pub fn spill(&mut self, policy: Option<&dyn Policy>) -> Result<(), Error> {
        self.spiller.run(&self.problem, &self.analysis, policy, &mut self.residence)?;
        release(self.releases_buffers, &mut self.spiller);
        release(self.releases_buffers, &mut self.analysis.next_uses);
        self.ended("spill");
        Ok(())
    }

    /// One file at a time, so that they share the buffers of the webs.
    pub fn merge_and_plan(&mut self) {
        self.plan.reset(&self.problem, self.residence.segments.len());
        for file in self.problem.files() {
            let (problem, analysis, residence) = (&self.problem, &self.analysis, &self.residence);
            let input = SpilledFile { problem, analysis, residence, file };
            self.webs.compute(input);
            self.ended("merge");
            self.planner.run(input, &self.webs, &mut self.plan);
            self.ended("plan");
        }
        release(self.releases_buffers, &mut self.webs);
        release(self.releases_buffers, &mut self.planner);
    }

    pub fn scan(&mut self, options: ScanOptions) -> Result<(), Error> {
        let input = (&self.problem, &self.analysis, &self.residence);
        self.assigner.run(input, &self.plan, options, &mut self.assignment)?;
        release(self.releases_buffers, &mut self.plan);
        release(self.releases_buffers, &mut self.assigner);
        self.ended("scan");
        Ok(())
    }

    pub fn patch(&mut self, output: &mut Output) -> Result<(), Error> {
        let Self { problem, analysis, residence, assignment, .. } = self;
        self.patcher.run(problem, analysis, residence, assignment, output)?;
        self.ended("patch");
        Ok(())
    }

    pub fn decisions(&self) -> Decisions<'_> {
        let Self { problem, analysis, residence, assignment, .. } = self;
        Decisions { problem, analysis, residence, assignment }
    }

    #[inline]
    fn ended(&self, phase: &'static str) {
        log::trace!("{phase} is done, on {} instructions", self.problem.original_count);
        if let Some(tell) = self.observer {
            tell(phase);
        }
    }
}

fn release<T: Default>(releases_buffers: bool, buffers: &mut T) {
    if releases_buffers {
        *buffers = T::default();
    }
}
