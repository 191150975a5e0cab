//! Takes values out of the liveness that the spiller sees, so that it keeps them in memory.

use super::Liveness;
use super::next_use::NEVER;
use crate::index::Table;
use crate::pipeline::problem::{Problem, Value};

/// A growing set of values that are stored where they are defined, and loaded for each use.
pub(crate) struct Banishment {
    pub values: Table<Value, bool>,
}

impl Banishment {
    pub fn new(problem: &Problem) -> Self {
        let mut values = Table::default();
        values.reset(problem.values.len(), false);
        Self { values }
    }

    /// Each value becomes far, and seems to end at every instruction that touches it.
    pub fn apply(&mut self, problem: &Problem, liveness: &mut Liveness) {
        liveness.far.resize(problem.values.len(), false);
        liveness.far.iter_mut().zip(self.values.iter()).for_each(|(far, is_out)| *far |= is_out);
        for (next_use, operand) in liveness.next_use.iter_mut().zip(problem.operands.iter()) {
            if operand.value.is_some() && self.values[operand.value] {
                *next_use = NEVER;
            }
        }
        self.shorten_lists(liveness);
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
