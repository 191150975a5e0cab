//! Merging with the merits of both of the thesis's rules.
//!
//! Simple merging keeps the coalescer's freedom, for it only merges what affinities join. Punctual
//! merging makes smaller graphs, for it reuses the nodes of dead values; but each node then drags the
//! affinities of unrelated values along. A *loner* is a live range with no affinity to lose. So this
//! rule is the simple one, and then lets a new loner take over the node of a dead one.

use super::interference::{Graph, NodeId};
use super::merging::Proposal;
use super::step::{Member, Step};
use crate::index::Table;
use crate::pipeline::problem::{Constraint, Problem};
use crate::research::by_block::{Residence, SegmentId};
use alloc::vec::Vec;

#[derive(Default)]
pub(super) struct Loners {
    /// Whether each segment, or a result that overwrites it, leaves its block or meets a fixed operand.
    is_attached: Table<SegmentId, bool>,
    /// Loners' nodes that may have room for more neighbours.
    pub nodes: Vec<NodeId>,
}

impl Loners {
    pub fn new(problem: &Problem, residence: &Residence) -> Self {
        let mut is_attached = Table::default();
        is_attached.reset(residence.segments.len(), false);
        for link in residence.links.iter().filter(|link| link.from.is_some() && link.to.is_some()) {
            is_attached[link.from] = true;
        }
        for (operand, &segment) in problem.operands.iter().zip(residence.operand_segments.iter()) {
            if segment.is_some() && matches!(operand.constraint, Constraint::Fixed(_)) {
                is_attached[segment] = true;
            }
        }
        for tie in problem.ties.iter().rev() {
            let [input, def] =
                [tie.input, tie.def].map(|operand| residence.operand_segments[operand]);
            is_attached[input] |= is_attached[def] && !residence.segments[input].outlasts(tie.inst);
        }
        Self { is_attached, nodes: Vec::new() }
    }

    fn begins_in(&self, member: &Member) -> bool {
        let segment = if member.defines.is_some() { member.defines } else { member.home_of };
        !member.guider.node.is_some() && self.is_attached.get(segment.index()) == Some(&false)
    }

    /// Adds to a proposal of the simple rule.
    pub fn propose(&self, graph: &Graph, step: &Step, proposal: &mut Proposal) {
        for piece in (0..step.members.len()).filter(|&piece| self.begins_in(&step.members[piece])) {
            self.nodes.iter().any(|&node| proposal.try_join(graph, step, piece, node));
        }
    }

    /// Notes the nodes of the loners that began in a step.
    pub fn record(&mut self, step: &Step, proposal: &Proposal) {
        for (member, host) in step.members.iter().zip(&proposal.hosts) {
            if self.begins_in(member)
                && !host.node.is_register()
                && !self.nodes.contains(&host.node)
            {
                self.nodes.push(host.node);
            }
        }
    }
}
