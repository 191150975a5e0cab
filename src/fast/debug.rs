//! Says where labelled values are. It changes no code.
//!
//! The board may hold a value that is not really live, and then its register proves nothing. So
//! each labelled value's liveness is found again, by walking back from its uses. Wherever it is
//! live, it is in a register if the scan saw it there, and otherwise in its slot.

use super::board::Board;
use super::flow::{BlockId, Flow, Point};
use super::joins::Boards;
use super::liveness::Liveness;
use super::registers::ByRegister;
use super::slots::Slots;
use super::values::Values;
use crate::index::{Table, Value};
use alloc::vec::Vec;
use regalloc2::{Allocation, Function, Inst, Output, ProgPoint};

/// The edges that all walks may follow: for each instruction, and for any function. Past that, a
/// value has locations only in the blocks that use it.
const BUDGET: (usize, usize) = (64, 1 << 18);

/// A value is in one place from one point up to another.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Span {
    value: Value,
    from: ProgPoint,
    to: ProgPoint,
    place: Allocation,
}

/// A finished allocation.
#[derive(Clone, Copy)]
pub(super) struct Allocated<'a> {
    pub flow: &'a Flow,
    pub liveness: &'a Liveness,
    pub values: &'a Values,
    pub boards: &'a Boards,
    pub slots: &'a Slots,
}

#[derive(Default)]
pub(super) struct Trace {
    /// By value. It is empty if none is.
    is_labelled: Table<Value, bool>,
    /// Where the scan saw labelled values in registers, and by register the latest of those.
    seen: Vec<Span>,
    latest: ByRegister<usize>,
    /// Each use of a labelled value. That of an argument is empty.
    uses: Vec<Span>,
    /// The blocks in which the present value is live, and up to which point.
    blocks: Vec<BlockId>,
    live_until: Table<BlockId, Option<ProgPoint>>,
    found: Vec<Span>,
}

impl Trace {
    pub fn reset(&mut self, function: &dyn Function) {
        let labels = function.debug_value_labels();
        self.is_labelled.reset(if labels.is_empty() { 0 } else { function.num_vregs() }, false);
        for (vreg, ..) in labels {
            self.is_labelled.get_mut(vreg.vreg()).into_iter().for_each(|flag| *flag = true);
        }
        self.seen.clear();
    }

    /// Notes the board after an instruction. No edit follows one, so what that has not defined
    /// was there before it too.
    #[inline(always)]
    pub fn note(&mut self, board: &Board) {
        if !self.is_labelled.is_empty() {
            self.note_registers(board);
        }
    }

    #[cold]
    fn note_registers(&mut self, board: &Board) {
        let [from, to] = [board.now.inst(), board.now.inst().next()].map(ProgPoint::before);
        for entry in board.entries().filter(|entry| self.is_labelled[entry.value]) {
            let latest = &mut self.latest[entry.register];
            let place = entry.register.allocation();
            match self.seen.get_mut(*latest) {
                Some(span) if (span.value, span.to, span.place) == (entry.value, from, place) => {
                    span.to = to
                }
                _ => {
                    *latest = self.seen.len();
                    self.seen.push(Span { value: entry.value, from, to, place });
                }
            }
        }
    }

    /// Overwrites the debug locations of `output`, which is otherwise complete.
    pub fn locate(
        &mut self,
        function: &dyn Function,
        allocated: Allocated<'_>,
        output: &mut Output,
    ) {
        output.debug_locations.clear();
        if self.is_labelled.is_empty() {
            return;
        }
        self.collect_uses(allocated, output);
        self.seen.sort_unstable();
        self.found.clear();
        self.live_until.reset(allocated.flow.blocks.len(), None);
        let mut budget = BUDGET.0 * function.num_insts() + BUDGET.1;
        let uses = core::mem::take(&mut self.uses);
        for own in uses.chunk_by(|one, other| one.value == other.value) {
            self.find_live_blocks(own, allocated, &mut budget);
            self.follow(own, allocated);
        }
        self.uses = uses;
        self.label(function, &mut output.debug_locations);
    }

    fn collect_uses(
        &mut self,
        Allocated { flow, liveness, values, .. }: Allocated<'_>,
        output: &Output,
    ) {
        self.uses.clear();
        let mut operands = liveness.operands.iter().zip(&output.allocs);
        for (instruction, inst) in liveness.instructions.iter().zip((0..).map(Inst)) {
            let own = operands.by_ref().take(instruction.operands.into());
            let (from, to) = (ProgPoint::before(inst), ProgPoint::after(inst));
            let uses = own.filter(|(operand, _)| operand.is_use());
            self.uses.extend(uses.map(|(&operand, &place)| Span {
                value: operand.value,
                from,
                to,
                place,
            }));
        }
        for id in flow.edges.ids() {
            let from = ProgPoint::before(flow.blocks[flow.edges[id].source].last);
            let passed =
                liveness.arguments(id).iter().filter(|own| values[own.parameter].is_used());
            let place = Allocation::none();
            self.uses.extend(passed.map(|own| Span { value: own.value, from, to: from, place }));
        }
        self.uses.retain(|span| self.is_labelled[span.value]);
        self.uses.sort_unstable();
    }

    fn find_live_blocks(&mut self, uses: &[Span], allocated: Allocated<'_>, budget: &mut usize) {
        let flow = allocated.flow;
        let home = flow.block_at(allocated.values[uses[0].value].definition);
        self.blocks.clear();
        uses.iter()
            .for_each(|own| self.extend_to(flow.block_at(Point::at(own.from.inst())), own.from));
        let mut next = 0;
        while let Some(&block) = self.blocks.get(next) {
            next += 1;
            for (_, edge) in flow.incoming(block).take(if block == home { 0 } else { *budget }) {
                *budget -= 1;
                self.extend_to(
                    edge.source,
                    ProgPoint::before(flow.blocks[edge.source].last.next()),
                );
            }
        }
        self.blocks.sort_unstable();
    }

    fn extend_to(&mut self, block: BlockId, point: ProgPoint) {
        let until = &mut self.live_until[block];
        self.blocks.extend(until.is_none().then_some(block));
        *until = (*until).max(Some(point));
    }

    /// Finds the value's places in the blocks where it is live.
    fn follow(&mut self, uses: &[Span], allocated: Allocated<'_>) {
        let (value, Allocated { flow, liveness, values, boards, slots }) =
            (uses[0].value, allocated);
        let (info, slot) = (&values[value], slots.allocation(values[value].slot));
        let born = ProgPoint::before(info.definition.inst());
        let born = if info.is_parameter() { born } else { born.next() };
        let found = &mut self.found;
        let mut add = |from, to, place: Allocation| match found.last_mut() {
            _ if from >= to || place.is_none() => {}
            Some(last) if (last.value, last.to, last.place) == (value, from, place) => last.to = to,
            _ => found.push(Span { value, from, to, place }),
        };
        for &id in &self.blocks {
            let (block, until) =
                (&flow.blocks[id], self.live_until[id].take().expect("it is live"));
            // An edge's moves precede its jump, so there the value is where the target has it.
            let jump = ProgPoint::before(block.last);
            let has_moves =
                until > jump && liveness.jumps_to_join(flow, id).is_ok_and(|jumps| jumps);
            let (mut from, to) =
                (born.max(ProgPoint::before(block.first)), if has_moves { jump } else { until });
            let first = self.seen.partition_point(|span| (span.value, span.to) <= (value, from));
            for span in
                self.seen[first..].iter().take_while(|span| span.value == value && span.from < to)
            {
                add(from, span.from, slot);
                add(from.max(span.from), to.min(span.to), span.place);
                from = span.to;
            }
            add(from, to, slot);
            if has_moves {
                let entries = boards.at_start(flow.edges[block.successors.start].target);
                let entry = entries.iter().find(|entry| entry.value == value);
                add(jump, until, entry.map_or(slot, |entry| entry.register.allocation()));
            } else if let Ok(last) =
                uses.binary_search_by_key(&(until, until.next()), |own| (own.from, own.to))
                && until <= jump
            {
                add(until, until.next(), uses[last].place);
            }
        }
    }

    /// Cuts the spans to the ranges that are asked for, and those of one label apart.
    fn label(
        &self,
        function: &dyn Function,
        locations: &mut Vec<(u32, ProgPoint, ProgPoint, Allocation)>,
    ) {
        for &(vreg, from, to, label) in function.debug_value_labels() {
            let (value, from, to) =
                (Value::new(vreg.vreg()), ProgPoint::before(from), ProgPoint::before(to));
            let first = self.found.partition_point(|span| (span.value, span.to) <= (value, from));
            let own =
                self.found[first..].iter().take_while(|span| span.value == value && span.from < to);
            locations
                .extend(own.map(|span| (label, span.from.max(from), span.to.min(to), span.place)));
        }
        locations.retain(|location| location.1 < location.2);
        locations.sort_unstable();
        locations.dedup_by(|next, last| {
            if next.0 == last.0 {
                next.1 = next.1.max(last.2);
            }
            next.1 >= next.2
        });
    }
}
