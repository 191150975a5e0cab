//! Carries the register set from block to block, and links each edge on which it differs.
//!
//! A block with one predecessor inherits the set, less the values that are dead. At a join, `choice`
//! selects a new one. A value that every edge brings in the same segment goes on in that segment;
//! any other begins a new one. At a loop header all do, since the backward edges are yet to come.

use super::choice::Choice;
use super::register_set::{Members, Occupant, RegisterSet};
use super::{FileContext, Link, Origin, Position, Residence, SegmentId, Walked};
use crate::index::{Run, Table};
use crate::machine::members;
use crate::pipeline::analysis::next_use::LATER;
use crate::pipeline::problem::{BlockId, EdgeId, ListId, Value};
use core::hint::select_unpredictable;

/// The register set at the end of each block so far.
#[derive(Default)]
pub(super) struct Exits {
    occupants: Table<ListId, Occupant>,
    runs: Table<BlockId, Run<ListId>>,
}

impl Exits {
    pub fn of(&self, block: BlockId) -> &[Occupant] {
        &self.occupants[self.runs[block]]
    }
}

/// It goes through them all: a loop that stops early ends in a branch that cannot be predicted.
pub(super) fn find(exit: &[Occupant], value: Value) -> Option<&Occupant> {
    exit.iter().fold(None, |found, own| select_unpredictable(own.value == value, Some(own), found))
}

#[derive(Default)]
pub(super) struct Borders {
    exits: Exits,
    choice: Choice,
}

impl Borders {
    pub fn reset(&mut self, context: FileContext<'_>) {
        self.exits.occupants.clear();
        self.exits.runs.clear();
        self.choice.reset(context);
    }

    /// Enters and leaves a block in which nothing is live.
    pub fn pass_over(&mut self, set: &mut RegisterSet, walked: &mut Walked, residence: &Residence) {
        set.clear();
        walked.joins.push(Run::new(residence.segments.end(), residence.segments.end()));
        self.exits.runs.push(Run::default());
    }

    /// Makes `set` what `block` begins with. It holds what the block before it ended with.
    pub fn enter(
        &mut self,
        context: FileContext<'_>,
        block: BlockId,
        set: &mut RegisterSet,
        walked: &mut Walked,
        residence: &mut Residence,
    ) {
        let (problem, first) = (context.problem, residence.segments.end());
        if let Some(source) = sole_source(context, block) {
            walked.joins.push(Run::new(first, first));
            return self.inherit(context, (source, block), set);
        }
        set.clear();
        self.choice.choose(context, block, &self.exits, (walked, residence));
        for candidate in self.choice.candidates.iter() {
            let mut occupant = candidate.occupant;
            if !occupant.segment.is_some() {
                let head = problem.blocks[block].insts.start;
                occupant.segment = residence.begin(occupant.value, Origin::Join, block, head);
                occupant.is_unread = true;
                walked.begin_span(Position::head(problem, block));
                walked.all_joins.push(occupant.segment);
                let segment = &mut residence.segments[occupant.segment];
                (segment.is_tentative, segment.may_be_dirty) =
                    (candidate.is_tentative, occupant.is_dirty);
            }
            set.insert(occupant, LATER);
        }
        walked.joins.push(Run::new(first, residence.segments.end()));
        if first == residence.segments.end()
            && !self.choice.has_dropped
            && problem.blocks[block].parameters.is_empty()
        {
            return;
        }
        for &edge in
            problem.predecessors(block).iter().filter(|&&edge| !problem.edges[edge].is_backward())
        {
            self.link(context, edge, walked, residence, |value, _| set.find(value).is_some());
            if let Some(log) = &mut residence.log {
                let offered =
                    self.exits.of(problem.edges[edge].from).iter().map(|occupant| occupant.value);
                log.omissions.extend(
                    offered.filter(|&value| set.find(value).is_none()).map(|value| (value, block)),
                );
            }
        }
    }

    fn inherit(
        &self,
        context: FileContext<'_>,
        (source, block): (BlockId, BlockId),
        set: &mut RegisterSet,
    ) {
        let enters = |value| context.analysis.liveness.enters(context.problem, block, value);
        if source.next() == block {
            let dead =
                members(set.all).map(|member| Members::from(!enters(set[member].value)) << member);
            set.remove(dead.sum());
        } else {
            set.clear();
            for occupant in self.exits.of(source).iter().filter(|occupant| enters(occupant.value)) {
                set.insert(*occupant, LATER);
            }
        }
    }

    /// Saves the set at the end of `block`, and links its backward edges.
    pub fn leave(
        &mut self,
        context: FileContext<'_>,
        block: BlockId,
        set: &RegisterSet,
        walked: &mut Walked,
        residence: &mut Residence,
    ) {
        let (problem, start) = (context.problem, self.exits.occupants.end());
        let successors = problem.blocks[block].successors;
        if !successors.is_empty() {
            self.exits.occupants.reserve(Members::BITS as usize);
            set.iter().for_each(|occupant| _ = self.exits.occupants.push(*occupant));
        }
        self.exits.runs.push(Run::new(start, self.exits.occupants.end()));
        for edge in successors.iter().filter(|&edge| problem.edges[edge].is_backward()) {
            let is_joined = |value, links: &[Link]| {
                links.iter().fold(false, |found, link| found | (link.target == value))
            };
            self.link(context, edge, walked, residence, is_joined);
        }
    }

    /// `is_held` says whether the target begins with a value, given the links to its new segments.
    fn link(
        &self,
        context: FileContext<'_>,
        id: EdgeId,
        walked: &mut Walked,
        residence: &mut Residence,
        is_held: impl Fn(Value, &[Link]) -> bool,
    ) {
        let FileContext { problem, analysis, file, .. } = context;
        let Residence { segments, links, files, .. } = residence;
        let edge = &problem.edges[id];
        let (exit, parameters) = (self.exits.of(edge.from), problem.blocks[edge.to].parameters);
        let link = |source: Value, target: Value, to: SegmentId| {
            let occupant = find(exit, source);
            let from = occupant.map_or(SegmentId::NONE, |occupant| occupant.segment);
            let is_congruent = analysis.congruence.are_congruent(source, target);
            let dirty = occupant.is_some_and(|occupant| occupant.is_dirty) || !is_congruent;
            Link { source, target, from, to, is_congruent, dirty, stores: false }
        };
        let start = links.end();
        for to in walked.joins[edge.to].iter() {
            let target = segments[to].value;
            let position = target.index().checked_sub(parameters.start.index());
            let source =
                position.map_or(target, |position| problem.arguments[edge.arguments][position]);
            let link = link(source, target, to);
            walked.links_reach_slots |= !link.from.is_some();
            links.push(link);
        }
        let joins = Run::new(start, links.end());
        for (parameter, argument) in problem.bindings(id) {
            if problem.values[parameter].file == file && !is_held(parameter, &links[joins]) {
                links.extend(
                    Some(link(argument, parameter, SegmentId::NONE)).filter(|link| link.dirty),
                );
            }
        }
        for &Occupant { value, .. } in exit.iter().filter(|occupant| occupant.is_dirty) {
            if !is_held(value, &links[joins]) && analysis.liveness.enters(problem, edge.to, value) {
                links.push(link(value, value, SegmentId::NONE));
                walked.eviction_costs[value] += analysis.flow.edge_cost(id);
            }
        }
        walked.links_reach_slots |= links.end() > joins.end;
        files[usize::from(file)].links[id] = Run::new(start, links.end());
    }
}

/// The only predecessor of a block, if nothing but liveness decides what the block inherits from it.
/// Arguments and a constrained branch's results can leave more values than there are registers.
fn sole_source(
    FileContext { problem, policy, .. }: FileContext<'_>,
    block: BlockId,
) -> Option<BlockId> {
    let [edge] = *problem.predecessors(block) else { return None };
    let edge = &problem.edges[edge];
    let is_unconstrained =
        !problem.insts[problem.blocks[edge.from].insts.last()].reserved.is_some();
    (is_unconstrained
        && edge.arguments.is_empty()
        && !edge.is_backward()
        && !problem.machine.aliased
        && policy.is_none())
    .then_some(edge.from)
}
