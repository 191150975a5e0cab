//! Says where labelled values are: in a register during a segment, and otherwise in their slot.

use super::sequence::Place;
use super::slots::Slots;
use super::{Decisions, allocation};
use crate::index::Table;
use crate::machine::NO_REGISTER;
use crate::pipeline::problem::{BlockId, Point, Value};
use crate::pipeline::spill::Origin;
use alloc::vec::Vec;
use regalloc2::{Allocation, Inst, ProgPoint};

type Location = (u32, ProgPoint, ProgPoint, Allocation);

/// A stretch of one value's life.
#[derive(Clone, Copy)]
struct Span<P> {
    value: Value,
    from: P,
    to: P,
    /// `Allocation::none()` where the value is on its way to an operand, and has no place of its own.
    place: Allocation,
}

#[derive(Default)]
pub(super) struct Locator {
    is_labelled: Table<Value, bool>,
    homes: Vec<crate::pipeline::assign::Home>,
    segments: Vec<Span<Point>>,
    /// In the client's numbering.
    found: Vec<Span<ProgPoint>>,
}

impl Locator {
    pub fn run(&mut self, decisions: Decisions<'_>, slots: &Slots, locations: &mut Vec<Location>) {
        let problem = decisions.problem;
        locations.clear();
        if problem.labels.is_empty() {
            return;
        }
        self.is_labelled.reset(problem.values.len(), false);
        problem.labels.iter().for_each(|label| self.is_labelled[label.value] = true);
        self.find_segments(decisions);
        self.found.clear();
        let mut segments = &self.segments[..];
        for value in problem.values.ids().filter(|&value| self.is_labelled[value]) {
            let (own, rest) =
                segments.split_at(segments.partition_point(|span| span.value <= value));
            own.iter()
                .filter(|span| span.place.is_some())
                .for_each(|&span| translate(decisions, span, &mut self.found));
            fill_gaps(decisions, slots, value, own, &mut self.found);
            segments = rest;
        }
        self.found.sort_unstable_by_key(|span| (span.value, span.from));
        self.found.dedup_by(|next, last| {
            let continues =
                (next.value, next.from, next.place) == (last.value, last.to, last.place);
            last.to = if continues { next.to } else { last.to };
            continues
        });
        for label in &problem.labels {
            let [from, to] =
                [label.from, label.to].map(|inst| ProgPoint::before(Inst::new(inst as usize)));
            let first =
                self.found.partition_point(|span| (span.value, span.to) <= (label.value, from));
            let spans = self.found[first..]
                .iter()
                .take_while(|span| span.value == label.value && span.from < to);
            locations.extend(
                spans.map(|span| (label.label, span.from.max(from), span.to.min(to), span.place)),
            );
        }
        tidy(locations);
    }

    fn find_segments(&mut self, decisions: Decisions<'_>) {
        let Decisions { problem, residence, assignment, .. } = decisions;
        self.segments.clear();
        self.homes.clear();
        self.homes.extend(
            assignment
                .homes
                .iter()
                .filter(|home| self.is_labelled[residence.segments[home.segment].value]),
        );
        self.homes.sort_by_key(|home| home.segment);
        for (position, home) in
            self.homes.iter().enumerate().filter(|pair| pair.1.register != NO_REGISTER)
        {
            let segment = &residence.segments[home.segment];
            let next = self.homes.get(position + 1).filter(|next| next.segment == home.segment);
            let (to, place) = (
                next.map_or(segment.end, |next| next.from.min(segment.end)),
                Place::Register(home.register),
            );
            self.segments.push(Span {
                value: segment.value,
                from: home.from,
                to,
                place: allocation(place, segment.file),
            });
        }
        for segment in residence
            .segments
            .iter()
            .filter(|segment| segment.origin != Origin::Absent && self.is_labelled[segment.value])
        {
            let block = &problem.blocks[segment.block];
            let from =
                if segment.origin == Origin::Entry { block.insts.start } else { segment.first };
            let to = segment.until.min(block.insts.end);
            self.segments.push(Span {
                value: segment.value,
                from: from.early(),
                to: to.early(),
                place: Allocation::none(),
            });
        }
        self.segments.retain(|span| span.from < span.to);
        self.segments.sort_unstable_by_key(|span| (span.value, span.from, span.to));
    }
}

/// Wherever a value is live outside its segments, it is in its slot.
fn fill_gaps(
    decisions: Decisions<'_>,
    slots: &Slots,
    value: Value,
    segments: &[Span<Point>],
    found: &mut Vec<Span<ProgPoint>>,
) {
    let Decisions { problem, analysis, .. } = decisions;
    let need = slots.needs.find(&analysis.congruence, value);
    let Some(need) = need.filter(|_| !analysis.liveness.is_far(value)) else { return };
    let place = allocation(Place::Slot(slots.of(&analysis.congruence, value)), 0);
    let mut report = |from: Point, to: Point| {
        let span = Span { value, from: from.max(need.start), to: to.min(need.end), place };
        translate(decisions, span, found);
    };
    let mut segments = segments.iter().filter(|span| span.place.is_none()).peekable();
    // An early definition is live before it is written.
    let mut cursor = analysis.liveness.ranges.of(value).next().map_or(Point::new(0), |first| {
        if problem.is_parameter(value) { first.start } else { first.start.inst().late() }
    });
    for range in analysis.liveness.ranges.of(value) {
        cursor = cursor.max(range.start);
        while let Some(segment) = segments.next_if(|segment| segment.from < range.end) {
            report(cursor, segment.from);
            cursor = cursor.max(segment.to);
        }
        report(cursor, range.end);
    }
}

/// Cuts a span at the borders of blocks. A jump to a join is left out: its edge's moves have run.
fn translate(decisions: Decisions<'_>, span: Span<Point>, found: &mut Vec<Span<ProgPoint>>) {
    let problem = decisions.problem;
    let first = problem.block_of(span.from.inst()).index();
    for id in (first..problem.blocks.len())
        .map(BlockId::new)
        .take_while(|&id| problem.blocks[id].insts.start.early() < span.to)
    {
        let block = &problem.blocks[id];
        let joins = problem.edge_before_jump(id).is_some();
        let end = if joins { block.insts.last() } else { block.insts.end };
        let (from, to) = (span.from.max(block.insts.start.early()), span.to.min(end.early()));
        let original = |point: Point| {
            let inst = problem.original_in(id, point.inst());
            if point == point.inst().early() {
                ProgPoint::before(inst)
            } else {
                ProgPoint::after(inst)
            }
        };
        if from < to {
            found.push(Span {
                value: span.value,
                from: original(from),
                to: original(to),
                place: span.place,
            });
        }
    }
}

/// Sorts the locations, and trims those of one label apart.
fn tidy(locations: &mut Vec<Location>) {
    locations.retain(|location| location.1 < location.2);
    locations.sort_unstable();
    locations.dedup_by(|next, last| {
        if next.0 == last.0 {
            next.1 = next.1.max(last.2);
        }
        next.1 >= next.2
    });
}
