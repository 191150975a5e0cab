//! Builds the graph of the function in elementary form, merging as it goes.
//!
//! Each instruction and each block entry is a *step*, and has a node for each piece of its puzzle.
//! Its *guider* is the step before: for an entry, the end of its most frequent forward predecessor.
//! The graph is greedily colourable after every step.

use super::interference::{Graph, NodeId};
use super::loners::Loners;
use super::merging::Proposal;
use super::step::{APART, Step, Trail};
use crate::Error;
use crate::index::Table;
use crate::machine::NO_REGISTER;
use crate::machine::puzzle::NO_PIECE;
use crate::options::{Merge, Options};
use crate::pipeline::analysis::Analysis;
use crate::pipeline::problem::{BlockId, InstId, OperandId, Problem, Value};
use crate::research::by_block::{Origin, Residence, SegmentId};
use alloc::vec::Vec;

/// What the graph is made from.
#[derive(Clone, Copy)]
pub(crate) struct Input<'a> {
    pub options: &'a Options,
    pub problem: &'a Problem,
    pub analysis: &'a Analysis,
    pub residence: &'a Residence,
}

/// How the nodes relate to the function.
#[derive(Default)]
pub(super) struct Layout {
    /// Where each segment begins, and where it is last.
    pub first: Table<SegmentId, NodeId>,
    pub trails: Table<SegmentId, Trail>,
    /// In order: before an instruction, a segment passes from one node to another.
    pub splits: Vec<(InstId, SegmentId, [NodeId; 2])>,
    pub operands: Table<OperandId, NodeId>,
    /// The first value of each node.
    pub values: Table<NodeId, Value>,
    /// Steps that were not greedily colourable, and so were pre-coloured by the puzzle solver.
    pub solved_steps: usize,
    /// Some value needs two registers at once in a way that a plan cannot express.
    pub has_parted: bool,
}

struct Builder<'a> {
    input: Input<'a>,
    graph: &'a mut Graph,
    layout: &'a mut Layout,
    step: Step,
    proposal: Proposal,
    loners: Loners,
    /// The segments of the current file that are in registers.
    live: Vec<SegmentId>,
    /// The guider's last node in each column of its board.
    columns: [NodeId; 64],
}

pub(super) fn build(input: Input<'_>, graph: &mut Graph, layout: &mut Layout) -> Result<(), Error> {
    let Input { problem, residence, .. } = input;
    graph.reset(&problem.machine);
    layout.first.reset(residence.segments.len(), NodeId::NONE);
    layout.trails.reset(residence.segments.len(), Trail::NOWHERE);
    layout.operands.reset(problem.operands.len(), NodeId::NONE);
    layout.values.reset(graph.nodes.len(), Value::NONE);
    layout.splits.clear();
    (layout.solved_steps, layout.has_parted) = (0, false);
    let (step, proposal, live) = Default::default();
    let loners = if input.options.merge() == Merge::Hybrid {
        Loners::new(problem, residence)
    } else {
        Loners::default()
    };
    let mut builder =
        Builder { input, graph, layout, step, proposal, loners, live, columns: [NodeId::NONE; 64] };
    for file in (0..3).filter(|&file| problem.has_values[file]) {
        builder.step.file = file;
        builder.loners.nodes.clear();
        for block in problem.blocks.ids() {
            builder.enter(block)?;
            problem.blocks[block].insts.iter().try_for_each(|inst| builder.advance(block, inst))?;
        }
    }
    builder.attract_across_edges();
    Ok(())
}

impl Builder<'_> {
    fn enter(&mut self, block: BlockId) -> Result<(), Error> {
        let Input { problem, analysis, residence, .. } = self.input;
        let edges = problem.predecessors(block).iter().copied();
        let guiding = edges
            .filter(|&edge| !problem.edges[edge].is_backward())
            .max_by_key(|&edge| analysis.flow.edge_frequency(problem, edge).to_bits());
        let file = self.step.file;
        let entries = residence.entries[block].iter().enumerate().filter_map(|(position, id)| {
            let segment = &residence.segments[id];
            let from = guiding.map(|edge| residence.links[residence.link_to(edge, position)].from);
            let guider = from.and_then(|from| self.layout.trails.get(from.index()));
            (segment.origin == Origin::Entry && usize::from(segment.file) == file)
                .then(|| (id, guider.copied().unwrap_or(Trail::NOWHERE)))
        });
        self.step.load_entry(problem, residence, entries);
        self.columns.fill(NodeId::NONE);
        let first = problem.blocks[block].insts.start;
        self.place(first)?;
        self.live.retain(|&segment| residence.segments[segment].until > first);
        Ok(())
    }

    fn advance(&mut self, block: BlockId, inst: InstId) -> Result<(), Error> {
        let Input { options, problem, analysis, residence } = self.input;
        let (run, file) = (problem.insts[inst].operands, self.step.file);
        let in_registers = || {
            let operands = problem.operands[run].iter().zip(&residence.operand_segments[run]);
            operands
                .filter(|(operand, segment)| segment.is_some() && usize::from(operand.file) == file)
        };
        let changes_nothing = self.live.is_empty()
            || (options.merge() != Merge::None && !problem.insts[inst].reserved.is_some());
        if changes_nothing && in_registers().next().is_none() {
            return Ok(());
        }
        self.step.inst = inst;
        self.step.residents.clone_from(&self.live);
        for (_, segment) in in_registers().filter(|pair| pair.0.is_use()) {
            if !self.step.residents.contains(segment) {
                self.step.residents.push(*segment);
            }
        }
        self.step.load(problem, residence, &self.layout.trails, APART);
        self.place(inst)?;
        self.live.retain(|&segment| residence.segments[segment].outlasts(inst));
        for (member, host) in self.step.members.iter().zip(&self.proposal.hosts) {
            if member.guider.node.is_some() {
                self.graph.attract(member.guider.node, host.node, analysis.flow.cost(block));
            }
        }
        for (id, &piece) in run.iter().zip(&self.step.puzzle.operand_pieces) {
            if piece != NO_PIECE {
                self.layout.operands[id] = self.proposal.hosts[usize::from(piece)].node;
            }
        }
        Ok(())
    }

    /// Gives each piece of the step a node, and lists the step's segments as live.
    fn place(&mut self, inst: InstId) -> Result<(), Error> {
        let Input { options, problem, .. } = self.input;
        if !self.merge() && !self.split() {
            let cause = "its puzzle is too hard to solve";
            return Err(Error::unsatisfiable(problem.original(inst), cause));
        }
        self.proposal.commit(self.graph, &self.step);
        if self.graph.ids().len() > options.graph_nodes() as usize {
            return Err(too_large(self.input));
        }
        self.loners.record(&self.step, &self.proposal);
        self.record();
        Ok(())
    }

    /// Returns whether the merging rule has a proposal that passes its test.
    fn merge(&mut self) -> bool {
        match self.input.options.merge() {
            Merge::None => return false,
            Merge::Simple => self.proposal.follow_affinities(self.graph, &self.step),
            Merge::Hybrid => {
                self.proposal.follow_affinities(self.graph, &self.step);
                self.loners.propose(self.graph, &self.step, &mut self.proposal);
                if self.proposal.is_conservative(self.graph, &self.step) {
                    return true;
                }
                self.loners.nodes.clear();
                self.proposal.follow_affinities(self.graph, &self.step);
            }
            Merge::Punctual => {
                if !self.solve() {
                    return false;
                }
                self.proposal.follow_columns(self.graph, &mut self.step, self.columns);
            }
        }
        self.proposal.is_conservative(self.graph, &self.step)
    }

    /// Proposes a component of its own for the step, with the fewest restrictions that make it
    /// greedily colourable: none, homes in fixed registers, fused pairs, or a whole solution.
    fn split(&mut self) -> bool {
        let Input { options, problem, residence, .. } = self.input;
        let (tree, is_entry) = (self.graph.trees[self.step.file], !self.step.inst.is_some());
        if options.merge() == Merge::Punctual && !is_entry {
            // This undoes the pairs that were fused by column.
            self.step.describe(problem, residence, &self.layout.trails);
        }
        let mut is_colourable = self.step.component.simplify(tree, false);
        if !is_colourable && !is_entry {
            self.step.load(problem, residence, &self.layout.trails, NO_REGISTER);
            is_colourable = self.step.component.simplify(tree, true);
        }
        let is_placed = is_colourable || self.precolour();
        self.proposal.split(&self.step);
        is_placed
    }

    fn precolour(&mut self) -> bool {
        let Input { problem, residence, .. } = self.input;
        if !self.solve() && !self.step.solve_at_length() {
            if !self.step.inst.is_some() || !self.step.solve_by_sharing(problem, residence) {
                return false;
            }
            self.step.describe(problem, residence, &self.layout.trails);
            self.layout.has_parted = true;
        }
        self.layout.solved_steps += 1;
        self.step.puzzle.pieces.iter_mut().for_each(|piece| piece.is_fixed = true);
        self.step.component.load(&self.step.puzzle);
        true
    }

    fn solve(&mut self) -> bool {
        self.step.solve(self.input.problem.machine.files[self.step.file].preferred)
    }

    fn record(&mut self) {
        let (layout, step) = (&mut *self.layout, &self.step);
        layout.values.resize(self.graph.nodes.len(), Value::NONE);
        self.live.clear();
        self.columns.fill(NodeId::NONE);
        let pieces = step.members.iter().zip(&step.puzzle.pieces);
        for ((member, piece), host) in pieces.zip(&self.proposal.hosts) {
            let (node, column) = (host.node, piece.register);
            self.columns.get_mut(usize::from(column)).into_iter().for_each(|last| *last = node);
            for segment in
                [member.home_of, member.defines].into_iter().filter(|segment| segment.is_some())
            {
                let before =
                    core::mem::replace(&mut layout.trails[segment], Trail { node, column }).node;
                if !before.is_some() {
                    layout.first[segment] = node;
                } else if before != node {
                    layout.splits.push((step.inst, segment, [before, node]));
                }
                if !layout.values[node].is_some() {
                    layout.values[node] = self.input.residence.segments[segment].value;
                }
                self.live.push(segment);
            }
        }
    }

    fn attract_across_edges(&mut self) {
        let Input { problem, analysis, residence, .. } = self.input;
        for edge in problem.edges.ids() {
            let links = residence.links[residence.edge_links[edge]].iter();
            for link in links.filter(|link| link.from.is_some() && link.to.is_some()) {
                let (from, to) = (self.layout.trails[link.from].node, self.layout.first[link.to]);
                self.graph.attract(from, to, analysis.flow.edge_cost(edge));
            }
        }
    }
}

#[cold]
fn too_large(Input { options, problem, .. }: Input<'_>) -> Error {
    let smaller = if options.merge() == Merge::None { "merge=simple" } else { "assign=scan" };
    Error::too_large(format_args!(
        "the interference graph of this function of {} instructions has more nodes than the budget, \
         graph-nodes={}; raise that, or use {smaller}",
        problem.original_count,
        options.graph_nodes()
    ))
}
