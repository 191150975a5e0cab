//! Simplify and select: empties the graph onto its stack, and colours the nodes in reverse.

use super::interference::{Graph, NodeId, State};
use crate::index::Table;
use crate::machine::{Machine, NO_REGISTER, Register, Units, members, span};
use crate::pipeline::plan::Plan;
use crate::pipeline::problem::Problem;
use crate::research::by_block::{Residence, SegmentId};
use alloc::vec::Vec;

/// Moves the nodes to the stack. Where none is simplifiable, `blocked` may name one to go anyway.
pub(crate) fn simplify(graph: &mut Graph, mut blocked: impl FnMut(&Graph) -> Option<NodeId>) {
    let is_low = |graph: &Graph, node| graph.is_present(node) && graph.is_simplifiable(node);
    let mut low: Vec<_> = graph.ids().filter(|&node| is_low(graph, node)).collect();
    let mut is_listed = Table::default();
    is_listed.reset(graph.nodes.len(), false);
    low.iter().for_each(|&node| is_listed[node] = true);
    while let Some(node) = low.pop().or_else(|| blocked(graph)) {
        graph.remove(node);
        for &neighbour in &graph.nodes[node].neighbours {
            if is_low(graph, neighbour) && !core::mem::replace(&mut is_listed[neighbour], true) {
                low.push(neighbour);
            }
        }
    }
}

/// A register for each node; `NO_REGISTER` where there was none, or the node was never stacked.
#[derive(Default)]
pub(crate) struct Colouring {
    pub registers: Table<NodeId, Register>,
    /// Units that cost nothing more to write: the preferred ones, and those that are in use.
    cheap: [Units; 3],
    /// Each end of each affinity that was not coalesced, with the other end and the weight. Sorted.
    partners: Vec<(NodeId, NodeId, f32)>,
}

impl Colouring {
    /// Empties the stack. Of the registers left to a node, it takes one that saves copies.
    pub fn select(&mut self, graph: &mut Graph, machine: &Machine) {
        self.begin(graph, machine);
        while let Some(node) = graph.stack.pop() {
            let openings = self.openings(graph, node);
            self.give(graph, node, self.choose(graph, machine, &[node], openings));
        }
        for node in graph.ids() {
            self.registers[node] = self.registers[graph.find(node)];
        }
    }

    /// Colours only the pinned nodes.
    pub fn begin(&mut self, graph: &mut Graph, machine: &Machine) {
        self.cheap = machine.files.map(|file| file.preferred);
        self.registers.clear();
        self.registers.extend(graph.nodes.iter().map(|node| match node.state {
            State::Pinned => node.palette.allowed.trailing_zeros() as Register,
            _ => NO_REGISTER,
        }));
        graph.ids().for_each(|node| self.note_use(graph, node));
        self.list_partners(graph);
    }

    pub fn give(&mut self, graph: &Graph, node: NodeId, register: Register) {
        self.registers[node] = register;
        self.note_use(graph, node);
    }

    /// The colour of a node, which may be `NONE`.
    pub fn register(&self, node: NodeId) -> Register {
        self.registers.get(node.index()).copied().unwrap_or(NO_REGISTER)
    }

    /// Makes a complete plan, in which each segment begins in the colour of its node.
    pub fn write_plan(
        &self,
        problem: &Problem,
        residence: &Residence,
        nodes: &Table<SegmentId, NodeId>,
        plan: &mut Plan,
    ) {
        plan.reset(problem, residence.segments.len());
        plan.cheap = self.cheap;
        for (register, &node) in plan.registers.iter_mut().zip(nodes.iter()) {
            *register = self.register(node);
        }
    }

    fn list_partners(&mut self, graph: &mut Graph) {
        self.partners.clear();
        for index in 0..graph.affinities.len() {
            let affinity = graph.affinities[index];
            let [one, other] = affinity.ends.map(|end| graph.find(end));
            if one != other {
                self.partners
                    .extend([(one, other, affinity.weight), (other, one, affinity.weight)]);
            }
        }
        self.partners.sort_by_key(|partner| partner.0);
    }

    pub fn openings(&self, graph: &mut Graph, node: NodeId) -> Units {
        let mut taken = 0;
        for position in 0..graph.nodes[node].neighbours.len() {
            let neighbour = graph.find(graph.nodes[node].neighbours[position]);
            taken |= self.units(graph, neighbour);
        }
        graph.nodes[node].palette.avoiding(taken).allowed
    }

    /// The best of `openings` for some nodes that are to share a register.
    pub fn choose(
        &self,
        graph: &Graph,
        machine: &Machine,
        nodes: &[NodeId],
        openings: Units,
    ) -> Register {
        let mut savings = [0.0f32; 64];
        let partners = nodes.iter().flat_map(|&node| {
            let start = self.partners.partition_point(|partner| partner.0 < node);
            self.partners[start..].iter().take_while(move |partner| partner.0 == node)
        });
        for &(_, partner, weight) in partners {
            // A partner that has no colour yet may be able to follow.
            let (hinted, weight) = match self.registers[partner] {
                NO_REGISTER => (graph.nodes[partner].palette.allowed, weight / 2.0),
                register => (1 << register, weight),
            };
            members(hinted & openings)
                .for_each(|register| savings[usize::from(register)] += weight);
        }
        let file = usize::from(graph.nodes[nodes[0]].file);
        let merit = |&register: &Register| {
            let tiers = [self.cheap[file], machine.files[file].preferred];
            (
                savings[usize::from(register)].to_bits(),
                tiers.map(|tier| tier >> register & 1),
                !register,
            )
        };
        members(openings).max_by_key(merit).unwrap_or(NO_REGISTER)
    }

    fn note_use(&mut self, graph: &Graph, node: NodeId) {
        self.cheap[usize::from(graph.nodes[node].file)] |= self.units(graph, node);
    }

    fn units(&self, graph: &Graph, node: NodeId) -> Units {
        match self.registers[node] {
            NO_REGISTER => 0,
            register => span(register, graph.nodes[node].palette.width),
        }
    }
}
