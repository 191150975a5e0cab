//! Iterated register coalescing (George and Appel, 1996), by squeeze.
//!
//! It simplifies nodes that have no affinities left, else coalesces an affinity that passes a local
//! test, else *freezes* a simplifiable node: gives up its affinities.

use super::conservative::is_conservative;
use super::interference::{Graph, NodeId, Union};
use crate::index::Table;
use alloc::collections::BinaryHeap;
use alloc::vec::Vec;
use core::cmp::Reverse;
use core::mem::{replace, take};

/// An affinity's position in order of profit.
type Rank = usize;

#[derive(Clone, Default)]
struct Record {
    /// How many of its affinities are neither coalesced nor given up.
    open: u32,
    /// Those that failed their test; it may also list some that are no longer waiting.
    waiting: Vec<Rank>,
    was_simplifiable: bool,
    is_freezable: bool,
}

struct Worklists<'a> {
    graph: &'a mut Graph,
    records: Table<NodeId, Record>,
    is_waiting: Vec<bool>,
    simplifiable: Vec<NodeId>,
    untested: BinaryHeap<Reverse<Rank>>,
    /// Each node after a bound on the rank of its best affinity, so the least loss comes first.
    freezable: BinaryHeap<(Rank, NodeId)>,
}

/// Moves the nodes to the stack. Where none is simplifiable, `blocked` may name one to go anyway.
pub(crate) fn coalesce(graph: &mut Graph, mut blocked: impl FnMut(&Graph) -> Option<NodeId>) {
    let mut lists = Worklists::new(graph);
    loop {
        if let Some(node) = lists.simplifiable.pop() {
            if lists.is_low(node) && lists.records[node].open == 0 {
                lists.remove(node);
            }
        } else if let Some(Reverse(rank)) = lists.untested.pop() {
            lists.test(rank);
        } else if let Some((bound, node)) = lists.freezable.pop() {
            lists.freeze_if_cheapest(bound, node);
        } else if let Some(node) = blocked(lists.graph) {
            lists.freeze(node);
            lists.remove(node);
        } else {
            return;
        }
    }
}

impl<'a> Worklists<'a> {
    fn new(graph: &'a mut Graph) -> Self {
        graph.sort_affinities();
        let count = graph.affinities.len();
        let mut lists = Self {
            graph,
            records: Table::default(),
            is_waiting: alloc::vec![false; count],
            simplifiable: Vec::new(),
            untested: (0..count).map(Reverse).collect(),
            freezable: BinaryHeap::new(),
        };
        lists.records.reset(lists.graph.nodes.len(), Record::default());
        for rank in 0..count {
            lists.ends(rank).into_iter().for_each(|end| lists.records[end].open += 1);
        }
        for node in lists.graph.ids() {
            lists.records[node].was_simplifiable = lists.is_low(node);
            lists.enlist(node);
        }
        lists
    }

    fn ends(&mut self, rank: Rank) -> [NodeId; 2] {
        self.graph.affinities[rank].ends.map(|end| self.graph.find(end))
    }

    fn is_low(&self, node: NodeId) -> bool {
        self.graph.is_present(node) && self.graph.is_simplifiable(node)
    }

    fn enlist(&mut self, node: NodeId) {
        if !self.is_low(node) {
            return;
        }
        let record = &mut self.records[node];
        if record.open == 0 {
            self.simplifiable.push(node);
        } else if !replace(&mut record.is_freezable, true) {
            self.freezable.push((Rank::MAX, node));
        }
    }

    /// After its squeeze has changed. If it is now simplifiable, tests near it may come out better.
    fn review(&mut self, node: NodeId) {
        let is_low = self.is_low(node);
        if !replace(&mut self.records[node].was_simplifiable, is_low) && is_low {
            self.enlist(node);
            self.retest(node);
            for position in 0..self.graph.nodes[node].neighbours.len() {
                self.retest(self.graph.nodes[node].neighbours[position]);
            }
        }
    }

    fn retest(&mut self, node: NodeId) {
        for rank in self.records[node].waiting.drain(..) {
            if take(&mut self.is_waiting[rank]) {
                self.untested.push(Reverse(rank));
            }
        }
    }

    fn remove(&mut self, node: NodeId) {
        self.graph.remove(node);
        for position in 0..self.graph.nodes[node].neighbours.len() {
            self.review(self.graph.nodes[node].neighbours[position]);
        }
    }

    fn test(&mut self, rank: Rank) {
        match self.graph.union(self.graph.affinities[rank]) {
            Some(union) if !is_conservative(self.graph, union) => {
                self.is_waiting[rank] = true;
                for end in self.ends(rank).into_iter().filter(|end| !end.is_register()) {
                    self.records[end].waiting.push(rank);
                }
            }
            Some(union) => {
                self.unite(union);
                self.close(rank);
            }
            None => self.close(rank),
        }
    }

    fn unite(&mut self, union: Union) {
        let neighbours = self.graph.coalesce(union);
        match union {
            Union::Merge { kept, absorbed, .. } => {
                self.records[kept].open += self.records[absorbed].open;
                self.retest(absorbed);
                self.review(kept);
            }
            Union::Pin { node, .. } => self.retest(node),
        }
        neighbours.into_iter().for_each(|neighbour| self.review(neighbour));
    }

    fn close(&mut self, rank: Rank) {
        for end in self.ends(rank) {
            self.records[end].open -= 1;
            self.enlist(end);
        }
    }

    fn freeze_if_cheapest(&mut self, bound: Rank, node: NodeId) {
        let is_low = self.is_low(node);
        let record = &mut self.records[node];
        record.waiting.retain(|&rank| self.is_waiting[rank]);
        match record.waiting.iter().min().filter(|_| is_low) {
            Some(&best) if best < bound => self.freezable.push((best, node)),
            best => {
                record.is_freezable = false;
                if best.is_some() {
                    self.freeze(node);
                }
            }
        }
    }

    /// Nothing is untested, so all of its open affinities are waiting.
    fn freeze(&mut self, node: NodeId) {
        for rank in take(&mut self.records[node].waiting) {
            if take(&mut self.is_waiting[rank]) {
                self.close(rank);
            }
        }
    }
}
