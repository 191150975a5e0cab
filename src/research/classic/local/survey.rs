//! Scores every algorithm, and the default spiller, on the same blocks with the same boundaries.

use super::block::{BlockProblem, block_problems};
use super::greedy::{clean_first, furthest_first};
use super::mix::{Mix, mix};
use super::optimum::optimum;
use super::program::Program;
use super::relaxation::relax;
use super::sequence::Cost;
use crate::options::Boundary;
use crate::pipeline::analysis::Analysis;
use crate::pipeline::problem::{Lowering, MEMORY_COST, Problem};
use crate::pipeline::spill::{self, Spiller};
use crate::research::by_block::Residence;
use crate::{Error, Options};
use alloc::vec::Vec;
use regalloc2::{Function, MachineEnv};

/// The loads and stores of one algorithm over the blocks of a [`Survey`].
#[derive(Clone, Debug, Default)]
pub struct Score {
    name: &'static str,
    cost: Cost,
    weighted: f64,
    losses: usize,
}

impl Score {
    /// `default`, `ff`, `cf`, `w`, `mix`, `opt`, or `bound` for what OPT has proved to be needed.
    pub fn name(&self) -> &str {
        self.name
    }

    /// Loads and stores, without the compulsory ones.
    pub fn operations(&self) -> u64 {
        self.cost / Cost::from(MEMORY_COST)
    }

    /// The same, each weighted by the estimated frequency of its block.
    pub fn weighted(&self) -> f64 {
        self.weighted / f64::from(MEMORY_COST)
    }

    /// Sequences on which it costs more than OPT.
    pub fn losses(&self) -> usize {
        self.losses
    }

    fn add(&mut self, cost: Cost, frequency: f32) {
        self.cost += cost;
        self.weighted += cost as f64 * f64::from(frequency);
    }
}

/// Totals over *sequences*: the references of one block to one register file.
pub struct Survey {
    options: Options,
    scores: Vec<Score>,
    compulsory: Score,
    contested: usize,
    unproved: usize,
}

impl Survey {
    /// An empty survey, with the boundary, MIX's thresholds and OPT's budget of `options`. The
    /// default spiller takes part only under its own boundaries, the global ones.
    pub fn new(options: Options) -> Self {
        let score = |name| Score { name, ..Score::default() };
        let default = (options.boundary() == Boundary::Global).then_some("default");
        let names = default.into_iter().chain(["ff", "cf", "w", "mix", "opt", "bound"]);
        let scores = names.map(score).collect();
        Self { options, scores, compulsory: score("compulsory"), contested: 0, unproved: 0 }
    }

    /// Adds the blocks of a function.
    ///
    /// # Errors
    ///
    /// If the function is invalid, cannot be allocated on `env`, or is past a limit.
    pub fn add(&mut self, function: &dyn Function, env: &MachineEnv) -> Result<(), Error> {
        let (mut problem, mut analysis, mut residence) =
            <(Problem, Analysis, spill::Residence)>::default();
        problem.machine.load(env, function);
        Lowering::default().run(function, &[], &mut problem)?;
        analysis.compute(&problem)?;
        Spiller::default().run(&problem, &analysis, None, &mut residence)?;
        let residence = Residence::cut(&problem, &analysis, &residence);
        let global = (self.options.boundary() == Boundary::Global).then_some(&residence);
        for local in block_problems(&problem, &analysis, global) {
            self.add_sequence(&local, global, analysis.flow.frequency(local.block));
        }
        Ok(())
    }

    fn add_sequence(&mut self, local: &BlockProblem, global: Option<&Residence>, frequency: f32) {
        let (sequence, program) = (&local.sequence, Program::new(&local.sequence));
        let best = optimum(&program, self.options.opt_nodes());
        let least = sequence.cost(&best.evictions);
        let heuristics = [
            furthest_first(sequence),
            clean_first(sequence),
            relax(&program).0,
            mix(sequence, Mix::of(&self.options)),
        ];
        let allocations =
            global.map(|global| local.evictions_in(global)).into_iter().chain(heuristics);
        let costs =
            allocations.map(|evictions| sequence.cost(&evictions)).chain([least, best.bound]);
        for (score, cost) in self.scores.iter_mut().zip(costs) {
            score.add(cost, frequency);
            score.losses += usize::from(cost > least);
        }
        self.compulsory.add(sequence.compulsory_cost(), frequency);
        self.contested += usize::from(least > 0);
        self.unproved += usize::from(best.bound < least);
    }

    /// Each algorithm's score.
    pub fn scores(&self) -> &[Score] {
        &self.scores
    }

    /// What the boundaries cost, whatever the algorithm: first loads and last stores.
    pub fn compulsory(&self) -> &Score {
        &self.compulsory
    }

    /// Sequences on which even OPT spills.
    pub fn contested(&self) -> usize {
        self.contested
    }

    /// Sequences on which OPT has not proved its allocation optimal.
    pub fn unproved(&self) -> usize {
        self.unproved
    }
}
