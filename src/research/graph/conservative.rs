//! The local tests of whether a union leaves the graph greedily colourable, by squeeze.

use super::interference::{Graph, NodeId, Union};
use crate::machine::span;
use crate::research::squeeze::{Palette, Squeeze};

/// Whether George's test or Briggs's passes. George's only reads the shorter list, so it goes first.
pub(crate) fn is_conservative(graph: &Graph, union: Union) -> bool {
    match union {
        Union::Merge { kept, absorbed, palette } => {
            george(graph, absorbed, kept)
                || briggs(graph, kept, absorbed, palette)
                || george(graph, kept, absorbed)
        }
        Union::Pin { node, register } => {
            let units = span(register, graph.nodes[node].palette.width);
            graph.nodes[node].neighbours.iter().all(|&neighbour| {
                let palette = graph.nodes[neighbour].palette;
                palette.avoiding(units) == palette || graph.is_simplifiable(neighbour)
            })
        }
    }
}

/// `host` would lose no register, and gain no neighbour that cannot be simplified.
fn george(graph: &Graph, guest: NodeId, host: NodeId) -> bool {
    let palette = graph.nodes[host].palette;
    palette.satisfies(graph.nodes[guest].palette)
        && graph.nodes[guest].neighbours.iter().all(|&neighbour| {
            graph.is_simplifiable(neighbour)
                || !graph.nodes[neighbour].palette.overlaps(palette)
                || graph.interferes(neighbour, host)
        })
}

/// The merged node could be simplified once its simplifiable neighbours had been.
pub(crate) fn briggs(graph: &Graph, one: NodeId, other: NodeId, palette: Palette) -> bool {
    let (tree, mut squeeze) = (graph.tree(one), Squeeze::default());
    joint_neighbours(graph, one, other).all(|(id, is_common)| {
        let neighbour = &graph.nodes[id];
        let mut after = neighbour.squeeze;
        if is_common {
            after -= graph.worst(id, one);
        }
        if !tree.is_simplifiable(neighbour.palette, after) {
            squeeze += tree.worst(palette, neighbour.palette);
        }
        tree.is_simplifiable(palette, squeeze)
    })
}

/// The neighbours of either node, each with whether it is a neighbour of both.
pub(super) fn joint_neighbours(
    graph: &Graph,
    one: NodeId,
    other: NodeId,
) -> impl Iterator<Item = (NodeId, bool)> {
    let mut lists = [one, other].map(|node| &graph.nodes[node].neighbours[..]);
    core::iter::from_fn(move || {
        let heads = lists.map(|list| list.first().copied().unwrap_or(NodeId::NONE));
        let next = Some(heads[0].min(heads[1])).filter(|next| next.is_some())?;
        lists = lists.map(|list| list.strip_prefix(&[next]).unwrap_or(list));
        Some((next, heads[0] == heads[1]))
    })
}
