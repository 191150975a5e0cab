//! Numbers the steps of an allocated function, and knows where each value is after each.

use super::reach::Reach;
use super::spans::{Gatherer, Span, unite};
use crate::CheckError;
use crate::check::{Change, holdings};
use crate::inspect::measure::is_memory;
use crate::inspect::record::{Listing, Problem};
use crate::machine::bank::{Bank, BankOutput};
use crate::machine::{Class, ClassId, Machine};
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;
use regalloc2::{
    Allocation, Block, Edit, Function, Inst, Operand, OperandKind, PReg, ProgPoint, VReg,
};

/// A function may have so many spans, and so many more for each step. If blocks where many values
/// are live alternate with blocks where none is, there is a span for each value and block.
const SPANS: usize = 1 << 20;
const SPANS_PER_STEP: usize = 16;

/// One line of an allocated function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// A block begins, and its parameters get their values.
    Head(Block),
    /// An instruction runs.
    Instruction(Inst),
    /// The edit with this index in `Output::edits` runs.
    Edit(usize),
}

/// An edit, as it concerns its first value.
#[derive(Clone, Copy)]
pub(super) struct Transport {
    pub step: usize,
    pub point: ProgPoint,
    pub value: VReg,
    pub from: Allocation,
    pub to: Allocation,
}

pub(super) struct Timeline<'a> {
    pub function: &'a Problem,
    pub bank: &'a Bank,
    pub machine: &'a Machine,
    pub classes: Vec<ClassId>,
    pub allocation: &'a BankOutput,
    pub steps: Vec<Step>,
    /// By edit, the values that it copies and where each lands.
    pub cargo: Vec<Vec<(VReg, Allocation)>>,
    /// By step.
    blocks: Vec<Block>,
    block_steps: Vec<Range<usize>>,
    /// By block, the source of each edge into it, and its index among that source's edges.
    edges: Vec<Vec<(Block, usize)>>,
    instruction_steps: Vec<usize>,
    edit_steps: Vec<usize>,
    /// The end of each span, by its value, its place and its start.
    ends: BTreeMap<((VReg, Allocation), usize), usize>,
}

impl<'a> Timeline<'a> {
    pub fn new(listing: &'a Listing) -> Result<Self, CheckError> {
        let allocation =
            listing.allocation().ok_or_else(|| CheckError::new("there is no allocation"))?;
        let (bank, function) = (listing.bank(), listing.problem());
        bank.check(function, listing.classes(), allocation)?;
        let mut timeline = Self {
            function,
            bank,
            machine: &bank.machine,
            classes: listing.classes().iter().map(|class| class.0).collect(),
            allocation,
            steps: Vec::new(),
            cargo: vec![Vec::new(); allocation.output.edits.len()],
            blocks: Vec::new(),
            block_steps: vec![0..0; function.num_blocks()],
            edges: vec![Vec::new(); function.num_blocks()],
            instruction_steps: vec![0; function.num_insts()],
            edit_steps: Vec::new(),
            ends: BTreeMap::new(),
        };
        timeline.number_steps();
        timeline.find_spans()?;
        Ok(timeline)
    }

    fn number_steps(&mut self) {
        for block in self.function.blocks_in_order() {
            let head = self.steps.len();
            self.steps.push(Step::Head(block));
            for inst in self.function.block_insns(block).iter() {
                self.number_edits(ProgPoint::before(inst));
                self.instruction_steps[inst.index()] = self.steps.len();
                self.steps.push(Step::Instruction(inst));
                self.number_edits(ProgPoint::after(inst));
            }
            self.blocks.resize(self.steps.len(), block);
            self.block_steps[block.index()] = head..self.steps.len();
            for (edge, next) in self.function.block_succs(block).iter().enumerate() {
                self.edges[next.index()].push((block, edge));
            }
        }
    }

    fn number_edits(&mut self, point: ProgPoint) {
        let edits = &self.allocation.output.edits;
        while edits.get(self.edit_steps.len()).is_some_and(|edit| edit.0 == point) {
            self.steps.push(Step::Edit(self.edit_steps.len()));
            self.edit_steps.push(self.steps.len() - 1);
        }
    }

    fn find_spans(&mut self) -> Result<(), CheckError> {
        let (mut gatherer, mut cargo) = (Gatherer::default(), core::mem::take(&mut self.cargo));
        let allocation = (&self.allocation.output, &self.allocation.edit_classes[..]);
        let mut changes = 0;
        let show = |block, position, change: &Change| {
            changes += change.new.len();
            if changes > SPANS + SPANS_PER_STEP * self.steps.len() {
                return Err(CheckError::new(
                    "it is too large to explain: very many values are live across very many branches",
                ));
            }
            let step = self.steps_of(block).start + position;
            gatherer.add(step, change);
            if let Step::Edit(edit) = self.steps[step] {
                cargo[edit] = self.cargo_of(edit, &gatherer);
            }
            Ok(())
        };
        let blocks = self.function.blocks_in_order();
        holdings(self.function, self.machine, &self.classes, allocation, &blocks, show)?;
        self.cargo = cargo;
        let spans = gatherer.finish(self.steps.len()).chain(self.results());
        self.ends = unite(spans.map(|span| ((span.value, span.place), span.steps)));
        Ok(())
    }

    /// An empty span for each result, so that one which nothing reads has a span too.
    fn results(&self) -> impl Iterator<Item = Span> {
        (0..self.function.num_insts()).map(Inst::new).flat_map(|inst| {
            let step = self.step_of(inst);
            let results = self.operands(inst, OperandKind::Def);
            results.map(move |(def, place)| Span { value: def.vreg(), place, steps: step..step })
        })
    }

    /// An edit that nothing reads still copies whatever stays behind in its source.
    fn cargo_of(&self, edit: usize, held: &Gatherer) -> Vec<(VReg, Allocation)> {
        let Edit::Move { from, to } = self.allocation.output.edits[edit].1;
        let width = self.machine.classes[self.allocation.edit_classes[edit]].width;
        let within = |end| units(end, width).flat_map(|place| held.held_in(place));
        let mut cargo: Vec<_> = match within(to).next() {
            Some(_) => within(to).collect(),
            None => within(from).map(|held| (held.0, to)).collect(),
        };
        cargo.sort_unstable();
        cargo
    }

    pub fn spans(&self) -> impl Iterator<Item = Span> {
        (self.ends.iter()).map(|(&((value, place), start), &end)| Span {
            value,
            place,
            steps: start..end,
        })
    }

    /// The union of each value's `wanted` spans, as ends by value and start.
    pub fn presence(&self, wanted: impl Fn(&Span) -> bool) -> BTreeMap<(VReg, usize), usize> {
        unite(self.spans().filter(wanted).map(|span| (span.value, span.steps)))
    }

    /// The steps of the span that has `value` in `place` after `step`.
    pub fn span_at(&self, value: VReg, place: Allocation, step: usize) -> Option<Range<usize>> {
        let key = (value, place);
        let (&(_, start), &end) = self.ends.range((key, 0)..=(key, step)).next_back()?;
        (step < end).then_some(start..end)
    }

    /// Whether a span lasts only from one edit to another at the same point.
    pub fn is_stopover(&self, steps: Range<usize>) -> bool {
        let point = |step: usize| match self.steps.get(step) {
            Some(&Step::Edit(edit)) => Some(self.allocation.output.edits[edit].0),
            _ => None,
        };
        point(steps.start).is_some() && point(steps.start) == point(steps.end)
    }

    pub fn transport(&self, edit: usize) -> Option<Transport> {
        let &(value, to) = self.cargo[edit].first()?;
        let (point, Edit::Move { from, to: first }) = self.allocation.output.edits[edit];
        let from = match from.as_reg() {
            Some(register) if to.is_reg() => {
                Allocation::reg(PReg::from_index(register.index() + to.index() - first.index()))
            }
            _ => from,
        };
        Some(Transport { step: self.edit_steps[edit], point, value, from, to })
    }

    /// Follows a copy forwards while it stays where it landed, nearest block first. Each item is the
    /// value's name in one block, and the steps there up to the last that reads it. It stops early
    /// if its [`Reach`] is spent.
    pub fn follow(&self, copy: Transport) -> impl Iterator<Item = (VReg, Range<usize>)> {
        let mut pending = VecDeque::from([(copy.value, copy.step)]);
        let (mut seen, mut reach) = (BTreeSet::new(), Reach::new(self));
        core::iter::from_fn(move || {
            let (value, start) = pending.pop_front()?;
            let block = self.block_at(start);
            let limit = self.steps_of(block).end;
            let end = self.span_at(value, copy.to, start).map_or(start, |span| span.end);
            let successors = if end >= limit { self.function.block_succs(block) } else { &[] };
            for (edge, &next) in successors.iter().enumerate() {
                if !reach.enters(self, next) {
                    break;
                }
                let head = self.steps_of(next).start;
                let bound = self.bindings(block, edge).filter(|pair| pair.1 == value);
                let kept = (!self.function.block_params(next).contains(&value)).then_some(value);
                let names = kept.into_iter().chain(bound.map(|pair| pair.0));
                let arrives = |&name: &VReg| self.span_at(name, copy.to, head).is_some();
                let arrivals = names.filter(arrives).map(|name| (name, head));
                pending.extend(arrivals.filter(|&arrival| seen.insert(arrival)));
            }
            Some((value, start..limit.min(end + 1)))
        })
    }

    pub fn edges_into(&self, block: Block) -> &[(Block, usize)] {
        &self.edges[block.index()]
    }

    /// Each parameter of a block's successor, with its argument.
    pub fn bindings(&self, block: Block, edge: usize) -> impl Iterator<Item = (VReg, VReg)> {
        let parameters = self.function.block_params(self.function.block_succs(block)[edge]);
        let branch = self.function.block_insns(block).last();
        let arguments = self.function.branch_blockparams(block, branch, edge);
        parameters.iter().copied().zip(arguments.iter().copied())
    }

    /// The operands of one kind that name values, with their places.
    pub fn operands(
        &self,
        inst: Inst,
        kind: OperandKind,
    ) -> impl Iterator<Item = (Operand, Allocation)> + use<'a> {
        let places = self.allocation.output.inst_allocs(inst).iter().copied();
        (self.function.inst_operands(inst).iter().copied().zip(places)).filter(
            move |(operand, _)| {
                operand.kind() == kind && operand.as_fixed_nonallocatable().is_none()
            },
        )
    }

    pub fn class_of(&self, value: VReg) -> &Class {
        &self.machine.classes[self.classes[value.vreg()]]
    }

    /// Whether a place is a spill slot or a fixed stack slot.
    pub fn is_memory(&self, place: Allocation) -> bool {
        is_memory(self.machine, place)
    }

    pub fn block_at(&self, step: usize) -> Block {
        self.blocks[step]
    }

    pub fn steps_of(&self, block: Block) -> Range<usize> {
        self.block_steps[block.index()].clone()
    }

    pub fn step_of(&self, inst: Inst) -> usize {
        self.instruction_steps[inst.index()]
    }
}

/// A slot, or each unit of the register that starts at `place`.
fn units(place: Allocation, width: u8) -> impl Iterator<Item = Allocation> {
    let further = place.as_reg().into_iter().flat_map(move |first| {
        (1..usize::from(width)).map(move |unit| PReg::from_index(first.index() + unit))
    });
    core::iter::once(place).chain(further.map(Allocation::reg))
}

/// Whether two places, each with its width in units, share a unit or are one slot.
pub(super) fn overlap(
    (one, width): (Allocation, u8),
    (other, other_width): (Allocation, u8),
) -> bool {
    if one.is_stack() || other.is_stack() {
        return one == other;
    }
    one.index() < other.index() + usize::from(other_width)
        && other.index() < one.index() + usize::from(width)
}
