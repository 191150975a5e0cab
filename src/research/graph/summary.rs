//! What a client can learn about the graph of the last function.

use super::elementary::Layout;
use super::interference::{Graph, NodeId};
use super::select::Colouring;
use crate::inspect::measure::totals;
use crate::machine::preg;
use crate::pipeline::problem::Problem;
use core::fmt::{self, Write};

totals! {
    /// The size of an interference graph, after live-range merging and before coalescing.
    #[derive(Eq)]
    struct GraphSize {
        /// The function's values: the nodes of its graph without spilling or splitting.
        values: u64,
        /// Live ranges to be coloured. Fixed operands are not among them.
        nodes: u64,
        /// Pairs of nodes that interfere.
        edges: u64,
        /// Copies that the coalescer was given, those to and from fixed registers included.
        affinities: u64,
        /// Instructions and block entries that failed Smith's test even with Algorithm 4.1, and
        /// took their registers from the puzzle solver.
        precoloured_points: u64,
    }
}

impl GraphSize {
    pub(super) fn of(problem: &Problem, graph: &Graph, layout: &Layout) -> Self {
        Self {
            values: problem.values.len() as u64,
            nodes: graph.ids().len() as u64,
            edges: graph.nodes.iter().map(|node| node.neighbours.len() as u64).sum::<u64>() / 2,
            affinities: graph.affinities.len() as u64,
            precoloured_points: layout.solved_steps as u64,
        }
    }
}

/// Writes a graph that has not been coalesced, with the colours that it went on to get.
pub(super) fn write_graphviz(
    text: &mut impl Write,
    problem: &Problem,
    (graph, layout): (&Graph, &Layout),
    colouring: &Colouring,
) -> fmt::Result {
    let register = |node: NodeId| preg(graph.nodes[node].file.into(), colouring.registers[node]);
    let name = |node: NodeId| match node.is_register() {
        true => alloc::format!("{}", register(node)),
        false => alloc::format!("n{}", node.index()),
    };
    writeln!(text, "graph interference {{\n  node [shape=plaintext];")?;
    for id in graph.ids() {
        let node = &graph.nodes[id];
        let shape = if node.palette.width > 1 { "box" } else { "ellipse" };
        write!(text, "  {} [shape={shape}, label=\"", name(id))?;
        if let Some(vreg) = problem.vregs.get(layout.values[id].index()) {
            write!(text, "{vreg}\\n")?;
        }
        writeln!(text, "{}\"];", register(id))?;
        for &other in node.neighbours.iter().filter(|&&other| other < id) {
            writeln!(text, "  {} -- {};", name(other), name(id))?;
        }
    }
    for affinity in &graph.affinities {
        let [from, to] = affinity.ends;
        let colour = if register(from) == register(to) { "gray" } else { "red" };
        writeln!(text, "  {} -- {} [style=dashed, color={colour}];", name(from), name(to))?;
    }
    writeln!(text, "}}")
}
