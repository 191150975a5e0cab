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
    /// The values that are in memory whatever happens nearby, and why.
    pub banished: BTreeMap<VReg, Cause>,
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
        let Decisions { problem, analysis, .. } = decisions;
        problem.blocks.ids().for_each(|block| departures.add_head(timeline, decisions, block));
        let banish = |value| {
            let cause = banishment(options, analysis.liveness.is_far(value))?;
            Some((problem.vregs[value], cause))
        };
        departures.banished = problem.values.ids().filter_map(banish).collect();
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
        let log = decisions.residence.evictions.as_deref().unwrap_or_default();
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

    /// The parameters of a block, and the values that its predecessors had, that it does not seat.
    /// Dead ones are among them, but nobody asks for those.
    fn add_head(&mut self, timeline: &Timeline<'_>, decisions: Decisions<'_>, id: BlockId) {
        let Decisions { problem, analysis, residence, .. } = decisions;
        let block = Block::new(problem.blocks[id].original as usize);
        let cause = match analysis.flow.blocks[id].is_header {
            true => Cause::LeftOutOfLoop(block),
            false => Cause::LeftOutOfBlock(block),
        };
        let entries = residence.segments[residence.entries[id]].iter();
        let planned: BTreeMap<_, _> =
            entries.map(|segment| (segment.value, segment.origin)).collect();
        let sources = problem.predecessors(id).iter().map(|&edge| problem.edges[edge].from);
        let offered = sources.flat_map(|source| &residence.segments[residence.segments_of(source)]);
        let is_join = problem.predecessors(id).len() > 1;
        for value in
            offered.map(|segment| segment.value).chain(problem.blocks[id].parameters.iter())
        {
            let origin = planned.get(&value);
            if origin.is_none_or(|&origin| is_join && origin != Origin::Entry) {
                let head = timeline.steps_of(block).start;
                self.add(problem.vregs[value], head, cause, origin.is_some());
            }
        }
    }
}

fn banishment(options: &Options, is_far: bool) -> Option<Cause> {
    // The classic colourers choose ranges to spill by cost, not at any one place.
    #[cfg(feature = "classic")]
    if options.classic() != crate::options::Classic::None {
        return Some(Cause::Spilled);
    }
    let is_everywhere = options.resolved().spill() == Spill::Everywhere;
    is_far.then_some(if is_everywhere { Cause::SpilledEverywhere } else { Cause::Untracked })
}

/// The values of a file that take a register at an instruction: reloaded inputs, then results.
fn newcomers(decisions: Decisions<'_>, inst: InstId, file: u8) -> Vec<Value> {
    let Decisions { problem, residence, .. } = decisions;
    let mut found: Vec<_> = (problem.insts[inst].operands.iter())
        .filter_map(|id| {
            let (operand, segment_id) = (&problem.operands[id], residence.operand_segments[id]);
            let segment = residence.segments.get(segment_id.index())?;
            let was_planned = segment_id < residence.entries[segment.block].end;
            let is_tied = matches!(operand.constraint, Constraint::Tied(_));
            (operand.file == file && segment.first == inst && !was_planned).then_some((
                is_tied,
                operand.is_def(),
                operand.value,
            ))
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
