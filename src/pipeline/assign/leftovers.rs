//! Carries leftovers across edges.
//!
//! A vacant register may still hold a live value at the end of a block (see `registers`). If it does
//! so on every edge into the next block, that block can read it there. A loop header gets none,
//! since its backward edges come too late to have a say.

use super::registers::Registers;
use crate::heuristics::Heuristic;
use crate::index::{Run, Table};
use crate::machine::{Register, Units, bit, members};
use crate::pipeline::problem::{BlockId, ListId, Problem, Value};
use crate::pipeline::spill::SpilledFile;

/// The leftovers that each block begins with, in one file.
#[derive(Default)]
pub(super) struct Leftovers {
    /// `None` until an edge has reached the block.
    runs: Table<BlockId, Option<Run<ListId>>>,
    all: Table<ListId, (Register, Value)>,
}

impl Leftovers {
    pub fn reset(&mut self, problem: &Problem) {
        self.runs.reset(problem.blocks.len(), None);
        self.all.clear();
    }

    pub fn at_head(&self, block: BlockId) -> &[(Register, Value)] {
        self.runs[block].map_or(&[], |run| &self.all[run])
    }

    pub fn registers_at_head(&self, block: BlockId) -> Units {
        self.at_head(block).iter().fold(0, |units, leftover| units | bit(leftover.0))
    }

    /// Meets an edge into `block`, which leaves the known values of the `intact` registers alone.
    pub fn arrive(
        &mut self,
        SpilledFile { problem, analysis, .. }: SpilledFile<'_>,
        block: BlockId,
        registers: &Registers,
        intact: Units,
    ) {
        if let Some(run) = &mut self.runs[block] {
            let mut end = run.start;
            for id in run.iter() {
                let (register, value) = self.all[id];
                if intact & bit(register) != 0 && registers.holds(register, value) {
                    (self.all[end], end) = ((register, value), end.next());
                }
            }
            run.end = end;
            return;
        }
        let start = self.all.end();
        if !analysis.flow.blocks[block].is_header && !problem.blocks[block].enters_in_memory {
            let held = members(intact).map(|register| (register, registers.value_in(register)));
            self.all.extend(held.filter(|&(_, value)| {
                value.is_some()
                    && analysis.liveness.enters(problem, block, value)
                    && Heuristic::CarryLeftovers.applies()
            }));
        }
        self.runs[block] = Some(Run::new(start, self.all.end()));
    }
}
