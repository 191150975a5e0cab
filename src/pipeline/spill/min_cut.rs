//! A minimum cut, by pushing and relabelling (Goldberg and Tarjan, 1988).
//!
//! Every node ends up *true*, on the source's side, or *false*, on the sink's. An arc costs its
//! capacity if it leads from a true node to a false one, and the cut is the cheapest such choice.
//!
//! A node that would rather be true has a *supply*, and one that would rather be false a *demand*.
//! Each demand draws on a neighbour that is nearer to some supply, and so passes itself on. A demand
//! that no supply can reach any more is false, with every node that could still feed it.
//!
//! Searching a path for each demand would be simpler, but would cross the hub of a wide switch, or a
//! long row of joins, once for each. Here demands that meet go on together, and a node resumes at the
//! arc where it stopped.

use crate::index::{Table, define_index};
use alloc::collections::VecDeque;
use alloc::vec::Vec;

define_index! {
    /// A node of the graph.
    NodeId(u32)
}
define_index! {
    /// An arc. Its reverse is the one whose index differs in the lowest bit.
    ArcId(u32)
}

impl ArcId {
    fn reverse(self) -> Self {
        Self::new(self.index() ^ 1)
    }
}

/// A round takes a few steps for each arc. After the last, the demands that could still be met count
/// as met, and the cut is not the least. It still cuts no infinite arc.
const MAX_ROUNDS: usize = 64;
/// Distances of the nodes that no supply reaches, and of those among them that are false.
const UNREACHED: u32 = u32::MAX - 1;
const FALSE: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Node {
    /// What its arc from the source can still carry, less what its arc to the sink can.
    supply: f32,
    /// The first of the arcs that lead here, and the one to draw on next.
    arcs: ArcId,
    current: ArcId,
    /// No supply is fewer arcs away than this.
    distance: u32,
}

#[derive(Clone, Copy)]
struct Arc {
    tail: NodeId,
    /// What it can still carry.
    capacity: f32,
    next: ArcId,
}

#[derive(Default)]
pub(super) struct MinCut {
    nodes: Table<NodeId, Node>,
    arcs: Table<ArcId, Arc>,
    /// The nodes that a search has reached, in order.
    reached: Vec<NodeId>,
    /// The nodes with a demand that may still be met.
    active: VecDeque<NodeId>,
}

impl MinCut {
    pub fn clear(&mut self) {
        self.nodes.clear();
        self.arcs.clear();
    }

    pub fn add_node(&mut self) -> NodeId {
        self.nodes.push(Node { supply: 0.0, arcs: ArcId::NONE, current: ArcId::NONE, distance: 0 })
    }

    #[inline]
    pub fn charge_if_false(&mut self, node: NodeId, cost: f32) {
        self.nodes[node].supply += cost;
    }

    #[inline]
    pub fn charge_if_true(&mut self, node: NodeId, cost: f32) {
        self.nodes[node].supply -= cost;
    }

    /// Adds an arc: a cost for `tail` being true while `head` is false.
    #[inline]
    pub fn charge_if_only(&mut self, tail: NodeId, head: NodeId, cost: f32) {
        for (tail, head, capacity) in [(tail, head, cost), (head, tail, 0.0)] {
            let next = self.nodes[head].arcs;
            self.nodes[head].arcs = self.arcs.push(Arc { tail, capacity, next });
        }
    }

    /// Where both choices cost the same, a node is true.
    #[inline]
    pub fn is_true(&self, node: NodeId) -> bool {
        self.nodes[node].distance != FALSE
    }

    /// Returns whether the budget sufficed.
    pub fn solve(&mut self) -> bool {
        self.measure_distances();
        for _ in 0..MAX_ROUNDS {
            if self.active.is_empty() {
                break;
            }
            // Demands that are cut off pass each other to and fro until distances are measured anew.
            let mut steps = 2 * self.arcs.len();
            while steps > 0
                && let Some(node) = self.active.pop_front()
            {
                steps = steps.saturating_sub(self.discharge(node));
            }
            self.measure_distances();
        }
        self.mark_false_nodes();
        self.active.is_empty()
    }

    /// Searches breadth first from the supplies. The demands that it reaches become active, the
    /// furthest first, so that each takes the nearer ones along.
    fn measure_distances(&mut self) {
        self.reached.clear();
        self.active.clear();
        for (id, node) in self.nodes.ids().zip(self.nodes.iter_mut()) {
            (node.current, node.distance) = (node.arcs, UNREACHED);
            if node.supply > 0.0 {
                node.distance = 0;
                self.reached.push(id);
            }
        }
        let mut position = 0;
        while let Some(&id) = self.reached.get(position) {
            let Node { arcs: mut arc, distance, supply, .. } = self.nodes[id];
            if supply < 0.0 {
                self.active.push_front(id);
            }
            while let Some(&Arc { tail: neighbour, next, .. }) = self.arcs.get(arc.index()) {
                if self.arcs[arc.reverse()].capacity > 0.0
                    && self.nodes[neighbour].distance == UNREACHED
                {
                    self.nodes[neighbour].distance = distance + 1;
                    self.reached.push(neighbour);
                }
                arc = next;
            }
            position += 1;
        }
    }

    /// Passes a node's demand on to nearer neighbours, as far as its arcs allow. If some is left, the
    /// node is further away than it seemed, and gets another turn. Returns the steps taken.
    fn discharge(&mut self, id: NodeId) -> usize {
        let (Node { mut current, distance, .. }, mut steps) = (self.nodes[id], 1);
        while let Some(&Arc { tail, capacity, next }) = self.arcs.get(current.index()) {
            if capacity > 0.0 && self.nodes[tail].distance < distance {
                self.send(current, capacity.min(-self.nodes[id].supply));
                if self.nodes[id].supply >= 0.0 {
                    self.nodes[id].current = current;
                    return steps;
                }
            }
            (current, steps) = (next, steps + 1);
        }
        let (mut nearest, mut arc) = (UNREACHED, self.nodes[id].arcs);
        while let Some(&Arc { tail, capacity, next }) = self.arcs.get(arc.index()) {
            if capacity > 0.0 {
                nearest = nearest.min(self.nodes[tail].distance + 1);
            }
            (arc, steps) = (next, steps + 1);
        }
        let node = &mut self.nodes[id];
        (node.current, node.distance) = (node.arcs, nearest);
        if nearest != UNREACHED {
            self.active.push_back(id);
        }
        steps
    }

    fn send(&mut self, arc: ArcId, flow: f32) {
        let (tail, head) = (self.arcs[arc].tail, self.arcs[arc.reverse()].tail);
        self.arcs[arc].capacity -= flow;
        self.arcs[arc.reverse()].capacity += flow;
        self.nodes[head].supply += flow;
        if (0.0..flow).contains(&self.nodes[tail].supply) {
            self.active.push_back(tail);
        }
        self.nodes[tail].supply -= flow;
    }

    /// Searches backwards from the demands that no supply reaches.
    fn mark_false_nodes(&mut self) {
        let is_unmet = |node: &Node| node.supply < 0.0 && node.distance == UNREACHED;
        self.reached.clear();
        self.reached.extend(self.nodes.ids().filter(|&id| is_unmet(&self.nodes[id])));
        while let Some(id) = self.reached.pop() {
            if core::mem::replace(&mut self.nodes[id].distance, FALSE) == FALSE {
                continue;
            }
            let mut arc = self.nodes[id].arcs;
            while let Some(&Arc { tail, capacity, next }) = self.arcs.get(arc.index()) {
                if capacity > 0.0 && self.is_true(tail) {
                    self.reached.push(tail);
                }
                arc = next;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tessera_testkit::Dice;

    /// Half of the demands can be met through the hub, and so all of them are false, with the hub.
    #[test]
    fn a_wide_hub_is_within_the_budget() {
        let mut graph = MinCut::default();
        let hub = graph.add_node();
        let mut demands = Vec::new();
        for _ in 0..20_000 {
            let (supply, demand) = (graph.add_node(), graph.add_node());
            graph.charge_if_false(supply, 2.0);
            graph.charge_if_only(supply, hub, 1.0);
            graph.charge_if_only(hub, demand, 3.0);
            graph.charge_if_true(demand, 2.0);
            demands.push(demand);
        }
        assert!(graph.solve());
        assert!(demands.into_iter().chain([hub]).all(|node| !graph.is_true(node)));
    }

    /// One supply at the head of a row meets the demands of all its nodes but the last.
    #[test]
    fn a_long_row_is_within_the_budget() {
        let mut graph = MinCut::default();
        let row: Vec<_> = (0..20_000).map(|_| graph.add_node()).collect();
        graph.charge_if_false(row[0], f32::INFINITY);
        for (pair, capacity) in row.windows(2).zip((0..19_999).rev()) {
            graph.charge_if_only(pair[0], pair[1], 2.0 * capacity as f32 + 0.5);
            graph.charge_if_true(pair[1], 1.0);
        }
        assert!(graph.solve());
        assert_eq!(row.iter().position(|&node| !graph.is_true(node)), Some(19_999));
    }

    #[test]
    fn no_choice_is_cheaper_than_the_cut() {
        for seed in 0..500 {
            let mut dice = Dice::from_seed(seed);
            let mut graph = MinCut::default();
            let supplies: Vec<f32> = (0..7).map(|_| dice.below(9) as f32 - 4.0).collect();
            let arcs: Vec<_> =
                (0..12).map(|_| (dice.below(7), dice.below(7), dice.below(4) as f32)).collect();
            for &supply in &supplies {
                let node = graph.add_node();
                graph.charge_if_false(node, supply);
            }
            for &(tail, head, cost) in &arcs {
                graph.charge_if_only(NodeId::new(tail), NodeId::new(head), cost);
            }
            assert!(graph.solve());
            let cost = |truths: u32| {
                let is_true = |node: usize| truths >> node & 1 != 0;
                let cut =
                    arcs.iter().filter(|arc| is_true(arc.0) && !is_true(arc.1)).map(|arc| arc.2);
                cut.chain((0..7).filter(|&node| !is_true(node)).map(|node| supplies[node]))
                    .sum::<f32>()
            };
            let found =
                (0..7).map(|node| u32::from(graph.is_true(NodeId::new(node))) << node).sum();
            assert!((0..1 << 7).all(|truths| cost(found) <= cost(truths)), "seed {seed}");
        }
    }
}
