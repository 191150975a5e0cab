//! Colours the graph of `conflicts` once, as each allocator in Park and Moon's comparison does:
//! coalesce, simplify and select.

mod conflicts;
mod optimistic;
mod victims;

pub(super) use conflicts::{Conflicts, Input, is_global, weight};
pub(super) use victims::Length;

use crate::index::Table;
use crate::machine::{Machine, NO_REGISTER, span};
use crate::options::Classic;
use crate::research::graph::conservative::{briggs, is_conservative};
use crate::research::graph::interference::{Graph, NodeId, Union};
use crate::research::graph::iterated;
use crate::research::graph::select::{Colouring, simplify};
use alloc::vec::Vec;
use victims::Victims;

/// Colours the graph, and empties it. The nodes to be spilled get no register.
pub(super) fn colour(
    classic: Classic,
    machine: &Machine,
    conflicts: &mut Conflicts,
    lengths: &Table<NodeId, Length>,
) -> Colouring {
    let mut victims = Victims::new(machine, conflicts, lengths);
    let (graph, mut colouring) = (&mut conflicts.graph, Colouring::default());
    match classic {
        Classic::Chaitin => {
            coalesce(graph, is_feasible);
            return colour_pessimistically(graph, machine, victims);
        }
        Classic::Optimistic => {
            let mut original = graph.clone();
            coalesce(graph, is_feasible);
            victims.favours_coalesced = true;
            simplify(graph, |graph| victims.choose(graph));
            let worth = |node| match lengths[node] {
                Length::Temporary => f32::INFINITY,
                _ => conflicts.costs[node],
            };
            return optimistic::select(graph, &mut original, machine, worth);
        }
        Classic::Briggs | Classic::Aggressive => {
            coalesce(graph, if classic == Classic::Briggs { passes_briggs } else { is_feasible });
            simplify(graph, |graph| victims.choose(graph));
        }
        _ => iterated::coalesce(graph, |graph| victims.choose(graph)),
    }
    colouring.select(graph, machine);
    colouring
}

/// Chaitin spills every node that was removed without being simplifiable.
fn colour_pessimistically(graph: &mut Graph, machine: &Machine, mut victims: Victims) -> Colouring {
    let (mut colouring, mut marked) = (Colouring::default(), Vec::new());
    simplify(graph, |graph| victims.choose(graph).inspect(|&node| marked.push(node)));
    marked.retain(|&node| !victims.is_temporary(node));
    marked.sort_unstable();
    graph.stack.retain(|node| marked.binary_search(node).is_err());
    colouring.select(graph, machine);
    debug_assert!(marked.iter().all(|&node| colouring.registers[node] == NO_REGISTER));
    colouring
}

/// Coalesces every copy that `allows` it, hottest first, until no more does.
fn coalesce(graph: &mut Graph, allows: fn(&Graph, Union) -> bool) {
    graph.sort_affinities();
    let (mut open, mut has_changed) = (graph.affinities.clone(), true);
    while core::mem::take(&mut has_changed) {
        open.retain(|&affinity| match graph.union(affinity) {
            Some(union) if allows(graph, union) => {
                graph.coalesce(union);
                has_changed = true;
                false
            }
            union => union.is_some(),
        });
    }
}

/// Aggressive coalescing stops only at taking the last register that a neighbour could have.
fn is_feasible(graph: &Graph, union: Union) -> bool {
    let Union::Pin { node, register } = union else { return true };
    let node = &graph.nodes[node];
    let units = span(register, node.palette.width);
    node.neighbours.iter().all(|&other| graph.nodes[other].palette.avoiding(units).allowed != 0)
}

/// Briggs's test needs the neighbours of both nodes, which a machine register does not list.
fn passes_briggs(graph: &Graph, union: Union) -> bool {
    match union {
        Union::Merge { kept, absorbed, palette } => briggs(graph, kept, absorbed, palette),
        Union::Pin { .. } => is_conservative(graph, union),
    }
}
