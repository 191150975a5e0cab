//! Carries the walk from block to block, and records what crosses each edge.

use super::entry::{Entry, Exits};
use super::seats::{Seat, Seats};
use super::{Input, Link, Residence, Segment, SegmentId};
use crate::index::Run;
use crate::pipeline::analysis::next_use::start_time;
use crate::pipeline::problem::{BlockId, EdgeId, Value};
use alloc::vec::Vec;

#[derive(Default)]
pub(super) struct Borders {
    entry: Entry,
    exits: Exits,
    /// The arguments of the edge being linked, by the position of their parameters.
    unlinked: Vec<Value>,
    /// The dirty values at the source of that edge that are not among its target's entries.
    left_over: Vec<Seat>,
    /// Nothing but liveness decides what a block inherits from its only predecessor.
    is_direct: bool,
}

impl Borders {
    pub fn reset(&mut self, input: Input<'_>, spared: [u32; 3]) {
        let Input { problem, analysis } = input;
        self.is_direct = !problem.machine.aliased
            && analysis.guide.is_none()
            && !analysis.liveness.has_far_values();
        self.entry.reset(problem, spared);
        self.exits.seats.clear();
        self.exits.runs.clear();
    }

    /// Seats the values that `block` begins with, and links its forward edges.
    #[inline]
    pub fn enter(
        &mut self,
        input: Input<'_>,
        block: BlockId,
        seats: &mut Seats,
        residence: &mut Residence,
    ) {
        let problem = input.problem;
        if let [edge] = *problem.predecessors(block)
            && self.is_direct
            && problem.edges[edge].arguments.is_empty()
            && !problem.insts[problem.blocks[problem.edges[edge].from].insts.last()]
                .reserved
                .is_some()
            && block.index() > 0
        {
            return self.carry_over(input, edge, seats, residence);
        }
        self.entry.choose(input, block, &self.exits);
        let start = residence.segments.end();
        let segments = self
            .entry
            .chosen
            .iter()
            .map(|outlook| Segment::at_entry(problem, block, outlook.value, outlook.file));
        residence.segments.extend(segments);
        let entries = Run::new(start, residence.segments.end());
        residence.entries.push(entries);
        let incoming = problem.predecessors(block);
        let forward =
            &incoming[..incoming.partition_point(|&edge| !problem.edges[edge].is_backward())];
        for &edge in forward {
            self.link(input, edge, residence);
        }
        let (begins, place) =
            (start_time(&problem.blocks[block]), input.analysis.flow.blocks[block]);
        let parameters = problem.blocks[block].parameters;
        for (position, (segment, outlook)) in entries.iter().zip(&self.entry.chosen).enumerate() {
            let dirty = (place.is_header && outlook.value >= parameters.start)
                || forward
                    .iter()
                    .any(|&edge| residence.links[residence.link_to(edge, position)].dirty);
            let next_use = begins + outlook.distance(place.depth);
            seats
                .take(outlook.file.into(), Seat { value: outlook.value, segment, next_use, dirty });
        }
        // Nobody passes the parameters of an unreachable block.
        residence.uses_memory |= incoming.is_empty() && !parameters.is_empty();
    }

    /// What `enter` comes to after a plain branch without arguments: whatever is live stays seated.
    #[inline]
    fn carry_over(
        &self,
        input: Input<'_>,
        id: EdgeId,
        seats: &mut Seats,
        residence: &mut Residence,
    ) {
        let (problem, edge) = (input.problem, &input.problem.edges[id]);
        let (begins, depth) =
            (start_time(&problem.blocks[edge.to]), input.analysis.flow.blocks[edge.to].depth);
        let blank = Segment::at_entry(problem, edge.to, Value::NONE, 0);
        let (first_segment, first_link) = (residence.segments.end(), residence.links.end());
        let mut live = input.analysis.liveness.live_in(edge.to).iter();
        let mut next = live.next();
        for &Seat { value, segment: from, dirty, .. } in self.exits.of(edge.from) {
            while next.is_some_and(|outlook| outlook.value < value) {
                next = live.next();
            }
            if let Some(outlook) = next.filter(|outlook| outlook.value == value) {
                let to = residence.segments.push(Segment { value, file: outlook.file, ..blank });
                residence.links.push(Link {
                    source: value,
                    target: value,
                    from,
                    to,
                    dirty,
                    stores: false,
                });
                let next_use = begins + outlook.distance(depth);
                seats.take(outlook.file.into(), Seat { value, segment: to, next_use, dirty });
                next = live.next();
            }
        }
        residence.entries.push(Run::new(first_segment, residence.segments.end()));
        residence.edge_links[id] = Run::new(first_link, residence.links.end());
    }

    /// Empties the seats at the end of `block`, and links its backward edges.
    #[inline]
    pub fn leave(
        &mut self,
        input: Input<'_>,
        block: BlockId,
        seats: &mut Seats,
        residence: &mut Residence,
    ) {
        let start = self.exits.seats.end();
        seats.drain(|seat| {
            self.exits.seats.push(*seat);
        });
        let run = Run::new(start, self.exits.seats.end());
        self.exits.seats[run].sort_unstable_by_key(|seat| seat.value);
        self.exits.runs.push(run);
        for edge in input.problem.blocks[block].successors.iter() {
            if input.problem.edges[edge].is_backward() {
                self.link(input, edge, residence);
            }
        }
    }

    #[inline]
    fn link(&mut self, input: Input<'_>, id: EdgeId, residence: &mut Residence) {
        let (problem, analysis) = (input.problem, input.analysis);
        let edge = problem.edges[id];
        let (exits, parameters) = (self.exits.of(edge.from), problem.blocks[edge.to].parameters);
        let start = residence.links.end();
        let Residence { links, segments, entries, uses_memory, .. } = residence;
        let entries = entries[edge.to];
        let link = |source, target, seat: Option<&Seat>, to: SegmentId| Link {
            source,
            target,
            from: seat.map_or(SegmentId::NONE, |seat| seat.segment),
            to,
            dirty: seat.is_some_and(|seat| seat.dirty)
                || !analysis.congruence.are_congruent(source, target),
            stores: false,
        };
        self.unlinked.clear();
        self.unlinked.extend_from_slice(&problem.arguments[edge.arguments]);
        self.left_over.clear();
        let mut rest = exits;
        for (to, segment) in entries.iter().zip(&segments[entries]) {
            let (source, seat) = if segment.value < parameters.start {
                while let [first, others @ ..] = rest
                    && first.value < segment.value
                {
                    self.left_over.extend(first.dirty.then_some(first));
                    rest = others;
                }
                (
                    segment.value,
                    rest.first()
                        .filter(|seat| seat.value == segment.value)
                        .inspect(|_| rest = &rest[1..]),
                )
            } else {
                let position = segment.value.index() - parameters.start.index();
                let argument = core::mem::replace(&mut self.unlinked[position], Value::NONE);
                (argument, self.exits.find(edge.from, argument))
            };
            *uses_memory |= seat.is_none();
            links.push(link(source, segment.value, seat, to));
        }
        for (parameter, &argument) in
            parameters.iter().zip(&self.unlinked).filter(|pair| pair.1.is_some())
        {
            let passage =
                link(argument, parameter, self.exits.find(edge.from, argument), SegmentId::NONE);
            links.extend(passage.dirty.then_some(passage));
            *uses_memory = true;
        }
        for seat in self.left_over.iter().chain(rest).filter(|seat| seat.dirty) {
            if seat.value < parameters.start
                && analysis.liveness.may_be_live_in(problem, edge.to, seat.value)
            {
                links.push(link(seat.value, seat.value, Some(seat), SegmentId::NONE));
                *uses_memory = true;
            }
        }
        residence.edge_links[id] = Run::new(start, residence.links.end());
    }
}
