//! A minimum cut, by searches from the nodes that have an arc to the sink.
//!
//! Every node ends up *true*, on the source's side, or *false*, on the sink's. An arc costs its
//! capacity if it leads from a true node to a false one, and the cut is the cheapest such choice.
//!
//! A node that would rather be true has a *supply*, and one that would rather be false a *demand*.
//! Sending supply along an arc changes the cost of every choice alike, so the cheapest stays the same.
//! Each demand searches backwards for supply, breadth first. If it finds none, all that it has seen
//! is false for good. The graphs here are many small components, so most searches take a few steps.
//!
//! Taking only what the demand needs (Edmonds and Karp, 1972) would cross the hub of a wide switch,
//! or a long row of joins, once for each demand. So a long search goes on for as long again, and draws
//! in all the supply that it has seen. The surplus then lies at the hub, or near the next demand.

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

impl ArcId {
    fn reverse(self) -> Self {
        Self::new(self.index() ^ 1)
    }
}

/// How often each arc may be looked at, on average. Past that the nodes that are left stay true, and
/// the cut is not the least. It still cuts no infinite arc: a search that reaches the head of one also
/// reaches its tail.
const STEPS_PER_ARC: usize = 64;
/// Steps that any graph gets besides, so that a small one is always solved.
const SPARE_STEPS: usize = 1 << 16;
/// A search that finds supply within this many steps stops there.
const SHORT_SEARCH: usize = 16;
const FALSE: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Node {
    /// What its arc from the source can still carry, less what its arc to the sink can.
    supply: f32,
    /// The first of the arcs that lead here.
    arcs: ArcId,
    /// The last search to reach it, or `FALSE`.
    search: u32,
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
    /// The nodes that the last search has reached, each with the arc that leads on towards its demand.
    reached: Vec<(NodeId, ArcId)>,
    searches: u32,
    steps: usize,
}

impl MinCut {
    pub fn clear(&mut self) {
        self.nodes.clear();
        self.arcs.clear();
        (self.searches, self.steps) = (0, 0);
    }

    pub fn add_node(&mut self) -> NodeId {
        self.nodes.push(Node { supply: 0.0, arcs: ArcId::NONE, search: 0 })
    }

    pub fn charge_if_false(&mut self, node: NodeId, cost: f32) {
        self.nodes[node].supply += cost;
    }

    pub fn charge_if_true(&mut self, node: NodeId, cost: f32) {
        self.nodes[node].supply -= cost;
    }

    /// Adds an arc: a cost for `tail` being true while `head` is false.
    pub fn charge_if_only(&mut self, tail: NodeId, head: NodeId, cost: f32) {
        for (tail, head, capacity) in [(tail, head, cost), (head, tail, 0.0)] {
            let next = self.nodes[head].arcs;
            self.nodes[head].arcs = self.arcs.push(Arc { tail, capacity, next });
        }
    }

    /// Where both choices cost the same, a node is true.
    pub fn is_true(&self, node: NodeId) -> bool {
        self.nodes[node].search != FALSE
    }

    /// Returns whether the budget sufficed.
    pub fn solve(&mut self) -> bool {
        let budget = STEPS_PER_ARC * self.arcs.len() + SPARE_STEPS;
        for node in self.nodes.ids() {
            while self.nodes[node].supply < 0.0 && self.is_true(node) {
                if self.steps > budget {
                    return false;
                } else if self.search(node) {
                    self.draw_in();
                } else {
                    self.reached.iter().for_each(|&(seen, _)| self.nodes[seen].search = FALSE);
                }
            }
        }
        true
    }

    /// Returns whether some supply has a path to the demand.
    fn search(&mut self, demand: NodeId) -> bool {
        self.searches += 1;
        self.nodes[demand].search = self.searches;
        self.reached.clear();
        self.reached.push((demand, ArcId::NONE));
        let (mut position, mut steps, mut limit) = (0, 0, usize::MAX);
        while let Some(&(head, _)) = self.reached.get(position).filter(|_| steps < limit) {
            let mut arc = self.nodes[head].arcs;
            while arc.is_some() && steps < limit {
                let Arc { tail, capacity, next } = self.arcs[arc];
                let node = &mut self.nodes[tail];
                steps += 1;
                if capacity > 0.0 && node.search < self.searches {
                    node.search = self.searches;
                    self.reached.push((tail, arc));
                    if node.supply > 0.0 {
                        limit = limit.min(if steps <= SHORT_SEARCH { steps } else { 2 * steps });
                    }
                }
                arc = next;
            }
            position += 1;
        }
        self.steps += steps;
        limit != usize::MAX
    }

    /// Sends the supply that the last search has seen as near to its demand as the arcs allow. The
    /// furthest goes first, and takes the rest along.
    fn draw_in(&mut self) {
        for &(tail, arc) in self.reached[1..].iter().rev() {
            let flow = self.nodes[tail].supply.clamp(0.0, self.arcs[arc].capacity);
            self.nodes[tail].supply -= flow;
            self.arcs[arc].capacity -= flow;
            let reverse = &mut self.arcs[arc.reverse()];
            reverse.capacity += flow;
            self.nodes[reverse.tail].supply += flow;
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
