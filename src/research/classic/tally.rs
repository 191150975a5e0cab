//! What a classic allocator did, in the terms of its paper.

use super::colour::Conflicts;
use crate::inspect::measure::totals;
use crate::machine::NO_REGISTER;
use crate::pipeline::patch::Decisions;
use crate::pipeline::plan::Plan;
use crate::research::by_block::{Residence, SegmentId};
use crate::research::graph::select::Colouring;

totals! {
    /// Counts for one function or, added up, for many.
    #[derive(Eq)]
    struct Tally {
        /// How often the graph was built.
        pub(super) rounds: u64,
        /// Live ranges in the first graph.
        nodes: u64,
        /// Pairs of them that interfere.
        interferences: u64,
        /// Copies in the first graph: on edges, into overwritten inputs, and to and from fixed registers.
        copies: u64,
        /// Copies in the last graph whose two ends got different registers.
        copies_left: u64,
        /// Live ranges that were sent to memory.
        pub(super) spilled: u64,
        /// Nodes of the last graph that got no register, and were left to the puzzle solver.
        uncoloured: u64,
        /// Operands and block borders at which the output does not have a node in its colour. It is 0
        /// unless something was left uncoloured.
        deviations: u64,
    }
}

impl Tally {
    pub(super) fn count_round(&mut self, conflicts: &Conflicts) {
        if self.rounds == 0 {
            self.nodes = conflicts.graph.ids().len() as u64;
            self.interferences = conflicts.interferences as u64;
            self.copies = conflicts.graph.affinities.len() as u64;
        }
        self.rounds += 1;
    }

    pub(super) fn count_result(
        &mut self,
        Conflicts { graph, .. }: &Conflicts,
        colouring: &Colouring,
    ) {
        let register = |node| colouring.registers[node];
        let copies = graph.affinities.iter().map(|copy| copy.ends.map(register));
        self.copies_left = copies.filter(|[from, to]| from != to).count() as u64;
        self.uncoloured = graph.ids().filter(|&node| register(node) == NO_REGISTER).count() as u64;
    }

    /// Compares what the scan did with the colouring. The scan places only what is legal, so no
    /// deviation means that the colouring is proper.
    pub(crate) fn audit(&mut self, residence: &Residence, plan: &Plan, outcome: Decisions<'_>) {
        let Decisions { problem, assignment, .. } = outcome;
        let differs = |segment: SegmentId, register| {
            let colour = plan.registers.get(segment.index());
            colour.is_some_and(|&colour| colour != NO_REGISTER && colour != register)
        };
        let operands = problem.insts.iter().flat_map(|inst| {
            let operands = &problem.operands[inst.operands];
            // Once a value is copied for one operand, the others may read the copy.
            let has_copy = move |value| operands.iter().any(|o| o.value == value && o.is_copied());
            inst.operands.iter().filter(move |&id| {
                differs(residence.operand_segments[id], assignment.register(id))
                    && !has_copy(problem.operands[id].value)
            })
        });
        let entries = outcome.residence.entries.iter().zip(assignment.entries.iter());
        let entries = entries.filter(|&(entry, &register)| differs(entry.segment, register));
        let exits = residence.links.iter().filter(|link| {
            link.from.is_some()
                && link.to.is_some()
                && differs(link.from, assignment.registers[link.from])
        });
        self.deviations = (operands.count() + entries.count() + exits.count()) as u64;
        debug_assert!(self.deviations == 0 || self.uncoloured > 0, "the colouring is not proper");
    }
}
