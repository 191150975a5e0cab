//! Solves the rows of the program alone, as a minimum-cost flow by successive shortest paths.
//!
//! A node stands before each row. A column carries one unit forwards over its rows, and a free arc
//! carries any surplus back over each row.

use super::program::Program;
use super::sequence::Cost;
use alloc::collections::BinaryHeap;
use alloc::vec;
use alloc::vec::Vec;
use core::cmp::Reverse;

const UNREACHED: i64 = i64::MAX;

struct Arc {
    head: usize,
    capacity: u32,
    cost: i64,
}

#[derive(Clone)]
struct Node {
    arcs: Vec<usize>,
    supply: i64,
    /// Keeps every arc's reduced cost from being negative.
    potential: i64,
    /// What the current search has found: how far the node is, and by which arc.
    distance: i64,
    via: usize,
}

/// A residual network. Arcs come in pairs, so `arc ^ 1` undoes `arc`.
struct Network {
    nodes: Vec<Node>,
    arcs: Vec<Arc>,
}

/// The cheapest choice of columns that meets every row's demand, at these prices.
pub(super) fn cheapest_cover(program: &Program<'_>, prices: &[Cost]) -> Vec<bool> {
    let node = |supply| Node { arcs: vec![], supply, potential: 0, distance: UNREACHED, via: 0 };
    let mut network = Network { nodes: program.supplies().map(node).collect(), arcs: vec![] };
    for (column, &price) in program.columns.iter().zip(prices) {
        network.connect(column.rows.start, column.rows.end, 1, price as i64);
    }
    for row in 0..program.demands.len() {
        network.connect(row + 1, row, u32::MAX, 0);
    }
    for source in 0..network.nodes.len() {
        while network.nodes[source].supply > 0 {
            let sink = network.nearest_sink(source);
            network.send(source, sink);
        }
    }
    (0..program.columns.len()).map(|column| network.arcs[2 * column].capacity == 0).collect()
}

impl Network {
    fn connect(&mut self, tail: usize, head: usize, capacity: u32, cost: i64) {
        for (tail, head, capacity, cost) in [(tail, head, capacity, cost), (head, tail, 0, -cost)] {
            self.nodes[tail].arcs.push(self.arcs.len());
            self.arcs.push(Arc { head, capacity, cost });
        }
    }

    /// Dijkstra's search. It stops at the first node that lacks flow, so it mostly stays local.
    fn nearest_sink(&mut self, source: usize) -> usize {
        let (mut queue, mut reached) = (BinaryHeap::from([Reverse((0, source))]), vec![source]);
        self.nodes[source].distance = 0;
        let (length, sink) = loop {
            let Reverse((distance, tail)) = queue.pop().expect("evicting everything is feasible");
            if distance > self.nodes[tail].distance {
                continue;
            }
            if self.nodes[tail].supply < 0 {
                break (distance, tail);
            }
            let start = distance + self.nodes[tail].potential;
            for position in 0..self.nodes[tail].arcs.len() {
                let via = self.nodes[tail].arcs[position];
                let Arc { head, capacity, cost } = self.arcs[via];
                let node = &mut self.nodes[head];
                let distance = start + cost - node.potential;
                if capacity > 0 && distance < node.distance {
                    reached.extend((node.distance == UNREACHED).then_some(head));
                    (node.distance, node.via) = (distance, via);
                    queue.push(Reverse((distance, head)));
                }
            }
        };
        for node in reached {
            let node = &mut self.nodes[node];
            node.potential +=
                core::mem::replace(&mut node.distance, UNREACHED).min(length) - length;
        }
        sink
    }

    /// Sends one unit along the path that the last search found.
    fn send(&mut self, source: usize, sink: usize) {
        self.nodes[source].supply -= 1;
        self.nodes[sink].supply += 1;
        let mut node = sink;
        while node != source {
            let arc = self.nodes[node].via;
            self.arcs[arc].capacity -= 1;
            self.arcs[arc ^ 1].capacity += 1;
            node = self.arcs[arc ^ 1].head;
        }
    }
}
