//! `effort=high`: allocates a function several times, each time changing the best tuning so far, and
//! keeps the result that is estimated to execute the least overhead. The first try is the default's.

use super::Research;
use crate::inspect::measure::SAVE_COST;
use crate::pipeline::Pipeline;
use crate::pipeline::problem::Tuning;
use crate::{Error, Options};
use alloc::vec::Vec;
use regalloc2::Output;

/// The changes to try, the most often useful first.
const CHANGES: [fn(Tuning) -> Tuning; 7] = [
    // Takes the estimated frequencies at their word, and hardly minds the size of the code.
    |tuning| Tuning { size_cost: 0.02, ..tuning },
    |tuning| Tuning { store_weight: 0.5, ..tuning },
    |tuning| Tuning { jump_price: 0.0, ..tuning },
    |tuning| Tuning { fixed_use_ticks: 512, ..tuning },
    |tuning| Tuning { store_weight: 1.5, ..tuning },
    |tuning| Tuning { jump_price: 0.5, ..tuning },
    |tuning| Tuning { store_weight: 3.0, ..tuning },
];
/// A function that spills gets them all if it has at most this many instructions, and else a few.
const SMALL: usize = 400;
const FEW_CHANGES: usize = 2;
/// Callee-saved registers are given up one by one, until that has failed to pay this often.
const PATIENCE: usize = 2;
/// A try must save this much for each edit that it adds.
const EDIT_COST: f64 = 0.01;

impl Research {
    /// Follows the analysis with the default tuning.
    pub(super) fn search(
        &mut self,
        options: &Options,
        pipeline: &mut Pipeline,
        output: &mut Output,
    ) -> Result<(), Error> {
        self.decide(options, pipeline, output)?;
        let (best, frequencies) = (pipeline.problem.tuning, frequencies(pipeline));
        let least = overhead(pipeline, &frequencies, output);
        let is_small = pipeline.problem.insts.len() <= SMALL;
        let budget = match (output.num_spillslots > 0, is_small) {
            (false, _) => usize::from(least > 0.0),
            (true, false) => FEW_CHANGES,
            (true, true) => CHANGES.len(),
        };
        let has_calls = pipeline.problem.blocks.iter().any(|block| block.calls > 0);
        let saves = if has_calls { callee_saves(pipeline) } else { 0 };
        let mut search =
            Search { research: self, options, pipeline, output, frequencies, best, least };
        for change in &CHANGES[..budget] {
            search.improves(change(search.best));
        }
        search.give_up_callee_saves(saves, if is_small { PATIENCE } else { 1 });
        search.finish()
    }
}

struct Search<'a> {
    research: &'a mut Research,
    options: &'a Options,
    pipeline: &'a mut Pipeline,
    output: &'a mut Output,
    frequencies: Vec<f32>,
    /// The best tuning so far, and its overhead.
    best: Tuning,
    least: f64,
}

impl Search<'_> {
    /// A try that fails, as on a graph past its budget, is merely no better.
    fn improves(&mut self, tuning: Tuning) -> bool {
        let cost = match self.allocate(tuning) {
            Ok(()) => overhead(self.pipeline, &self.frequencies, self.output),
            Err(_) => f64::INFINITY,
        };
        let is_better = cost <= self.least;
        if is_better {
            (self.best, self.least) = (tuning, cost);
        }
        is_better
    }

    fn give_up_callee_saves(&mut self, saves: u32, mut patience: usize) {
        for callee_save_limit in (0..saves).rev() {
            patience -= usize::from(!self.improves(Tuning { callee_save_limit, ..self.best }));
            if patience == 0 {
                break;
            }
        }
    }

    /// Leaves the best allocation in the output.
    fn finish(mut self) -> Result<(), Error> {
        if self.best == self.pipeline.problem.tuning { Ok(()) } else { self.allocate(self.best) }
    }

    fn allocate(&mut self, tuning: Tuning) -> Result<(), Error> {
        if !core::mem::replace(&mut self.pipeline.problem.tuning, tuning).analyses_like(&tuning) {
            self.pipeline.analyse()?;
        }
        self.research.decide(self.options, self.pipeline, self.output)
    }
}

fn callee_saves(pipeline: &Pipeline) -> u32 {
    (pipeline.assignment.cheap[0] & !pipeline.problem.cheap[0]).count_ones()
}

/// How often each of the client's instructions runs, wherever an edit can stand.
fn frequencies(pipeline: &Pipeline) -> Vec<f32> {
    let (problem, flow) = (&pipeline.problem, &pipeline.analysis.flow);
    let mut frequencies = alloc::vec![0.0; problem.original_count];
    for (id, block) in problem.blocks.ids().zip(problem.blocks.iter()) {
        frequencies[block.original_start as usize..][..block.insts.len()].fill(flow.frequency(id));
    }
    for edge in problem.edges.ids().filter(|&edge| problem.edges[edge].host.is_valid()) {
        frequencies[problem.edges[edge].host.index()] = flow.edge_frequency(problem, edge);
    }
    frequencies
}

/// The edits, stack operands, callee-saves and jumps kept alive, by how often each runs.
fn overhead(pipeline: &Pipeline, frequencies: &[f32], output: &Output) -> f64 {
    let mut cost = SAVE_COST * f64::from(callee_saves(pipeline));
    for (point, _) in &output.edits {
        cost += f64::from(frequencies[point.inst().index()]) + EDIT_COST;
    }
    let problem = &pipeline.problem;
    for site in problem
        .edges
        .ids()
        .filter(|&edge| problem.moves_cost_a_jump(edge))
        .map(|edge| problem.site_of_moves(edge))
    {
        let has_edit = output.edits.binary_search_by_key(&site, |edit| edit.0.inst()).is_ok();
        cost += if has_edit { f64::from(frequencies[site.index()]) } else { 0.0 };
    }
    for (position, _) in output.allocs.iter().enumerate().filter(|pair| pair.1.is_stack()) {
        let next = output.inst_alloc_offsets.partition_point(|&start| start as usize <= position);
        cost += f64::from(frequencies[next - 1]);
    }
    cost
}
