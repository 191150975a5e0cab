//! The second phase: what the spiller and the assigner need to know about the function.
//!
//! 1. `dominance` rejects a use that its definition does not dominate.
//! 2. `flow` finds the loops, and `frequency` estimates how often each block runs.
//! 3. `columns` numbers the values that cross edges, so that a set of them is a short row.
//! 4. `liveness` fills such a row for each block: the values that are live at its head. In a huge
//!    function, `sparse` takes the values that the rows have no room for.
//! 5. `uses` goes through each block's instructions, for each operand's next use, each value's live
//!    range, and the register pressure.
//! 6. If there is pressure, `next_use` fills another row: how soon each live value is needed.
//! 7. `congruence` gathers the values that should share a place.
//! 8. `callee_saves` decides how many callee-saved registers are worth their price.
//!
//! Afterwards every use is dominated by its definition, and no two congruent values are ever live
//! together. Frequencies and next uses are only estimates: no later phase relies on them to be right.
//!
//! ```text
//! entry:    n = input                  live-in    next use of n    congruent
//!           jump loop(n)
//! loop(i):  j = sub i, 1  (tied to i)  n          after the loop  i and j; not n, which is
//!           branch loop(j), done                                   still live where i is
//! done:     return n                   n          at once
//! ```

mod callee_saves;
mod columns;
mod congruence;
mod dominance;
mod flow;
mod frequency;
mod liveness;
pub(crate) mod next_use;
mod ranges;
mod sparse;
#[cfg(test)]
mod tests;
mod uses;

pub(crate) use columns::{Columns, Owners};
pub(crate) use congruence::Congruence;
pub(crate) use dominance::Dominance;
pub(crate) use flow::Flow;
pub(crate) use liveness::{Liveness, columns_in};
pub(crate) use ranges::Ranges;
pub(crate) use uses::Uses;

use crate::Error;
use crate::index::Table;
use crate::pipeline::problem::Problem;
use alloc::vec::Vec;
use callee_saves::CalleeSaves;
use next_use::NextUses;

/// The phase, and its result.
#[derive(Default)]
pub(crate) struct Analysis {
    dominance: Dominance,
    pub flow: Flow,
    pub liveness: Liveness,
    pub next_uses: NextUses,
    pub uses: Uses,
    pub congruence: Congruence,
    pub callee_saves: CalleeSaves,
}

impl Analysis {
    pub fn compute(&mut self, problem: &Problem) -> Result<(), Error> {
        let Self { dominance, flow, liveness, next_uses, uses, congruence, callee_saves } = self;
        dominance.compute(problem.blocks.len(), &problem.preorder, |block| problem.sources(block));
        dominance.validate(problem)?;
        flow.compute(problem);
        liveness.compute(problem, flow);
        uses.compute(problem, liveness, &mut congruence.ranges);
        next_uses.reset(problem);
        // Next uses serve only to choose among values, and with registers to spare there is no choice.
        if uses.has_pressure {
            next_uses.compute(problem, flow, &liveness.columns);
        }
        congruence.compute(problem, flow, &liveness.columns);
        callee_saves.compute(problem, flow, uses, congruence);
        Ok(())
    }

    /// Gives back what only the phase itself needs.
    pub fn release_buffers(&mut self) {
        self.dominance = Dominance::default();
        self.liveness.defined = Vec::new();
        self.uses.states = Table::default();
        self.congruence.release_buffers();
    }
}
