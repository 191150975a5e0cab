//! The integer program, less the rows and columns that decide nothing.
//!
//! A column is a value range's y, and a row demands that so many of the columns that hold it be
//! evicted. Each column holds consecutive rows, which makes the rows a network.

use super::sequence::{Cost, Evictions, RangeId, Sequence, VariableId};
use alloc::vec::Vec;
use core::ops::Range;

pub(super) struct Column {
    pub range: RangeId,
    pub variable: VariableId,
    pub rows: Range<usize>,
    /// The paper's c(i, k) and c(i).
    pub reload: Cost,
    pub store: Cost,
}

pub(super) struct Program<'a> {
    pub sequence: &'a Sequence,
    /// The pressure of each step that has any, once the ranges that cost nothing are evicted.
    pub demands: Vec<u32>,
    /// In order of variable.
    pub columns: Vec<Column>,
    free: Evictions,
}

impl<'a> Program<'a> {
    pub fn new(sequence: &'a Sequence) -> Self {
        let store =
            |range: RangeId| sequence.variables[sequence.ranges[range].variable].eviction_cost();
        let free = sequence.evicting(|range| sequence.reload_cost(range) + store(range) == 0);
        let pressures = sequence.excess(&free).into_iter().enumerate();
        let (steps, demands): (Vec<_>, _) = pressures.filter(|&(_, demand)| demand > 0).unzip();
        let row = |step| steps.partition_point(|&other| other < step);
        let column = |range: RangeId| {
            let (variable, steps) =
                (sequence.ranges[range].variable, &sequence.ranges[range].steps);
            let (rows, reload) = (row(steps.start)..row(steps.end), sequence.reload_cost(range));
            Column { range, variable, rows, reload, store: store(range) }
        };
        let costly = sequence.ranges.ids().filter(|&range| free[range].is_none());
        let mut columns: Vec<_> = costly.map(column).collect();
        columns.retain(|column| !column.rows.is_empty());
        columns.sort_by_key(|column| column.variable);
        Self { sequence, demands, columns, free }
    }

    /// The columns of each variable.
    pub fn by_variable(&self) -> impl Iterator<Item = &[Column]> {
        self.columns.chunk_by(|one, other| one.variable == other.variable)
    }

    /// Each row's demand less that of the row before, and last what ends the final row's. With
    /// these as supplies, a column is an arc from its first row to the one after its last.
    pub fn supplies(&self) -> impl Iterator<Item = i64> {
        let demands = self.demands.iter().map(|&demand| i64::from(demand));
        let before = [0].into_iter().chain(demands.clone());
        demands.chain([0]).zip(before).map(|(demand, before)| demand - before)
    }

    /// The allocation that evicts the chosen columns.
    pub fn evictions(&self, chosen: &[bool]) -> Evictions {
        let mut evictions = self.free.clone();
        for (column, _) in self.columns.iter().zip(chosen).filter(|pair| *pair.1) {
            evictions[column.range] = Some(self.sequence.ranges[column.range].steps.start);
        }
        evictions
    }
}
