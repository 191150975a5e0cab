//! Brute-force conservative coalescing (Bouchez, Darte and Rastello, 2008), by squeeze.
//!
//! The brute test asks whether the graph is still greedily colourable after a union. It is, as soon
//! as the nodes that the union made worse are simplified, for what remains is part of the old graph.
//! So the test simplifies outwards from those, and need not see the whole graph.

use super::conservative::{is_conservative, joint_neighbours};
use super::interference::{Graph, NodeId, Union};
use crate::index::Table;
use crate::machine::span;
use crate::research::squeeze::{Palette, Squeeze};
use alloc::vec::Vec;

/// Edges that one test may follow before it counts as failed.
const TEST_STEPS: usize = 1 << 16;

/// Takes the affinities in order of profit, and coalesces each that some test allows.
pub(super) fn coalesce(graph: &mut Graph) {
    graph.sort_affinities();
    let mut trial = Trial::default();
    for index in 0..graph.affinities.len() {
        if let Some(union) = graph.union(graph.affinities[index])
            && (is_conservative(graph, union) || trial.passes(graph, union))
        {
            graph.coalesce(union);
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Unseen,
    Queued,
    /// It could not be simplified when its turn came, so its neighbours were queued.
    Stuck,
    Gone,
}

/// A node as it would be after the union.
#[derive(Clone, Copy)]
struct Shadow {
    palette: Palette,
    squeeze: Squeeze,
    progress: Progress,
    is_worse: bool,
}

/// The brute test, which leaves the graph as it is.
#[derive(Default)]
pub(super) struct Trial {
    shadows: Table<NodeId, Option<Shadow>>,
    shadowed: Vec<NodeId>,
    queue: Vec<NodeId>,
    leaving: Vec<NodeId>,
    /// Nodes that are worse off and not yet simplified.
    worse: usize,
    steps: usize,
}

impl Trial {
    pub fn passes(&mut self, graph: &Graph, union: Union) -> bool {
        self.shadows.resize(graph.nodes.len(), None);
        self.shadowed.drain(..).for_each(|node| self.shadows[node] = None);
        self.queue.clear();
        self.leaving.clear();
        (self.worse, self.steps) = (0, 0);
        self.suppose(graph, union);
        let mut next = 0;
        while self.worse > 0 && self.steps < TEST_STEPS {
            if let Some(node) = self.leaving.pop() {
                self.relieve_neighbours(graph, node, union);
            } else if let Some(&node) = self.queue.get(next) {
                next += 1;
                self.shadow(graph, node).progress = Progress::Stuck;
                if !self.try_simplify(graph, node) {
                    graph.nodes[node]
                        .neighbours
                        .iter()
                        .for_each(|&other| self.enqueue(graph, other));
                }
            } else {
                break;
            }
        }
        self.worse == 0
    }

    fn suppose(&mut self, graph: &Graph, union: Union) {
        match union {
            Union::Merge { kept, absorbed, palette } => {
                self.shadow(graph, absorbed).progress = Progress::Gone;
                self.worsen(graph, kept, palette);
                let mut squeeze = Squeeze::default();
                for (neighbour, is_common) in joint_neighbours(graph, kept, absorbed) {
                    squeeze += graph.worst(kept, neighbour);
                    self.enqueue(graph, neighbour);
                    if is_common {
                        self.shadow(graph, neighbour).squeeze -= graph.worst(neighbour, kept);
                    }
                }
                self.shadow(graph, kept).squeeze = squeeze;
            }
            Union::Pin { node, register } => {
                self.shadow(graph, node).progress = Progress::Gone;
                self.leaving.push(node);
                let units = span(register, graph.nodes[node].palette.width);
                for &neighbour in &graph.nodes[node].neighbours {
                    let palette = graph.nodes[neighbour].palette;
                    if palette.avoiding(units) != palette {
                        self.worsen(graph, neighbour, palette.avoiding(units));
                    }
                }
            }
        }
    }

    fn worsen(&mut self, graph: &Graph, node: NodeId, palette: Palette) {
        let shadow = self.shadow(graph, node);
        (shadow.palette, shadow.is_worse) = (palette, true);
        self.worse += 1;
        self.enqueue(graph, node);
    }

    fn relieve_neighbours(&mut self, graph: &Graph, node: NodeId, union: Union) {
        for &listed in &graph.nodes[node].neighbours {
            let neighbour = match union {
                Union::Merge { kept, absorbed, .. } if listed == absorbed => {
                    if graph.interferes(node, kept) {
                        continue;
                    }
                    kept
                }
                _ => listed,
            };
            let shadow = self.shadow(graph, neighbour);
            if shadow.progress != Progress::Gone {
                shadow.squeeze -= graph.worst(neighbour, node);
                self.try_simplify(graph, neighbour);
            }
        }
    }

    /// Only stuck nodes: removing one that is in nobody's way would spread the test for nothing.
    fn try_simplify(&mut self, graph: &Graph, node: NodeId) -> bool {
        let shadow = self.shadow(graph, node);
        let leaves = shadow.progress == Progress::Stuck
            && graph.tree(node).is_simplifiable(shadow.palette, shadow.squeeze);
        if leaves {
            shadow.progress = Progress::Gone;
            self.worse -= usize::from(shadow.is_worse);
            self.leaving.push(node);
        }
        leaves
    }

    fn enqueue(&mut self, graph: &Graph, node: NodeId) {
        let shadow = self.shadow(graph, node);
        if shadow.progress == Progress::Unseen {
            shadow.progress = Progress::Queued;
            self.queue.push(node);
        }
    }

    fn shadow(&mut self, graph: &Graph, node: NodeId) -> &mut Shadow {
        self.steps += 1;
        self.shadows[node].get_or_insert_with(|| {
            self.shadowed.push(node);
            let node = &graph.nodes[node];
            let (palette, squeeze) = (node.palette, node.squeeze);
            Shadow { palette, squeeze, progress: Progress::Unseen, is_worse: false }
        })
    }
}
