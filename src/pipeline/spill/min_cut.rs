//! A minimum cut, by shortest augmenting paths (Edmonds and Karp, 1972).
//!
//! Every node ends up *true*, on the source's side, or *false*, on the sink's. An arc costs its
//! capacity if it leads from a true node to a false one, and the cut is the cheapest such choice.
//!
//! The graphs here are many small components, so the search runs backwards from each node that has
//! an arc to the sink. If it finds no path from the source, all that it has seen is false for good,
//! and is never searched again.

use crate::index::{Table, define_index};
use alloc::vec::Vec;

define_index! {
    /// A node of the graph.
    NodeId(u32)
}
define_index! {
    /// An arc. Its reverse is the one whose index differs in the lowest bit.
    ArcId(u32)
}

/// How often each arc may be looked at, on average. Past that the nodes that are left stay true, and
/// the cut is not the least. It still cuts no infinite arc: whatever makes a head false finds its tail.
const STEPS_PER_ARC: usize = 8;
/// Steps that any graph gets besides, so that a small one is always solved.
const SPARE_STEPS: usize = 1 << 14;
const FALSE: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Node {
    /// What its arc from the source can still carry, less what its arc to the sink can.
    supply: f32,
    /// The first of the arcs that lead here.
    arcs: ArcId,
    /// The last search to reach it, or `FALSE`; and the arc along which that search would go on.
    search: u32,
    onward: ArcId,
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
    queue: Vec<NodeId>,
    searches: u32,
    steps: usize,
}

impl MinCut {
    pub fn clear(&mut self) {
        self.nodes.clear();
        self.arcs.clear();
        self.searches = 0;
    }

    #[inline]
    pub fn add_node(&mut self) -> NodeId {
        self.nodes.push(Node { supply: 0.0, arcs: ArcId::NONE, search: 0, onward: ArcId::NONE })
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
        self.nodes[node].search != FALSE
    }

    /// Returns whether the budget sufficed.
    pub fn solve(&mut self) -> bool {
        self.steps = STEPS_PER_ARC * self.arcs.len() + SPARE_STEPS;
        for node in self.nodes.ids() {
            while self.nodes[node].supply < 0.0 && self.is_true(node) && self.steps > 0 {
                match self.search(node) {
                    Some(source) => self.augment(source, node),
                    None => self.queue.iter().for_each(|&seen| self.nodes[seen].search = FALSE),
                }
            }
        }
        self.steps > 0
    }

    /// The nearest node with a supply that has a path to `sink`.
    fn search(&mut self, sink: NodeId) -> Option<NodeId> {
        self.searches += 1;
        self.nodes[sink].search = self.searches;
        self.queue.clear();
        self.queue.push(sink);
        let mut position = 0;
        while let Some(&head) = self.queue.get(position) {
            let mut id = self.nodes[head].arcs;
            while let Some(&Arc { tail, capacity, next }) = self.arcs.get(id.index()) {
                self.steps = self.steps.saturating_sub(1);
                let node = &mut self.nodes[tail];
                if capacity > 0.0 && node.search < self.searches {
                    (node.search, node.onward) = (self.searches, id);
                    if node.supply > 0.0 {
                        return Some(tail);
                    }
                    self.queue.push(tail);
                }
                id = next;
            }
            position += 1;
        }
        None
    }

    /// Sends all that it can along the path that the last search found.
    fn augment(&mut self, source: NodeId, sink: NodeId) {
        let reverse = |arc: ArcId| ArcId::new(arc.index() ^ 1);
        let (mut node, mut flow) =
            (source, self.nodes[source].supply.min(-self.nodes[sink].supply));
        while node != sink {
            let arc = self.nodes[node].onward;
            (node, flow) = (self.arcs[reverse(arc)].tail, flow.min(self.arcs[arc].capacity));
        }
        self.nodes[source].supply -= flow;
        self.nodes[sink].supply += flow;
        node = source;
        while node != sink {
            let arc = self.nodes[node].onward;
            self.arcs[arc].capacity -= flow;
            self.arcs[reverse(arc)].capacity += flow;
            node = self.arcs[reverse(arc)].tail;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tessera_testkit::Dice;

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
            graph.solve();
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
