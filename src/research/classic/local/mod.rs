//! Local register allocation (Liberatore, Farach-Colton and Kremer, 1999), as a spiller.
//!
//! `sequence` states the paper's problem, and `greedy`, `relaxation`, `mix` and `optimum` solve it; they
//! know nothing of the pipeline. `block` turns each real block into such a problem. The solutions
//! direct the spiller's walk, which keeps every instruction's puzzle solvable whatever they say.

mod block;
mod flow;
mod greedy;
mod mix;
mod optimum;
mod program;
mod relaxation;
mod sequence;
mod spare;
mod survey;
#[cfg(test)]
mod tests;

pub use survey::{Score, Survey};

use crate::Error;
use crate::options::{Boundary, Options, Spill};
use crate::pipeline::Pipeline;
use crate::research::by_block::Residence;
use crate::research::policy::Directives;
use alloc::vec::Vec;
use mix::{Mix, mix};
use program::Program;
use sequence::{Evictions, Sequence};

/// The spill phase for `spill=ff|cf|mix|opt`. Returns how many blocks OPT left unproved.
pub(crate) fn spill(
    options: &Options,
    pipeline: &mut Pipeline,
    directives: &mut Directives,
) -> Result<usize, Error> {
    let is_global = options.boundary() == Boundary::Global;
    if is_global {
        pipeline.spill(directives.as_policy())?;
    }
    let Pipeline { problem, analysis, residence, .. } = &*pipeline;
    let global = is_global.then(|| Residence::cut(problem, analysis, residence));
    let mut unproved = Vec::new();
    for local in block::block_problems(problem, analysis, global.as_ref()) {
        let (evictions, is_unproved) = solve(options, &local.sequence);
        directives.kept.extend(local.kept(&evictions));
        unproved.extend(is_unproved.then_some(local.block));
    }
    directives.kept.sort_unstable();
    directives.entries.extend(problem.blocks.ids().map(|block| {
        let entries = global.iter().flat_map(|global| &global.segments[global.entries[block]]);
        entries.map(|segment| segment.value).collect()
    }));
    pipeline.spill(directives.as_policy())?;
    unproved.dedup();
    Ok(unproved.len())
}

/// The allocation, and whether it is one that OPT failed to prove optimal.
fn solve(options: &Options, sequence: &Sequence) -> (Evictions, bool) {
    match options.spill() {
        Spill::CleanFirst => (greedy::clean_first(sequence), false),
        Spill::Mix => (mix(sequence, Mix::of(options)), false),
        Spill::Optimum => {
            let best = optimum::optimum(&Program::new(sequence), options.opt_nodes());
            let is_unproved = best.bound < sequence.cost(&best.evictions);
            (best.evictions, is_unproved)
        }
        _ => (greedy::furthest_first(sequence), false),
    }
}
