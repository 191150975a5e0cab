//! Takes values out of the liveness that the spiller sees, so that it keeps them in memory.

use super::outlook::NEVER;
use super::{Analysis, Liveness, far};
use crate::index::Table;
use crate::problem::{Problem, Value};

/// A growing set of values that are stored where they are defined, and loaded for each use.
pub(crate) struct Banishment {
    pub values: Table<Value, bool>,
    /// The values whose slots cannot be trusted to their live ranges, and so are in no group.
    lost: Table<Value, bool>,
}

impl Banishment {
    pub fn new(problem: &Problem, analysis: &Analysis) -> Self {
        let (mut values, mut lost) = (Table::default(), analysis.liveness.far.clone());
        values.reset(problem.values.len(), false);
        lost.resize(problem.values.len(), false);
        Self { values, lost }
    }

    /// Each value becomes far, and seems to end at every instruction that touches it.
    pub fn apply(&mut self, problem: &Problem, analysis: &mut Analysis) {
        let Analysis { flow, liveness, groups, .. } = analysis;
        let has_lost_more = self.lose_branch_results(problem);
        liveness.far.clone_from(&self.lost);
        if has_lost_more {
            far::widen_ranges(problem, flow, liveness);
            groups.compute(problem, flow, liveness);
        }
        liveness.far.iter_mut().zip(self.values.iter()).for_each(|(far, is_out)| *far |= is_out);
        for (next_use, operand) in liveness.next_use.iter_mut().zip(problem.operands.iter()) {
            if operand.value.is_some() && self.values[operand.value] {
                *next_use = NEVER;
            }
        }
        self.shorten_lists(liveness);
    }

    /// A far result of a branch is stored on every edge out, whether or not it is live there.
    fn lose_branch_results(&mut self, problem: &Problem) -> bool {
        let mut has_lost_more = false;
        for block in problem.blocks.iter() {
            let operands = &problem.operands[problem.insts[block.insts.last()].operands];
            for def in operands.iter().filter(|def| def.is_def() && self.values[def.value]) {
                has_lost_more |= !core::mem::replace(&mut self.lost[def.value], true);
            }
        }
        has_lost_more
    }

    fn shorten_lists(&self, Liveness { lists, live_in, .. }: &mut Liveness) {
        for run in live_in.iter_mut() {
            let mut end = run.start;
            for position in run.iter() {
                if !self.values[lists[position].value] {
                    lists[end] = lists[position];
                    end = end.next();
                }
            }
            run.end = end;
        }
    }
}
