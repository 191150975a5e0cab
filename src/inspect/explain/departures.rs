//! Reads off the spiller's result where values lose their registers.

use super::reason::Cause;
use super::timeline::Timeline;
use crate::machine::bank::BankOutput;
use crate::options::Spill;
use crate::pipeline::patch::Decisions;
use crate::pipeline::problem::{BlockId, Constraint, InstId, Value};
use crate::pipeline::spill::Origin;
use crate::{Allocator, CheckError, Options};
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::ops::Range;
use regalloc2::{Block, Edit, Function, Inst, OperandKind, Output, VReg};

/// Something that keeps a value in memory.
#[derive(Clone, Copy)]
pub(super) struct Departure {
    pub cause: Cause,
    /// The spiller first planned a register here, and withdrew it for some cause further on.
    pub is_withdrawal: bool,
}

#[derive(Default)]
pub(super) struct Departures {
    /// By value and step.
    all: BTreeMap<(VReg, usize), Departure>,
    /// Why values are in memory, for a spiller that does not decide that at any one place.
    pub general_cause: Option<Cause>,
    /// When each value is in some register, as [`Timeline::presence`] gives it.
    pub in_registers: BTreeMap<(VReg, usize), usize>,
}

impl Departures {
    pub fn new(timeline: &Timeline<'_>, options: &Options) -> Result<Self, CheckError> {
        let (mut allocator, mut output) = (Allocator::new(options.clone()), BankOutput::default());
        let decisions = allocator
            .allocate_openly(timeline.function, timeline.bank, &timeline.classes, &mut output)
            .map_err(CheckError::new)?;
        if !is_same(output.output(), &timeline.allocation.output) {
            return Err(CheckError::new(format_args!("`{options}` makes another allocation")));
        }
        let in_registers = timeline.presence(|span| {
            !timeline.is_memory(span.place()) && !timeline.is_stopover(span.steps())
        });
        let mut departures = Self { in_registers, ..Self::default() };
        departures.add_evictions(timeline, decisions);
        departures.add_operands(timeline);
        departures.add_heads(timeline, decisions);
        departures.general_cause = general_cause(options);
        Ok(departures)
    }

    /// Those of one value within some steps, in order.
    pub fn within(
        &self,
        value: VReg,
        steps: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = (usize, Departure)> {
        let found = self.all.range((value, steps.start)..(value, steps.end));
        found.map(|(key, &departure)| (key.1, departure))
    }

    /// The first to be added for a step stands.
    fn add(&mut self, value: VReg, step: usize, cause: Cause, is_withdrawal: bool) {
        self.all.entry((value, step)).or_insert(Departure { cause, is_withdrawal });
    }

    fn add_evictions(&mut self, timeline: &Timeline<'_>, decisions: Decisions<'_>) {
        let problem = decisions.problem;
        let log = decisions.residence.log.as_ref().map_or(&[][..], |log| &log.evictions);
        let key = |&(value, inst): &(Value, InstId)| (inst, problem.values[value].file);
        for victims in log.chunk_by(|one, next| key(one) == key(next)) {
            let (id, file) = key(&victims[0]);
            let (inst, newcomers) = (problem.original(id), newcomers(decisions, id, file));
            for (position, &(value, _)) in victims.iter().enumerate() {
                let mut others = newcomers.iter().filter(|&&other| other != value);
                let newcomer = others.clone().nth(position).or(others.next_back());
                let cause = match problem.is_call(id) {
                    true => Cause::EvictedByCall(inst),
                    false => Cause::Evicted(inst, newcomer.map(|&other| problem.vregs[other])),
                };
                self.add(problem.vregs[value], timeline.step_of(inst), cause, false);
            }
        }
    }

    fn add_operands(&mut self, timeline: &Timeline<'_>) {
        for inst in (0..timeline.function.num_insts()).map(Inst::new) {
            let (def, read) = (Cause::DefinedInMemory(inst), Cause::ReadFromMemory(inst));
            for (kind, cause) in [(OperandKind::Def, def), (OperandKind::Use, read)] {
                for (operand, place) in timeline.operands(inst, kind) {
                    if timeline.is_memory(place) {
                        self.add(operand.vreg(), timeline.step_of(inst), cause, false);
                    }
                }
            }
        }
    }

    /// The values that a block does not begin with, though it might have. Dead ones are among them,
    /// but nobody asks for those.
    fn add_heads(&mut self, timeline: &Timeline<'_>, decisions: Decisions<'_>) {
        let Decisions { problem, analysis, residence, .. } = decisions;
        let mut add = |value: Value, id: BlockId, is_withdrawal| {
            let block = Block::new(problem.blocks[id].original as usize);
            let cause = match analysis.flow.blocks[id].is_header {
                true => Cause::LeftOutOfLoop(block),
                false => Cause::LeftOutOfBlock(block),
            };
            self.add(problem.vregs[value], timeline.steps_of(block).start, cause, is_withdrawal);
        };
        for (id, segment) in residence.segments.ids().zip(residence.segments.iter()) {
            if segment.origin == Origin::Absent && segment.parent == id {
                add(segment.value, segment.block, true);
            }
        }
        for &(value, block) in residence.log.iter().flat_map(|log| &log.omissions) {
            add(value, block, false);
        }
        for parameter in problem.values.ids().filter(|&value| problem.is_parameter(value)) {
            let info = problem.values[parameter];
            let entries = &residence.entries[residence.entries_of(info.file, info.block)];
            if entries.iter().all(|entry| residence.segments[entry.segment].value != parameter) {
                add(parameter, info.block, false);
            }
        }
    }
}

fn general_cause(options: &Options) -> Option<Cause> {
    // The classic colourers choose ranges to spill by cost.
    #[cfg(feature = "classic")]
    if options.classic() != crate::options::Classic::None {
        return Some(Cause::Spilled);
    }
    (options.resolved().spill() == Spill::Everywhere).then_some(Cause::SpilledEverywhere)
}

/// The values of a file that take a register at an instruction: reloaded inputs, then results.
fn newcomers(decisions: Decisions<'_>, inst: InstId, file: u8) -> Vec<Value> {
    let Decisions { problem, residence, .. } = decisions;
    let mut found: Vec<_> = (problem.insts[inst].operands.iter())
        .filter_map(|id| {
            let (operand, segment_id) = (&problem.operands[id], residence.operand_segments[id]);
            let segment = residence.segments.get(segment_id.index())?;
            let is_tied = matches!(operand.constraint, Constraint::Tied(_));
            (operand.file == file && segment.first == inst && segment.origin != Origin::Join)
                .then_some((is_tied, operand.is_def(), operand.value))
        })
        .collect();
    found.sort_unstable();
    found.dedup();
    found.into_iter().map(|(_, _, value)| value).collect()
}

fn is_same(one: &Output, other: &Output) -> bool {
    let ends = |&(point, Edit::Move { from, to }): &(_, Edit)| (point, from, to);
    one.allocs == other.allocs && one.edits.iter().map(ends).eq(other.edits.iter().map(ends))
}
