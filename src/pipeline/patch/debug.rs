//! Says where labelled values are: in a register where the scan saw them, and wherever else they are
//! live, in their slot. At the jumps of an edge, they are where its source or its target has them.

use super::Decisions;
use super::slots::Slots;
use super::spans::{Span, Spans};
use crate::machine::{NO_REGISTER, Register, preg};
use crate::pipeline::assign::SlotId;
use crate::pipeline::problem::{BlockId, Budget, Edge, EdgeId, InstId, Point, Value};
use alloc::vec::Vec;
use regalloc2::{Allocation, Inst, ProgPoint};

type Location = (u32, ProgPoint, ProgPoint, Allocation);

/// Blocks that labelled values may be followed through, for each instruction and for any function.
/// Past that, a value has a location only where it is in a register.
const BUDGET: (usize, usize) = (64, 1 << 18);

/// A stretch of one value's life, in the client's numbering.
#[derive(Clone, Copy)]
struct Found {
    value: Value,
    from: ProgPoint,
    to: ProgPoint,
    place: Allocation,
}

#[derive(Default)]
pub(super) struct Locator {
    spans: Spans,
    found: Vec<Found>,
}

/// Follows one value.
struct Tracer<'a> {
    decisions: Decisions<'a>,
    slots: &'a Slots,
    value: Value,
    found: &'a mut Vec<Found>,
}

impl Locator {
    pub fn run(&mut self, decisions: Decisions<'_>, slots: &Slots, locations: &mut Vec<Location>) {
        locations.clear();
        if decisions.problem.labels.is_empty() {
            return;
        }
        self.trace_values(decisions, slots);
        self.found.sort_unstable_by_key(|found| (found.value, found.from));
        self.found.dedup_by(|next, last| {
            let continues =
                (next.value, next.from, next.place) == (last.value, last.to, last.place);
            last.to = if continues { next.to } else { last.to };
            continues
        });
        for label in &decisions.problem.labels {
            let [from, to] =
                [label.from, label.to].map(|inst| ProgPoint::before(Inst::new(inst as usize)));
            let first =
                self.found.partition_point(|found| (found.value, found.to) <= (label.value, from));
            let own = self.found[first..]
                .iter()
                .take_while(|found| found.value == label.value && found.from < to);
            locations.extend(
                own.map(|found| (label.label, found.from.max(from), found.to.min(to), found.place)),
            );
        }
        tidy(locations);
    }

    fn trace_values(&mut self, decisions: Decisions<'_>, slots: &Slots) {
        let (problem, liveness) = (decisions.problem, &decisions.analysis.liveness);
        self.spans.compute(decisions);
        self.found.clear();
        let (mut spans, mut budget) =
            (&self.spans.all[..], BUDGET.0 * problem.insts.len() + BUDGET.1);
        for value in problem.values.ids().filter(|&value| self.spans.is_labelled(value)) {
            let mut own = spans
                .split_off(..spans.partition_point(|span| span.value <= value))
                .unwrap_or_default();
            let mut tracer = Tracer { decisions, slots, value, found: &mut self.found };
            let extent = liveness.columns.extent(problem, value);
            let edges = problem.blocks[extent.last()].successors.end.index()
                - problem.blocks[extent.start].successors.start.index();
            if liveness.is_approximate(value) || extent.len() + edges > budget {
                problem.exceeded.note(Budget::DebugLocations);
                own.iter().for_each(|span| tracer.report_span(span));
                continue;
            }
            budget -= extent.len() + edges;
            for block in extent.iter() {
                let count = own.iter().take_while(|span| span.block == block).count();
                tracer.trace_block(block, own.split_off(..count).unwrap_or_default());
            }
        }
    }
}

impl Tracer<'_> {
    fn trace_block(&mut self, id: BlockId, spans: &[Span]) {
        let (Decisions { problem, analysis, .. }, value) = (self.decisions, self.value);
        let block = &problem.blocks[id];
        let is_parameter = problem.values[value].block == id
            && problem.is_parameter(value)
            && problem.values[value].used;
        let enters = is_parameter
            || (!problem.predecessors(id).is_empty()
                && analysis.liveness.enters(problem, id, value));
        let mut cursor = enters.then(|| block.insts.start.early());
        for span in spans {
            cursor.inspect(|&from| self.report_slot(id, from, span.from));
            self.report_span(span);
            cursor = Some(span.to);
        }
        if let Some(from) = cursor.filter(|_| analysis.liveness.leaves(id, value)) {
            let end = block.insts.end.early();
            self.report_slot(id, from, end);
            let last = spans.last().filter(|span| span.to == end);
            let at_exit = last
                .map_or(self.slot_at(block.insts.last()), |span| self.place(value, span.register));
            block.successors.iter().for_each(|edge| self.trace_edge(edge, at_exit));
        }
    }

    fn trace_edge(&mut self, id: EdgeId, at_exit: Allocation) {
        let (Decisions { problem, analysis, .. }, value) = (self.decisions, self.value);
        let (site, to) = (problem.site_of_moves(id), problem.edges[id].to);
        // Past the moves, an argument lives on only as its parameter.
        let passes = analysis.liveness.enters(problem, to, value).then_some(value);
        let name =
            passes.or_else(|| problem.bindings(id).find(|pair| pair.1 == value).map(|pair| pair.0));
        let Some(name) = name else { return };
        let first = problem.empty_jumps.partition_point(|&(edge, _)| edge < id);
        let jumps = problem.empty_jumps[first..].iter().take_while(|&&(edge, _)| edge == id);
        for &(_, jump) in jumps.filter(|&&(_, jump)| jump != site) {
            self.add(ProgPoint::before(jump), ProgPoint::before(jump.next()), at_exit);
        }
        if !problem.moves_at_head(id) && !problem.blocks[to].enters_in_memory {
            self.add(
                ProgPoint::before(site),
                ProgPoint::before(site.next()),
                self.place_after(id, name),
            );
        }
    }

    /// Where an edge's moves leave the value, which goes by this name in its target.
    fn place_after(&self, edge: EdgeId, value: Value) -> Allocation {
        let Decisions { problem, analysis, residence, assignment } = self.decisions;
        let Edge { from, to: block, .. } = problem.edges[edge];
        let mut entries = residence.entries_of(problem.values[value].file, block).iter();
        match entries.find(|&id| residence.segments[residence.entries[id].segment].value == value) {
            Some(entry) => self.place(value, assignment.entries[entry]),
            None if analysis.congruence.are_congruent(value, self.value)
                && analysis.uses.is_exact =>
            {
                self.slot_at(problem.blocks[from].insts.last())
            }
            None => Allocation::none(),
        }
    }

    /// A value's register or, for `NO_REGISTER`, its slot: `Allocation::none()` if it has none.
    fn place(&self, value: Value, register: Register) -> Allocation {
        match register {
            NO_REGISTER => self.slots.name(self.slot(value)),
            _ => Allocation::reg(preg(self.decisions.problem.values[value].file.into(), register)),
        }
    }

    fn slot(&self, value: Value) -> SlotId {
        self.decisions.assignment.edits.find_slot(&self.decisions.analysis.congruence, value)
    }

    /// Past its last load, a slot may serve another class, though a register still holds the value.
    fn slot_at(&self, inst: InstId) -> Allocation {
        let (slot, extent) = (self.slot(self.value), self.slots.extent(self.slot(self.value)));
        if (extent.start..extent.end).contains(&inst) {
            self.slots.name(slot)
        } else {
            Allocation::none()
        }
    }

    fn report_slot(&mut self, block: BlockId, from: Point, to: Point) {
        let (slot, extent) = (self.slot(self.value), self.slots.extent(self.slot(self.value)));
        let (from, to) = (from.max(extent.start.early()), to.min(extent.end.early()));
        self.report(block, from, to, self.slots.name(slot));
    }

    fn report_span(&mut self, span: &Span) {
        self.report(span.block, span.from, span.to, self.place(self.value, span.register));
    }

    /// Leaves out a jump that an edge's moves precede.
    fn report(&mut self, id: BlockId, from: Point, to: Point, place: Allocation) {
        let (problem, block) = (self.decisions.problem, &self.decisions.problem.blocks[id]);
        let follows_moves = block.successors.len() == 1
            && !problem.moves_at_head(block.successors.start)
            && !problem.edges[block.successors.start].host.is_valid();
        let to = to.min(if follows_moves { block.insts.last() } else { block.insts.end }.early());
        let original = |point: Point| match problem.original_in(id, point.inst()) {
            inst if point == point.inst().early() => ProgPoint::before(inst),
            inst => ProgPoint::after(inst),
        };
        if from < to {
            self.add(original(from), original(to), place);
        }
    }

    fn add(&mut self, from: ProgPoint, to: ProgPoint, place: Allocation) {
        self.found.extend(place.is_some().then_some(Found { value: self.value, from, to, place }));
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
