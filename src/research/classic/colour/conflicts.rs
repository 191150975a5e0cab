//! Builds the interference graph of whole live ranges, each of which is a set of segments.
//!
//! Two ranges interfere if one begins while the other is live. A fixed operand is a copy to or from
//! its register, and a range that is live there lacks the registers of the other operands.

use crate::Error;
use crate::index::Table;
use crate::machine::{Units, span};
use crate::pipeline::analysis::Analysis;
use crate::pipeline::pieces::limit_of;
use crate::pipeline::problem::{BlockId, Constraint, InstId, Point, Problem, Role};
use crate::research::by_block::{Origin, Residence, Segment, SegmentId};
use crate::research::classic::budget::within_budget;
use crate::research::graph::interference::{Affinity, Graph, NodeId};
use crate::research::squeeze::Palette;
use alloc::vec::Vec;

/// Each loop is taken to run this often (Chaitin, 1982).
const TRIPS: f32 = 10.0;
/// Deeper loops count as this deep, which keeps sums of weights finite.
const MAX_DEPTH: u8 = 24;

/// What the graph is made from.
#[derive(Clone, Copy)]
pub(in crate::research::classic) struct Input<'a> {
    pub problem: &'a Problem,
    pub analysis: &'a Analysis,
    pub residence: &'a Residence,
    /// For each segment, one that stands for its live range.
    pub leaders: &'a Table<SegmentId, SegmentId>,
    /// Ranges that cross a block's borders interfere if they merely share the block.
    pub is_by_block: bool,
}

#[derive(Default)]
pub(in crate::research::classic) struct Conflicts {
    pub graph: Graph,
    /// `NONE` for a segment that is only ever in fixed or overwritten operands.
    pub nodes: Table<SegmentId, NodeId>,
    /// The registers that each segment could take, were it alone.
    pub palettes: Table<SegmentId, Palette>,
    /// The loads and stores that spilling each node would cost, weighted by loop depth.
    pub costs: Table<NodeId, f32>,
    /// The affinities on edges. Each counts in the costs of both its ends.
    pub edge_copies: Vec<Affinity>,
    pub interferences: usize,
    pairs: Vec<(NodeId, NodeId)>,
}

/// `trips` to the power of a block's loop depth.
pub(in crate::research::classic) fn weight(analysis: &Analysis, block: BlockId, trips: f32) -> f32 {
    (0..analysis.flow.blocks[block].depth.min(MAX_DEPTH)).map(|_| trips).product()
}

/// Whether a segment is live at either end of its block.
pub(in crate::research::classic) fn is_global(problem: &Problem, segment: &Segment) -> bool {
    segment.origin == Origin::Entry || segment.until > problem.blocks[segment.block].insts.end
}

impl Conflicts {
    pub fn new(input: Input<'_>) -> Result<Self, Error> {
        let mut conflicts = Self::default();
        conflicts.add_nodes(input);
        for block in input.problem.blocks.ids() {
            conflicts.sweep(input, block)?;
        }
        conflicts.connect();
        conflicts.add_operands(input);
        conflicts.add_edge_copies(input);
        Ok(conflicts)
    }

    fn add_nodes(&mut self, Input { problem, residence, leaders, .. }: Input<'_>) {
        self.graph.reset(&problem.machine);
        let mut of_leader = Table::default();
        of_leader.reset(residence.segments.len(), NodeId::NONE);
        for (segment, &leader) in residence.segments.iter().zip(leaders.iter()) {
            // A range has one class, so a value takes throughout what it takes when touched.
            let class = problem.touched_class_of(segment.value);
            let allowed = class.registers & problem.class_of(segment.value).registers;
            let palette = Palette { allowed, width: class.width };
            let has_node = segment.needs_register();
            if has_node && of_leader[leader] == NodeId::NONE {
                of_leader[leader] = self.graph.add(segment.file.into(), palette);
            }
            self.palettes.push(palette);
            self.nodes.push(if has_node { of_leader[leader] } else { NodeId::NONE });
        }
        self.costs.reset(self.graph.nodes.len(), 0.0);
    }

    fn sweep(&mut self, input: Input<'_>, block: BlockId) -> Result<(), Error> {
        let (problem, segments) = (input.problem, &input.residence.segments);
        let all = input.residence.segments_of(block).iter().filter(|&id| self.nodes[id].is_some());
        let (mut live, mut waiting): (Vec<_>, Vec<_>) =
            all.partition(|&id| self.is_inherited(input, id));
        waiting.sort_by_key(|&id| (segments[id].origin != Origin::Entry, segments[id].start));
        if input.is_by_block {
            let mut sharing = live.clone();
            for &id in waiting.iter().filter(|&&id| is_global(problem, &segments[id])) {
                self.begin(input, id, &mut sharing, SegmentId::NONE)?;
            }
        }
        let mut waiting = waiting.into_iter().peekable();
        while let Some(id) = waiting.next_if(|&id| segments[id].origin == Origin::Entry) {
            self.begin(input, id, &mut live, SegmentId::NONE)?;
        }
        for point in problem.blocks[block].insts.iter().flat_map(|inst| [inst.early(), inst.late()])
        {
            live.retain(|&id| segments[id].end > point);
            while let Some(id) = waiting.next_if(|&id| segments[id].start <= point) {
                let exempt = self.sharer(input, id);
                self.begin(input, id, &mut live, exempt)?;
            }
            if problem.insts[point.inst()].reserved.is_some() {
                live.iter().for_each(|&id| self.avoid_reserved(input, id, point));
            }
        }
        Ok(())
    }

    /// Whether an entry continues its range from the first predecessor. Two such have met before.
    fn is_inherited(&self, Input { problem, residence, .. }: Input<'_>, id: SegmentId) -> bool {
        residence.segments[id].origin == Origin::Entry
            && residence
                .links_into(problem, id)
                .next()
                .is_some_and(|(_, link)| self.nodes.get(link.from.index()) == Some(&self.nodes[id]))
    }

    /// As with any copy, a result need not differ from the input that it overwrites. But an operand
    /// with a limit has a register to itself, so one range that holds both cannot be coloured.
    fn sharer(&mut self, input: Input<'_>, id: SegmentId) -> SegmentId {
        let Some(source) = dying_input(input, id) else { return SegmentId::NONE };
        if limit(input, source, input.residence.segments[id].first) == Units::MAX {
            return source;
        }
        if self.nodes[source] == self.nodes[id] {
            self.palettes[id].allowed = 0;
        }
        SegmentId::NONE
    }

    fn begin(
        &mut self,
        input: Input<'_>,
        id: SegmentId,
        live: &mut Vec<SegmentId>,
        exempt: SegmentId,
    ) -> Result<(), Error> {
        let (segments, node) = (&input.residence.segments, self.nodes[id]);
        let rivals = live
            .iter()
            .filter(|&&other| other != exempt && segments[other].file == segments[id].file);
        let rivals = rivals.map(|&other| self.nodes[other]).filter(|&other| other != node);
        self.pairs.extend(rivals.map(|other| (node.min(other), node.max(other))));
        live.push(id);
        within_budget("interferences", self.pairs.len())
    }

    /// A value may stay in a register that is reserved for that very value.
    fn avoid_reserved(&mut self, input: Input<'_>, id: SegmentId, point: Point) {
        let (inst, segment) = (point.inst(), &input.residence.segments[id]);
        let (reserved, is_late) = (input.problem.reservations(inst), point == inst.late());
        let mut units =
            if is_late { reserved.late } else { reserved.early }[usize::from(segment.file)];
        for operand in &input.problem.operands[input.problem.insts[inst].operands] {
            if let Constraint::Fixed(register) = operand.constraint
                && operand.value == segment.value
                && (operand.role == Role::LateUse || (operand.role == Role::EarlyUse && !is_late))
            {
                units &= !span(register, self.palettes[id].width);
            }
        }
        self.palettes[id] = self.palettes[id].avoiding(units);
        self.palettes[id].allowed &= limit(input, id, inst);
    }

    fn connect(&mut self) {
        for (&node, palette) in self.nodes.iter().zip(self.palettes.iter()) {
            if node.is_some() {
                self.graph.nodes[node].palette.allowed &= palette.allowed;
            }
        }
        let mut pairs = core::mem::take(&mut self.pairs);
        pairs.sort_unstable();
        pairs.dedup();
        self.interferences = pairs.len();
        pairs.into_iter().for_each(|(one, other)| self.graph.connect(one, other));
    }

    fn add_operands(&mut self, input: Input<'_>) {
        let Input { problem, analysis, residence, .. } = input;
        for run in problem.insts.iter().map(|inst| inst.operands) {
            let segments = &residence.operand_segments[run];
            for (operand, &segment) in problem.operands[run].iter().zip(segments) {
                let Some(&node) = self.nodes.get(segment.index()).filter(|node| node.is_some())
                else {
                    continue;
                };
                let weight = weight(analysis, residence.segments[segment].block, TRIPS);
                self.costs[node] += weight;
                let partner = match operand.constraint {
                    Constraint::Fixed(unit) => Some(NodeId::of_register(operand.file.into(), unit)),
                    Constraint::Tied(tied) => self.source(input, segments[usize::from(tied)]),
                    _ => None,
                };
                partner.into_iter().for_each(|partner| self.graph.attract(partner, node, weight));
            }
        }
    }

    fn add_edge_copies(&mut self, input: Input<'_>) {
        let Input { problem, analysis, residence, .. } = input;
        for (edge, &links) in problem.edges.iter().zip(residence.edge_links.iter()) {
            let weight = weight(analysis, edge.from, TRIPS).min(weight(analysis, edge.to, TRIPS));
            for link in residence.links[links].iter().filter(|link| link.to.is_some()) {
                let to = self.nodes[link.to];
                if let Some(from) = self.source(input, link.from).filter(|&from| from != to) {
                    self.graph.attract(from, to, weight);
                    self.edge_copies.push(Affinity { ends: [from, to], weight });
                    [from, to].into_iter().for_each(|end| self.costs[end] += weight);
                }
            }
        }
    }

    /// What a copy from a segment reads: its node, or else the fixed register that it is defined in.
    fn source(&self, Input { problem, residence, .. }: Input<'_>, id: SegmentId) -> Option<NodeId> {
        let segment = residence.segments.get(id.index())?;
        if self.nodes[id].is_some() {
            return Some(self.nodes[id]);
        }
        let operands = &problem.operands[problem.insts[segment.first].operands];
        match operands.iter().find(|def| def.is_def() && def.value == segment.value)?.constraint {
            Constraint::Fixed(unit) => Some(NodeId::of_register(segment.file.into(), unit)),
            _ => None,
        }
    }
}

/// The input that a result overwrites, if an operand reads it besides, but only in the early half.
fn dying_input(Input { problem, residence, .. }: Input<'_>, id: SegmentId) -> Option<SegmentId> {
    let inst = residence.segments[id].first;
    let run = problem.insts[inst].operands;
    let segments = &residence.operand_segments[run];
    let def = problem.operands[run].iter().zip(segments).find(|pair| *pair.1 == id)?.0;
    let Constraint::Tied(input) = def.constraint else { return None };
    Some(segments[usize::from(input)]).filter(|&input| residence.segments[input].end == inst.late())
}

/// The registers that an instruction's limits leave to a segment. A result has those of its input.
fn limit(Input { problem, residence, .. }: Input<'_>, id: SegmentId, inst: InstId) -> Units {
    let run = problem.insts[inst].operands;
    let operands = &problem.operands[run];
    let own = operands.iter().zip(&residence.operand_segments[run]).filter(|pair| *pair.1 == id);
    own.fold(Units::MAX, |allowed, (operand, _)| match operand.constraint {
        Constraint::Limit(_) => allowed & limit_of(operand),
        Constraint::Tied(input) => allowed & limit_of(&operands[usize::from(input)]),
        _ => allowed,
    })
}
