//! Local register allocation (Liberatore, Farach-Colton and Kremer, 1999), as a spiller.
//!
//! `sequence` states the paper's problem, and `greedy`, `relaxation`, `mix` and `optimum` solve it; they
//! know nothing of the pipeline. `block` turns each real block into such a problem. The solutions
//! guide the spiller's walk, which keeps every instruction's puzzle solvable whatever they say.

mod block;
mod flow;
mod greedy;
mod mix;
mod optimum;
mod program;
mod relaxation;
mod sequence;
mod survey;
#[cfg(test)]
mod tests;

pub use survey::{Score, Survey};

use crate::Error;
use crate::options::{Boundary, Options, Spill};
use crate::pipeline::analysis::next_use::NextUse;
use crate::pipeline::analysis::{Analysis, Guide};
use crate::pipeline::problem::{BlockId, Problem};
use crate::pipeline::spill::{Origin, Residence, Spiller};
use alloc::vec::Vec;
use mix::{Mix, mix};
use program::Program;
use sequence::{Evictions, Sequence};

/// The spill phase for `spill=ff|cf|mix|opt`. Returns how many blocks OPT left unproved.
pub(crate) fn spill(
    options: &Options,
    problem: &Problem,
    analysis: &mut Analysis,
    spiller: &mut Spiller,
    residence: &mut Residence,
) -> Result<usize, Error> {
    let is_global = options.boundary() == Boundary::Global;
    if is_global {
        spiller.run(problem, analysis, residence)?;
    }
    let global = is_global.then_some(&*residence);
    let (mut kept, mut unproved) = (Vec::new(), Vec::new());
    for local in block::block_problems(problem, analysis, global) {
        let (evictions, is_unproved) = solve(options, &local.sequence);
        kept.extend(local.kept(&evictions));
        unproved.extend(is_unproved.then_some(local.block));
    }
    kept.sort_unstable();
    let mut guide = Guide { kept, ..Guide::default() };
    let entries =
        |block| global.map_or(Vec::new(), |global| entries(problem, analysis, global, block));
    guide.entries.extend(problem.blocks.ids().map(entries));
    analysis.guide = Some(guide);
    let result = spiller.run(problem, analysis, residence);
    analysis.guide = None;
    unproved.dedup();
    result.map(|()| unproved.len())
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

/// What the global spiller has in registers at the head of a block.
fn entries(
    problem: &Problem,
    analysis: &Analysis,
    global: &Residence,
    block: BlockId,
) -> Vec<NextUse> {
    let (liveness, parameters) = (&analysis.liveness, problem.blocks[block].parameters);
    let segments = global.segments[global.entries[block]].iter();
    let values =
        segments.filter(|segment| segment.origin == Origin::Entry).map(|segment| segment.value);
    let outlook = |value| {
        if value < parameters.start {
            liveness.find(block, value)
        } else {
            Some(liveness.parameter(value))
        }
    };
    values.filter_map(outlook).copied().collect()
}
