//! A planner that colours the graph of the elementary form (Tavares, 2011, chapter 4).
//!
//! 1. `elementary` builds the graph, and `merging` keeps it small. It is greedily colourable.
//! 2. `iterated` or `brute` coalesces, and keeps it so.
//! 3. `select` colours it, and so never fails. The scan follows that colouring to the letter.

mod brute;
pub(crate) mod conservative;
mod elementary;
pub(crate) mod interference;
pub(crate) mod iterated;
mod loners;
mod merging;
pub(crate) mod select;
mod step;
mod summary;
#[cfg(test)]
mod tests;

pub(crate) use elementary::Input;
pub use summary::GraphSize;

use crate::Error;
use crate::machine::NO_REGISTER;
use crate::options::Assign;
use crate::pipeline::patch::Decisions;
use crate::pipeline::plan::{Plan, Relocation};
use crate::research::by_block::Residence;
use alloc::string::String;
use elementary::Layout;
use interference::Graph;
use select::Colouring;

#[derive(Default)]
pub(crate) struct Colourer {
    graph: Graph,
    layout: Layout,
    colouring: Colouring,
}

impl Colourer {
    pub fn run(&mut self, input: Input<'_>, plan: &mut Plan) -> Result<GraphSize, Error> {
        let Self { graph, layout, colouring } = self;
        elementary::build(input, graph, layout)?;
        let size = GraphSize::of(input.problem, graph, layout);
        if input.options.assign() == Assign::Brute {
            brute::coalesce(graph);
            select::simplify(graph, |_| None);
        } else {
            iterated::coalesce(graph, |_| None);
        }
        colouring.select(graph, &input.problem.machine);
        debug_assert!(!colouring.registers.contains(&NO_REGISTER), "a node was left uncoloured");
        self.write_plan(input, plan);
        Ok(size)
    }

    fn write_plan(&self, input: Input<'_>, plan: &mut Plan) {
        self.colouring.write_plan(input.problem, input.residence, &self.layout.first, plan);
        plan.relocations.extend(self.layout.splits.iter().filter_map(|&(inst, segment, nodes)| {
            let [before, register] = nodes.map(|node| self.colouring.register(node));
            (before != register).then_some(Relocation {
                file: input.residence.segments[segment].file,
                inst,
                segment,
                register,
            })
        }));
        plan.relocations.sort_unstable();
    }

    /// Whether the scan kept to the colouring at every operand and at both ends of every block. It
    /// places only what is legal, so that shows the colouring to be proper and complete.
    pub fn was_followed(&self, residence: &Residence, outcome: Decisions<'_>) -> bool {
        let Layout { first, trails, operands, has_parted, .. } = &self.layout;
        let assignment = outcome.assignment;
        let colour = |node| self.colouring.register(node);
        let mut entries = outcome.residence.entries.iter().zip(assignment.entries.iter());
        let mut exits =
            residence.links.iter().filter(|link| link.from.is_some() && link.to.is_some());
        *has_parted
            || (operands
                .iter()
                .map(|&node| colour(node))
                .eq(assignment.operands.ids().map(|id| assignment.register(id)))
                && entries.all(|(entry, &register)| register == colour(first[entry.segment]))
                && exits
                    .all(|link| assignment.registers[link.from] == colour(trails[link.from].node)))
    }

    /// The last graph in Graphviz's language. Coalescing consumed it, so it is built again.
    pub fn graphviz(&self, input: Input<'_>) -> Option<String> {
        let (mut graph, mut layout, mut text) = Default::default();
        elementary::build(input, &mut graph, &mut layout).ok()?;
        summary::write_graphviz(&mut text, input.problem, (&graph, &layout), &self.colouring)
            .ok()?;
        Some(text)
    }
}
