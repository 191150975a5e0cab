//! Live-range merging: lets a step's pieces join nodes that exist, so that the split is never made.
//!
//! A rule proposes a *host* for each piece. A piece is *critical* unless its host is its own
//! guider's node and is no worse off for it. Every new edge then touches a critical node, so if
//! those are all simplifiable, what remains is part of the graph before: Theorem 4.1 of the thesis.

use super::interference::{Graph, NodeId};
use super::step::Step;
use crate::research::squeeze::{Palette, Squeeze};
use alloc::vec::Vec;

/// The node that a piece is to be part of.
#[derive(Clone, Copy)]
pub(super) struct Host {
    /// `NONE` for one that is yet to be made.
    pub node: NodeId,
    palette: Palette,
    is_critical: bool,
}

/// A host for each piece of a step.
#[derive(Default)]
pub(super) struct Proposal {
    pub hosts: Vec<Host>,
}

impl Proposal {
    /// Elementary form: a new node for every piece.
    pub fn split(&mut self, step: &Step) {
        self.hosts.clear();
        self.hosts.extend(step.component.vertices.iter().map(|vertex| Host {
            node: NodeId::NONE,
            palette: vertex.palette,
            is_critical: vertex.is_node(),
        }));
    }

    /// Algorithm 4.2: each piece goes on in its guider's node. Of two pieces of a value, its home does.
    pub fn follow_affinities(&mut self, graph: &Graph, step: &Step) {
        self.split(step);
        for is_home in [true, false] {
            for (piece, member) in step.members.iter().enumerate() {
                if member.home_of.is_some() == is_home {
                    self.try_continue(graph, step, piece);
                }
            }
        }
    }

    /// Algorithm 4.3: each piece of the solved puzzle joins the one before it in its column, if they
    /// have one size. `columns` has the guider's last node in each.
    pub fn follow_columns(&mut self, graph: &Graph, step: &mut Step, mut columns: [NodeId; 64]) {
        let pieces = &step.puzzle.pieces;
        for (defined, late) in pieces.iter().enumerate().filter(|pair| !pair.1.shape.early) {
            let early =
                pieces.iter().position(|one| one.shape.early && one.register == late.register);
            early.into_iter().for_each(|killed| step.component.fuse(killed, defined));
        }
        self.split(step);
        // Inputs have their pieces before results do, so a column is met from the top.
        for (index, piece) in step.puzzle.pieces.iter().enumerate() {
            let node = core::mem::replace(&mut columns[usize::from(piece.register)], NodeId::NONE);
            if node != step.members[index].guider.node || !self.try_continue(graph, step, index) {
                self.try_join(graph, step, index, node);
            }
        }
    }

    fn try_continue(&mut self, graph: &Graph, step: &Step, piece: usize) -> bool {
        let node = step.members[piece].guider.node;
        let continues = self.is_vacant(step, piece, node)
            && graph.nodes[node].palette.satisfies(self.hosts[piece].palette);
        if continues {
            self.hosts[piece] =
                Host { node, palette: graph.nodes[node].palette, is_critical: false };
        }
        continues
    }

    /// Makes any node the host of a critical piece, if they have a register in common.
    pub fn try_join(&mut self, graph: &Graph, step: &Step, piece: usize, node: NodeId) -> bool {
        let palette = (self.is_vacant(step, piece, node))
            .then(|| graph.nodes[node].palette.shared(self.hosts[piece].palette))
            .flatten();
        palette
            .map(|palette| self.hosts[piece] = Host { node, palette, is_critical: true })
            .is_some()
    }

    fn is_vacant(&self, step: &Step, piece: usize, node: NodeId) -> bool {
        node.is_some()
            && !node.is_register()
            && step.component.vertices[piece].is_node()
            && !self.hosts[piece].node.is_some()
            && self.hosts.iter().all(|host| host.node != node)
    }

    /// Whether every critical node would be simplifiable.
    pub fn is_conservative(&self, graph: &Graph, step: &Step) -> bool {
        let tree = graph.trees[step.file];
        self.hosts.iter().enumerate().filter(|pair| pair.1.is_critical).all(|(piece, host)| {
            let known = graph.nodes.get(host.node.index());
            let mut squeeze = known.map_or(Squeeze::default(), |node| node.squeeze);
            for rival in self.rivals(step, piece) {
                if known.is_none() || !graph.interferes(host.node, rival.node) {
                    squeeze += tree.worst(host.palette, rival.palette);
                }
            }
            tree.is_simplifiable(host.palette, squeeze)
        })
    }

    /// Adds the nodes and edges to the graph. Every host then has its node.
    pub fn commit(&mut self, graph: &mut Graph, step: &Step) {
        let vertices = &step.component.vertices;
        for (host, piece) in self.hosts.iter_mut().zip(&step.puzzle.pieces) {
            if piece.is_fixed {
                host.node = NodeId::of_register(step.file, piece.register);
            } else if host.node.is_some() {
                graph.nodes[host.node].palette = host.palette;
            } else if host.is_critical {
                host.node = graph.add(step.file, host.palette);
            }
        }
        for (piece, vertex) in vertices.iter().enumerate() {
            let host = Host { node: self.hosts[vertex.leader].node, ..self.hosts[piece] };
            self.hosts[piece] = host;
            if host.is_critical {
                self.rivals(step, piece).for_each(|rival| graph.connect(host.node, rival.node));
            }
        }
    }

    /// The hosts that must not alias the host of `piece`.
    fn rivals(&self, step: &Step, piece: usize) -> impl Iterator<Item = &Host> {
        let (vertices, palette) = (&step.component.vertices, self.hosts[piece].palette);
        self.hosts.iter().enumerate().filter_map(move |(other, host)| {
            let is_rival = other != piece && vertices[piece].is_simultaneous(&vertices[other]);
            (is_rival && host.palette.overlaps(palette)).then_some(host)
        })
    }
}
