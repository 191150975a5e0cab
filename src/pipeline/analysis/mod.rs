//! What the later phases need to know: loops, frequencies, liveness and groups.

mod banish;
mod congruence;
pub(crate) mod dominance;
mod far;
mod flow;
mod guide;
mod liveness;
pub(crate) mod next_use;
mod ranges;
mod uses;
mod walk;

pub(crate) use banish::Banishment;
pub(crate) use congruence::Congruence;
pub(crate) use flow::Flow;
pub(crate) use guide::Guide;
pub(crate) use liveness::{Liveness, MAX_CROSSING};

use crate::Error;
use crate::pipeline::problem::{Problem, Value};
use regalloc2::RegAllocError;

/// The result of the phase.
#[derive(Default)]
pub(crate) struct Analysis {
    pub flow: Flow,
    pub liveness: Liveness,
    pub congruence: Congruence,
    /// Present only while a local allocator runs the spiller.
    pub guide: Option<Guide>,
}

/// The second phase.
#[derive(Default)]
pub(crate) struct Analyser {
    walker: walk::Walker,
}

impl Analyser {
    pub fn run(&mut self, problem: &Problem, analysis: &mut Analysis) -> Result<(), Error> {
        let Analysis { flow, liveness, congruence: groups, .. } = analysis;
        flow.compute(problem);
        self.walker.run(problem, flow, liveness);
        let mut stray = self.walker.stray;
        if liveness.has_far_values() {
            // The walk forgot far values, so it cannot tell whether one is used out of reach.
            stray =
                stray.or_else(|| dominance::undominated_uses(problem).next().map(|found| found.0));
            far::widen_ranges(problem, flow, liveness);
        }
        if let Some(value) = stray {
            return Err(undominated(problem, value));
        }
        groups.compute(problem, flow, liveness);
        Ok(())
    }
}

#[cold]
fn undominated(problem: &Problem, value: Value) -> Error {
    let vreg = problem.vregs[value];
    let (_, user) = dominance::undominated_uses(problem)
        .find(|&(used, _)| used == value)
        .unwrap_or((value, problem.insts.ids().next().unwrap_or_default()));
    let inst = problem.original(user);
    Error::new(
        RegAllocError::SSA(vreg, inst),
        format_args!(
            "{vreg} is used at instruction {}, which its definition does not dominate",
            inst.index()
        ),
    )
}
