//! Finds when each group needs its slot: while it is live, from its first store to its last load.

use super::Decisions;
use crate::index::{Run, Table};
use crate::machine::NO_REGISTER;
use crate::pipeline::analysis::Congruence;
use crate::pipeline::problem::{BlockId, InstId, Point, Problem, Role, Value};
use alloc::vec::Vec;

const NO_NEED: u32 = u32::MAX;

/// A bit for each equal stretch of the function in which a slot is in use.
pub(super) type Outline = u128;

#[derive(Clone, Copy)]
pub(super) struct Need {
    pub leader: Value,
    pub start: Point,
    pub end: Point,
}

#[derive(Default)]
pub(super) struct Needs {
    pub all: Vec<Need>,
    /// By the leader of each group, its position in `all`.
    positions: Table<Value, u32>,
    /// For each block, the points that a path from it and back to it cannot leave.
    cycles: Table<BlockId, Option<(Point, Point)>>,
}

impl Need {
    pub fn outline(&self, decisions: Decisions<'_>) -> Outline {
        if decisions.analysis.liveness.is_far(self.leader) {
            return Outline::MAX;
        }
        let scale = (u64::from(Outline::BITS) << 32) / (2 * decisions.problem.insts.len() as u64);
        let stretch = |point: usize| ((point as u64 * scale) >> 32) as u32;
        let ranges = decisions
            .analysis
            .congruence
            .ranges(self.leader)
            .take_while(|range| range.start < self.end);
        ranges.filter(|range| range.end > self.start).fold(0, |outline, range| {
            let first = stretch(range.start.max(self.start).index());
            let last = stretch(range.end.min(self.end).index() - 1);
            outline | (Outline::MAX << first) & (Outline::MAX >> (Outline::BITS - 1 - last))
        })
    }
}

impl Needs {
    #[inline]
    pub fn position(&self, groups: &Congruence, value: Value) -> usize {
        self.positions[groups.leader(value)] as usize
    }

    pub fn find(&self, groups: &Congruence, value: Value) -> Option<&Need> {
        self.all.get(*self.positions.get(groups.leader(value).index())? as usize)
    }

    pub fn compute(&mut self, decisions: Decisions<'_>) {
        let Decisions { problem, analysis, residence, .. } = decisions;
        self.all.clear();
        self.positions.reset(if residence.uses_memory { problem.values.len() } else { 0 }, NO_NEED);
        if !residence.uses_memory {
            return;
        }
        self.find_cycles(problem, &analysis.flow.cycles);
        for block in problem.blocks.ids() {
            self.visit(decisions, block);
        }
        // A far value is stored even if it is dead, so all its accesses count.
        for need in self.all.iter_mut().filter(|need| !analysis.liveness.is_far(need.leader)) {
            let (start, end) = analysis.congruence.hull(need.leader);
            (need.start, need.end) = (need.start.max(start), need.end.min(end));
        }
    }

    fn find_cycles(&mut self, problem: &Problem, cycles: &[Run<BlockId>]) {
        self.cycles.reset(problem.blocks.len(), None);
        for &cycle in cycles {
            let (first, last) = (&problem.blocks[cycle.start], &problem.blocks[cycle.last()]);
            self.cycles[cycle].fill(Some((first.insts.start.early(), last.insts.end.early())));
        }
    }

    #[inline]
    fn visit(&mut self, decisions: Decisions<'_>, id: BlockId) {
        let Decisions { problem, analysis, residence, assignment } = decisions;
        let (block, groups) = (&problem.blocks[id], &analysis.congruence);
        for transfer in &assignment.transfers[assignment.block_transfers[id]] {
            if transfer.from.max(transfer.to) == NO_REGISTER {
                self.access(groups.leader(transfer.value), id, transfer.inst);
            }
        }
        if block.allows_slots {
            for inst in block.insts.iter() {
                let run = problem.insts[inst].operands;
                for (operand, segment) in
                    problem.operands[run].iter().zip(&residence.operand_segments[run])
                {
                    if !segment.is_some() && !matches!(operand.role, Role::Pinned | Role::Repeat) {
                        self.access(groups.leader(operand.value), id, inst);
                    }
                }
            }
        }
        for edge in block.successors.iter() {
            let to = problem.edges[edge].to;
            for link in &residence.links[residence.edge_links[edge]] {
                if link.stores {
                    self.access(groups.leader(link.target), to, problem.blocks[to].insts.start);
                }
                if !link.from.is_some() && (link.stores || link.to.is_some()) {
                    self.access(groups.leader(link.source), id, block.insts.last());
                }
            }
        }
    }

    #[inline]
    fn access(&mut self, leader: Value, block: BlockId, inst: InstId) {
        let (start, end) = self.cycles[block].unwrap_or((inst.early(), inst.next().early()));
        match self.all.get_mut(self.positions[leader] as usize) {
            Some(need) => (need.start, need.end) = (need.start.min(start), need.end.max(end)),
            None => {
                self.positions[leader] = self.all.len() as u32;
                self.all.push(Need { leader, start, end });
            }
        }
    }
}
