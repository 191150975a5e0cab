//! The interference graph, which keeps each node's squeeze up to date as it changes.
//!
//! A register is a pinned node without edges: what must avoid it lacks it in its palette. So
//! coalescing a node with a register *pins* it, and takes the register from its neighbours.

use crate::index::{Table, define_index};
use crate::machine::{Machine, Register, span};
use crate::research::squeeze::{ClassTree, Palette, Squeeze};
use alloc::vec::Vec;
use core::cmp::Reverse;
use core::mem::take;

define_index! {
    /// A node of the graph.
    NodeId(u32)
}

/// The first nodes stand for the units of the three files.
const REGISTER_NODES: usize = 3 * 64;

impl NodeId {
    pub fn of_register(file: usize, register: Register) -> Self {
        Self::new(file * 64 + usize::from(register))
    }

    pub fn is_register(self) -> bool {
        self.index() < REGISTER_NODES
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    Present,
    /// Its palette is one register, which no node that was then present can take from it.
    Pinned,
    /// It was removed, and waits on the stack for its colour.
    Stacked,
    /// It is part of another node.
    Absorbed,
}

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub palette: Palette,
    pub squeeze: Squeeze,
    /// Sorted: the present ones, or for a stacked node those that were present when it left.
    pub neighbours: Vec<NodeId>,
    pub file: u8,
    pub state: State,
}

/// A copy, which is saved if its two nodes get one register.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Affinity {
    pub ends: [NodeId; 2],
    pub weight: f32,
}

/// A way to give the ends of an affinity one register.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Union {
    Merge { kept: NodeId, absorbed: NodeId, palette: Palette },
    Pin { node: NodeId, register: Register },
}

#[derive(Clone, Default)]
pub(crate) struct Graph {
    pub nodes: Table<NodeId, Node>,
    pub affinities: Vec<Affinity>,
    /// The removed nodes, in order.
    pub stack: Vec<NodeId>,
    pub trees: [ClassTree; 3],
    parents: Table<NodeId, NodeId>,
}

impl Graph {
    /// Leaves only the registers.
    pub fn reset(&mut self, machine: &Machine) {
        self.trees = [0, 1, 2].map(|file| ClassTree::of(machine, file));
        self.nodes.truncate(REGISTER_NODES);
        self.parents.truncate(REGISTER_NODES);
        self.affinities.clear();
        self.stack.clear();
        for index in self.nodes.len()..REGISTER_NODES {
            let node = self.add(index / 64, Palette { allowed: 1 << (index % 64), width: 1 });
            self.nodes[node].state = State::Pinned;
        }
    }

    /// Every node but the registers.
    pub fn ids(&self) -> impl DoubleEndedIterator<Item = NodeId> + ExactSizeIterator + use<> {
        (REGISTER_NODES..self.nodes.len()).map(NodeId::new)
    }

    pub fn add(&mut self, file: usize, palette: Palette) -> NodeId {
        self.parents.push(self.nodes.end());
        self.nodes.push(Node {
            palette,
            squeeze: Squeeze::default(),
            neighbours: Vec::new(),
            file: file as u8,
            state: State::Present,
        })
    }

    /// Adds an edge, unless it is there or the two could never alias anyway.
    pub fn connect(&mut self, one: NodeId, other: NodeId) {
        debug_assert_ne!(one, other);
        if !self.nodes[one].palette.overlaps(self.nodes[other].palette) {
            return;
        }
        for (node, neighbour) in [(one, other), (other, one)] {
            let Err(position) = self.nodes[node].neighbours.binary_search(&neighbour) else {
                return;
            };
            let worst = self.worst(node, neighbour);
            self.nodes[node].neighbours.insert(position, neighbour);
            self.nodes[node].squeeze += worst;
        }
    }

    pub fn attract(&mut self, one: NodeId, other: NodeId, weight: f32) {
        if one != other {
            self.affinities.push(Affinity { ends: [one, other], weight });
        }
    }

    /// Puts the most profitable first. Among equals, pinning comes last: it binds most.
    pub fn sort_affinities(&mut self) {
        self.affinities.sort_by_key(|affinity| {
            (Reverse(affinity.weight.to_bits()), affinity.ends.iter().any(|end| end.is_register()))
        });
    }

    /// The node that this one has become part of.
    pub fn find(&mut self, node: NodeId) -> NodeId {
        self.parents.find_root(node)
    }

    /// As `find`, but it leaves the paths as long as they are.
    #[cfg(feature = "classic")]
    pub fn root(&self, mut node: NodeId) -> NodeId {
        while self.parents[node] != node {
            node = self.parents[node];
        }
        node
    }

    pub fn interferes(&self, one: NodeId, other: NodeId) -> bool {
        self.nodes[one].neighbours.binary_search(&other).is_ok()
    }

    pub fn tree(&self, node: NodeId) -> ClassTree {
        self.trees[usize::from(self.nodes[node].file)]
    }

    /// What `neighbour` adds to the squeeze of `node`.
    pub fn worst(&self, node: NodeId, neighbour: NodeId) -> Squeeze {
        self.tree(node).worst(self.nodes[node].palette, self.nodes[neighbour].palette)
    }

    pub fn is_present(&self, node: NodeId) -> bool {
        self.nodes[node].state == State::Present
    }

    pub fn is_simplifiable(&self, node: NodeId) -> bool {
        self.tree(node).is_simplifiable(self.nodes[node].palette, self.nodes[node].squeeze)
    }

    /// How an affinity could be coalesced; `None` if it is already, or never can be.
    pub fn union(&mut self, affinity: Affinity) -> Option<Union> {
        let [one, other] = affinity.ends.map(|end| self.find(end));
        let pin = |node: NodeId, pinned: NodeId| {
            let allowed = self.nodes[node].palette.allowed & self.nodes[pinned].palette.allowed;
            (allowed != 0)
                .then(|| Union::Pin { node, register: allowed.trailing_zeros() as Register })
        };
        match (self.nodes[one].state, self.nodes[other].state) {
            (State::Present, State::Pinned) => pin(one, other),
            (State::Pinned, State::Present) => pin(other, one),
            (State::Present, State::Present) if one != other && !self.interferes(one, other) => {
                let palette = self.nodes[one].palette.shared(self.nodes[other].palette)?;
                let is_larger =
                    self.nodes[one].neighbours.len() >= self.nodes[other].neighbours.len();
                let (kept, absorbed) = if is_larger { (one, other) } else { (other, one) };
                Some(Union::Merge { kept, absorbed, palette })
            }
            _ => None,
        }
    }

    /// Returns the nodes whose squeeze may have fallen.
    pub fn coalesce(&mut self, union: Union) -> Vec<NodeId> {
        match union {
            Union::Merge { kept, absorbed, palette } => {
                let mut neighbours = self.detach(absorbed, State::Absorbed);
                self.parents[absorbed] = kept;
                if self.nodes[kept].palette != palette {
                    // Its edges are made anew, for with fewer registers it may need fewer.
                    neighbours.extend(self.detach(kept, State::Present));
                    neighbours.sort_unstable();
                    self.nodes[kept].palette = palette;
                }
                neighbours.iter().for_each(|&neighbour| self.connect(kept, neighbour));
                neighbours
            }
            Union::Pin { node, register } => {
                let neighbours = self.detach(node, State::Pinned);
                self.nodes[node].palette.allowed = 1 << register;
                let units = span(register, self.nodes[node].palette.width);
                for &neighbour in &neighbours {
                    self.nodes[neighbour].palette = self.nodes[neighbour].palette.avoiding(units);
                }
                neighbours
            }
        }
    }

    /// Moves a node to the stack. It is sure of a colour if it is simplifiable.
    pub fn remove(&mut self, node: NodeId) {
        self.nodes[node].neighbours = self.detach(node, State::Stacked);
        self.stack.push(node);
    }

    fn detach(&mut self, node: NodeId, state: State) -> Vec<NodeId> {
        (self.nodes[node].state, self.nodes[node].squeeze) = (state, Squeeze::default());
        let neighbours = take(&mut self.nodes[node].neighbours);
        for &neighbour in &neighbours {
            let worst = self.worst(neighbour, node);
            let neighbour = &mut self.nodes[neighbour];
            neighbour.squeeze -= worst;
            neighbour
                .neighbours
                .remove(neighbour.neighbours.partition_point(|&other| other < node));
        }
        neighbours
    }
}
