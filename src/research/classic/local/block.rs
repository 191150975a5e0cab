//! One register file of one real block, as the paper's problem.
//!
//! Step 0 is the entry, each instruction has a read step and a write step, and the last step is the
//! exit. Fixed operands and clobbers leave a step fewer spare registers. An operand that may be in a
//! slot is no reference: it only keeps its value live.

use super::sequence::{Cost, Evictions, Sequence, Step, Variable, VariableId};
use super::spare::Spare;
use crate::index::{Run, Table};
use crate::pipeline::analysis::Analysis;
use crate::pipeline::analysis::next_use::NEVER;
use crate::pipeline::problem::{
    BlockId, Constraint, InstId, MEMORY_COST, OperandId, Problem, Role, Value,
};
use crate::research::by_block::{Origin, Residence, Segment};
use alloc::collections::BTreeMap;
use alloc::vec::Vec;

pub(super) struct BlockProblem {
    pub block: BlockId,
    pub sequence: Sequence,
    insts: Run<InstId>,
    values: Table<VariableId, Value>,
}

/// The problems of all blocks. Their boundaries are those of `global`, or else empty.
pub(super) fn block_problems<'a>(
    problem: &'a Problem,
    analysis: &'a Analysis,
    global: Option<&'a Residence>,
) -> impl Iterator<Item = BlockProblem> {
    let spare = Spare::new(problem, analysis);
    let files = (0..3).filter(|&file| problem.has_values[usize::from(file)]);
    let places =
        problem.blocks.ids().flat_map(move |block| files.clone().map(move |file| (block, file)));
    places.map(move |(block, file)| {
        let (ids, drafts, steps) = Default::default();
        Builder { problem, analysis, file, ids, drafts, steps }.build(block, global, &spare)
    })
}

impl BlockProblem {
    /// For each value range, the instructions after which its value is still in a register.
    pub fn kept(&self, evictions: &Evictions) -> impl Iterator<Item = (Value, InstId, InstId)> {
        let inst = |step: usize| InstId::new(self.insts.start.index() + step.saturating_sub(1) / 2);
        let ranges = self.sequence.ranges.iter().zip(evictions.iter());
        let spans = ranges.map(move |(range, evicted)| {
            let until = evicted.map_or(inst(range.steps.end - 1).next(), inst);
            (self.values[range.variable], inst(range.steps.start - 1), until)
        });
        spans.filter(|(_, from, until)| from < until)
    }

    /// What a spiller did with this problem: it kept the value ranges that one segment spans.
    pub fn evictions_in(&self, residence: &Residence) -> Evictions {
        let read = |inst: InstId| 1 + 2 * (inst.index() - self.insts.start.index());
        let span = |segment: &Segment| {
            let begins = if segment.origin == Origin::Entry { 0 } else { read(segment.first) };
            (segment.value, begins, read(segment.until), segment.needs_slot)
        };
        let segments = residence.segments[residence.segments_of(self.block)].iter();
        let mut spans: Vec<_> = segments.map(span).collect();
        spans.sort_unstable();
        self.sequence.evicting(|range| {
            let range = &self.sequence.ranges[range];
            let (value, steps) = (self.values[range.variable], &range.steps);
            let earlier = spans.partition_point(|span| (span.0, span.1) < (value, steps.start));
            let Some(&(holder, _, end, needs_slot)) = spans[..earlier].last() else { return true };
            // A last range leads at most to an operand that may have read the slot.
            let is_cut =
                if range.reloads { end <= steps.end } else { end < steps.end || needs_slot };
            holder != value || is_cut
        })
    }
}

/// A variable, as far as the block has been read.
struct Draft {
    value: Value,
    variable: Variable,
    is_referenced: bool,
    lives_on: bool,
}

struct Builder<'a> {
    problem: &'a Problem,
    analysis: &'a Analysis,
    file: u8,
    ids: BTreeMap<Value, VariableId>,
    drafts: Table<VariableId, Draft>,
    steps: Vec<Step>,
}

impl Builder<'_> {
    fn build(
        mut self,
        block: BlockId,
        global: Option<&Residence>,
        spare: &Spare<'_>,
    ) -> BlockProblem {
        let insts = self.problem.blocks[block].insts;
        self.add_step(0);
        global.inspect(|residence| self.enter(block, residence));
        for inst in insts.iter() {
            let (reading, writing) = spare.at(inst, self.file.into());
            self.add_step(reading);
            self.add_step(writing);
            self.problem.insts[inst].operands.iter().for_each(|operand| self.add_operand(operand));
        }
        self.add_step(0);
        global.inspect(|residence| self.leave(block, residence));
        let (mut variables, mut values) = (Table::default(), Table::default());
        for draft in self.drafts.iter() {
            let stored =
                Variable { is_stored: true, lives_until: self.steps.len() - 1, ..draft.variable };
            variables.push(if draft.lives_on { stored } else { draft.variable });
            values.push(draft.value);
        }
        BlockProblem { block, sequence: Sequence::new(variables, self.steps), insts, values }
    }

    fn add_step(&mut self, spare: u32) {
        self.steps.push(Step { references: Vec::new(), spare });
    }

    fn enter(&mut self, block: BlockId, residence: &Residence) {
        for id in residence.entries[block].iter() {
            let segment = &residence.segments[id];
            if segment.origin == Origin::Entry && segment.file == self.file {
                let mut links = residence.links_into(self.problem, id);
                let is_dirty = links.any(|(_, link)| link.dirty && !link.stores);
                self.write(segment.value, 0, is_dirty);
            }
        }
    }

    /// What lives on and is not in a register at the exit must be in memory.
    fn leave(&mut self, block: BlockId, residence: &Residence) {
        for segment in &residence.segments[residence.segments_of(block)] {
            let leaves = segment.until > self.problem.blocks[block].insts.end;
            if leaves && segment.file == self.file {
                let draft = self.refer(segment.value, self.steps.len() - 1, true);
                draft.lives_on = false;
                // This store is for an eviction in some other block.
                draft.variable.is_stored |= segment.stores;
            }
        }
    }

    fn add_operand(&mut self, id: OperandId) {
        let operand = self.problem.operands[id];
        if operand.file != self.file || !(operand.is_use() || operand.is_def()) {
            return;
        }
        let (read, write) = (self.steps.len() - 2, self.steps.len() - 1);
        let last = if operand.role == Role::EarlyUse { read } else { write };
        if operand.may_be_in_slot() {
            let variable = &mut self.draft(operand.value).variable;
            variable.lives_until = variable.lives_until.max(last + 1);
            variable.is_stored |= operand.constraint == Constraint::Stack;
        } else if operand.is_use() {
            self.refer(operand.value, read, true);
            self.refer(operand.value, last, true);
        } else if !self.problem.is_fixed_outside(&operand) {
            self.write(operand.value, write, true);
        }
        self.draft(operand.value).lives_on = self.analysis.uses.next[id] != NEVER;
    }

    fn write(&mut self, value: Value, step: usize, is_dirty: bool) {
        let is_free = self.problem.recomputed.cost(value).is_some();
        self.refer(value, step, false).variable.store =
            if is_dirty && !is_free { MEMORY_COST.into() } else { 0 };
    }

    fn refer(&mut self, value: Value, step: usize, is_read: bool) -> &mut Draft {
        let id = self.id(value);
        let (references, draft) = (&mut self.steps[step].references, &mut self.drafts[id]);
        if !references.contains(&id) {
            references.push(id);
        }
        draft.variable.is_loaded |= is_read && !draft.is_referenced;
        draft.is_referenced = true;
        draft
    }

    fn draft(&mut self, value: Value) -> &mut Draft {
        let id = self.id(value);
        &mut self.drafts[id]
    }

    fn id(&mut self, value: Value) -> VariableId {
        *self.ids.entry(value).or_insert_with(|| {
            let load = Cost::from(self.problem.recomputed.cost(value).unwrap_or(MEMORY_COST));
            let variable = Variable { load, ..Variable::default() };
            self.drafts.push(Draft { value, variable, is_referenced: false, lives_on: true })
        })
    }
}
