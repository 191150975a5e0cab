//! Takes values out of the liveness that the spiller sees, so that it keeps them in memory.

use super::Liveness;
use super::outlook::NEVER;
use crate::index::Table;
use crate::problem::{ListId, Problem, Value};

impl Liveness {
    /// Each banished value becomes far, and seems to end at every instruction that touches it. So it
    /// is stored where it is defined, and loaded for each use. Its live ranges stay true.
    pub fn banish(&mut self, problem: &Problem, banished: &Table<Value, bool>) {
        self.far.resize(problem.values.len(), false);
        self.far.iter_mut().zip(banished.iter()).for_each(|(far, banished)| *far |= banished);
        for (next_use, operand) in self.next_use.iter_mut().zip(problem.operands.iter()) {
            if operand.value.is_some() && banished[operand.value] {
                *next_use = NEVER;
            }
        }
        for run in self.live_in.iter_mut() {
            let mut end: ListId = run.start;
            for position in run.iter() {
                if !banished[self.lists[position].value] {
                    self.lists[end] = self.lists[position];
                    end = end.next();
                }
            }
            run.end = end;
        }
    }
}
