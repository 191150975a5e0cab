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
const CHANGES: [fn(Tuning) -> Tuning; 8] = [
    // Takes the estimated frequencies at their word, and hardly minds the size of the code.
    |tuning| Tuning { size_cost: 0.02, ..tuning },
    |tuning| Tuning { callee_save_price: 3.0 * tuning.callee_save_price, ..tuning },
    |tuning| Tuning { store_weight: 1.5, ..tuning },
    |tuning| Tuning { jump_price: 0.5, ..tuning },
    |tuning| Tuning { store_weight: 6.0, ..tuning },
    |tuning| Tuning { fixed_use_ticks: 512, ..tuning },
    |tuning| Tuning { jump_price: 0.0, ..tuning },
    |tuning| Tuning { optimism: 1.0, call_ticks: 128, ..tuning },
];
/// A function gets them all if its edits cost this much for each instruction, and else a few.
const HOT: f64 = 1.0;
const FEW_CHANGES: usize = 3;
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
        let frequencies = frequencies(pipeline);
        let (mut best, mut least) =
            (pipeline.problem.tuning, overhead(pipeline, &frequencies, output));
        let budget = match (output.num_spillslots > 0, least / pipeline.problem.insts.len() as f64)
        {
            (false, heat) => usize::from(heat > 0.0),
            (true, ..HOT) => FEW_CHANGES,
            (true, _) => CHANGES.len(),
        };
        for change in &CHANGES[..budget] {
            // A try that fails, as on a graph past its budget, is merely no better.
            if self.retry(change(best), options, pipeline, output).is_ok() {
                let cost = overhead(pipeline, &frequencies, output);
                if cost <= least {
                    (best, least) = (pipeline.problem.tuning, cost);
                }
            }
        }
        if best == pipeline.problem.tuning {
            Ok(())
        } else {
            self.retry(best, options, pipeline, output)
        }
    }

    fn retry(
        &mut self,
        tuning: Tuning,
        options: &Options,
        pipeline: &mut Pipeline,
        output: &mut Output,
    ) -> Result<(), Error> {
        if !core::mem::replace(&mut pipeline.problem.tuning, tuning).analyses_like(&tuning) {
            pipeline.analyse()?;
        }
        self.decide(options, pipeline, output)
    }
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
    let saved = pipeline.assignment.cheap[0] & !pipeline.problem.machine.files[0].preferred;
    let mut cost = SAVE_COST * f64::from(saved.count_ones());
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
