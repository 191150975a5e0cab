//! Chooses the node to remove when none can be simplified: the least spill cost for its degree.

use super::conflicts::Conflicts;
use crate::index::Table;
use crate::machine::Machine;
use crate::research::graph::interference::{Affinity, Graph, NodeId, State};
use alloc::vec::Vec;

/// Among more candidates than this, one search yields several victims, which keeps the time linear.
const CANDIDATES_FOR_EACH_VICTIM: usize = 4096;

/// How much spilling a live range would help.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::research::classic) enum Length {
    Long,
    /// It is read only by the next instruction, so its temporaries would be nearly as long.
    Short,
    /// It belongs to a value that is in memory already.
    Temporary,
}

#[derive(Clone, Copy)]
struct Account {
    length: Length,
    cost: f32,
    /// The live ranges that were coalesced into it.
    ingredients: u32,
}

pub(super) struct Victims<'a> {
    machine: &'a Machine,
    accounts: Table<NodeId, Account>,
    candidates: Vec<NodeId>,
    /// The victims of the last search that are yet to be named, best last.
    shortlist: Vec<NodeId>,
    copies: Vec<Affinity>,
    /// Park and Moon's rule: a node of many ingredients is the likelier to be saved by splitting.
    pub favours_coalesced: bool,
}

impl<'a> Victims<'a> {
    pub fn new(machine: &'a Machine, conflicts: &Conflicts, lengths: &[Length]) -> Self {
        let mut accounts = Table::default();
        let pairs = lengths.iter().zip(conflicts.costs.iter());
        accounts.extend(pairs.map(|(&length, &cost)| Account { length, cost, ingredients: 1 }));
        let (candidates, copies) = (conflicts.graph.ids().collect(), conflicts.edge_copies.clone());
        Self {
            machine,
            accounts,
            candidates,
            shortlist: Vec::new(),
            copies,
            favours_coalesced: false,
        }
    }

    pub fn choose(&mut self, graph: &Graph) -> Option<NodeId> {
        while let Some(node) = self.shortlist.pop() {
            if graph.is_present(node) {
                return Some(node);
            }
        }
        self.update(graph);
        let rank = |&node: &NodeId| {
            let Account { length, cost, ingredients } = self.accounts[node];
            let shares = if self.favours_coalesced { ingredients } else { 1 };
            (length, (cost.max(0.0) / (self.degree(graph, node) * shares as f32)).to_bits())
        };
        let count = self.candidates.len().div_ceil(CANDIDATES_FOR_EACH_VICTIM);
        if count <= 1 {
            return self.candidates.iter().copied().min_by_key(rank);
        }
        let mut ranked: Vec<_> = self.candidates.iter().map(|node| (rank(node), *node)).collect();
        ranked.select_nth_unstable(count);
        ranked[..count].sort_unstable();
        self.shortlist.extend(ranked[..count].iter().rev().map(|pair| pair.1));
        self.shortlist.pop()
    }

    /// Whether a node that was chosen has nothing in it that could be spilled.
    pub fn is_temporary(&self, node: NodeId) -> bool {
        self.accounts[node].length == Length::Temporary
    }

    /// Each register that a node may not take counts as a neighbour.
    fn degree(&self, graph: &Graph, node: NodeId) -> f32 {
        let node = &graph.nodes[node];
        let units = self.machine.files[usize::from(node.file)].allocatable.count_ones();
        let lacking = units / u32::from(node.palette.width) - node.palette.allowed.count_ones();
        (node.neighbours.len() + lacking as usize).max(1) as f32
    }

    /// Adds up the nodes that were coalesced since the last choice, less the copies between them.
    fn update(&mut self, graph: &Graph) {
        let mut has_merged = false;
        self.candidates.retain(|&node| {
            if graph.nodes[node].state == State::Absorbed {
                let part = self.accounts[node];
                let whole = &mut self.accounts[graph.root(node)];
                whole.length = whole.length.min(part.length);
                whole.cost += part.cost;
                whole.ingredients += part.ingredients;
                has_merged = true;
            }
            graph.is_present(node)
        });
        if has_merged {
            self.copies.retain(|copy| {
                let [one, other] = copy.ends.map(|end| graph.root(end));
                self.accounts[one].cost -= if one == other { 2.0 * copy.weight } else { 0.0 };
                one != other && graph.is_present(one) && graph.is_present(other)
            });
        }
    }
}
