//! Splits a web into *parts*, each with a register of its own.
//!
//! The web falls into *fragments*: its ranges, cut at the borders of blocks and wherever no register
//! lasts any further. The coalescer then joins them again across the costliest copies first, as long
//! as some register is free for the whole part. A hint is a copy to a fragment that stands for its
//! register. So the moves that are left land in the coldest places.
//!
//! ```text
//! entry:  a in r0 = input; branch quick, slow      a stays in r0
//! quick:  return a in r0                           here too
//! slow:   call; return a in r0                     r0 → r12 only here
//! ```

use super::Relocation;
use super::file_plan::FilePlan;
use crate::index::{Run, Table, define_index};
use crate::machine::{Class, NO_REGISTER, Units, bit, fitting, high_bytes, span};
use crate::pipeline::coalescer::Coalescer;
use crate::pipeline::problem::{BlockId, InstId};
use crate::pipeline::spill::{Position, SegmentId, SpilledFile};
use alloc::vec::Vec;

define_index! {
    /// A fragment of the web being split, or after those, the register of one of its hints.
    FragmentId(u32)
}

#[derive(Clone, Copy)]
struct Fragment {
    segment: SegmentId,
    block: BlockId,
    range: Run<Position>,
    /// The instruction before which the segment moves here; `NONE` if it is its first in the block.
    inst: InstId,
    /// The units of a register for it.
    width: u8,
    /// The registers that are free throughout it.
    openings: Units,
}

#[derive(Default)]
pub(super) struct Splitter {
    /// In order of position.
    fragments: Table<FragmentId, Fragment>,
    coalescer: Coalescer<FragmentId>,
    /// For each part's leader, the registers that are free throughout the part.
    openings: Table<FragmentId, Units>,
    /// The copies that the web could cause, each with its cost.
    copies: Vec<(FragmentId, FragmentId, f32)>,
}

impl Splitter {
    /// Finds a way to split the web, and returns what its copies cost.
    pub fn propose(&mut self, plan: &FilePlan<'_>, web: SegmentId) -> f32 {
        self.fragments.clear();
        for segment in plan.webs.segments(web) {
            plan.ranges(segment).for_each(|range| self.cut_at_blocks(plan, segment, range));
        }
        self.fragments.sort_by_key(|fragment| fragment.range.start);
        self.openings.clear();
        self.openings.extend(self.fragments.iter().map(|fragment| fragment.openings));
        self.copies.clear();
        let items = self.fragments.len() + plan.webs.hints(web).count();
        self.coalescer.reset(Run::new(FragmentId::new(0), FragmentId::new(items)));
        // Of two copies that run as often, a hint's is saved first.
        let unmet = self.add_hints(plan, web);
        self.fragments.ids().for_each(|id| self.add_copies_into(plan.spilled, id));
        let Self { coalescer, openings, copies, .. } = self;
        coalescer.run(|front, back| {
            let common = openings[front] & openings[back];
            openings[front] = if common != 0 { common } else { openings[front] };
            common != 0
        });
        copies
            .retain(|&(one, other, _)| coalescer.find_leader(one) != coalescer.find_leader(other));
        unmet + copies.iter().map(|&(.., cost)| cost).sum::<f32>()
    }

    /// Puts the last proposal in the plan.
    pub fn commit(&mut self, plan: &mut FilePlan<'_>) {
        self.fragments.ids().for_each(|id| self.place(plan, id));
    }

    fn cut_at_blocks(&mut self, plan: &FilePlan<'_>, segment: SegmentId, mut rest: Run<Position>) {
        let problem = plan.spilled.problem;
        let home = plan.spilled.residence.segments[segment].block;
        let is_at_home = rest.start < Position::end(problem, home);
        let mut block = if is_at_home { home } else { rest.start.block(problem) };
        while rest.start < rest.end {
            let range = Run::new(rest.start, rest.end.min(Position::end(problem, block)));
            self.cut(plan, segment, block, range);
            (rest.start, block) = (range.end, block.next());
        }
    }

    /// Adds a range within one block, or if no register is free for all of it, the longest stretches
    /// that have one.
    fn cut(
        &mut self,
        plan: &FilePlan<'_>,
        segment: SegmentId,
        block: BlockId,
        range: Run<Position>,
    ) {
        let Class { width, registers, .. } = class_for(plan.spilled, segment, block, range);
        let openings = |range| fitting(plan.occupancy.free(range), width) & registers;
        let mut fragment = Fragment {
            segment,
            block,
            range,
            inst: InstId::NONE,
            width,
            openings: openings(range),
        };
        if fragment.openings == 0 {
            let mut inst = range.start.next_inst(block);
            let start_of = |inst: InstId| Position::of(block, inst.early()).min(range.end);
            fragment.range.end = start_of(inst);
            fragment.openings = openings(fragment.range);
            while fragment.range.end < range.end {
                let step = Run::new(fragment.range.end, start_of(inst.next()));
                if fragment.openings & openings(step) == 0 {
                    self.fragments.push(fragment);
                    fragment = Fragment { inst, range: step, openings: Units::MAX, ..fragment };
                }
                fragment.openings &= openings(step);
                (fragment.range.end, inst) = (step.end, inst.next());
            }
        }
        self.fragments.push(fragment);
    }

    fn at(&self, position: Position) -> Option<FragmentId> {
        let index = self.fragments.partition_point(|fragment| fragment.range.end <= position);
        let found = self.fragments.get(index).filter(|found| found.range.start <= position);
        found.map(|_| FragmentId::new(index))
    }

    /// Returns the cost of the hints that no fragment can meet.
    fn add_hints(&mut self, plan: &FilePlan<'_>, web: SegmentId) -> f32 {
        let mut unmet = 0.0;
        for hint in plan.webs.hints(web) {
            match (plan.hinted_register(hint), self.at(hint.position)) {
                (NO_REGISTER, _) => {}
                (register, Some(fragment)) => {
                    let fixed = self.openings.push(bit(register));
                    self.add_copy(fixed, fragment, hint.weight, hint.weight);
                }
                (_, None) => unmet += hint.weight,
            }
        }
        unmet
    }

    /// A web's segments never overlap, so one that ends where another begins is taken to feed it.
    fn add_copies_into(
        &mut self,
        SpilledFile { problem, analysis, .. }: SpilledFile<'_>,
        id: FragmentId,
    ) {
        let (Fragment { block, range, inst, .. }, flow) = (self.fragments[id], &analysis.flow);
        if range.start == Position::head(problem, block) {
            for &edge in problem.predecessors(block) {
                let exit = Position::end(problem, problem.edges[edge].from).previous();
                // The priority leaves out the jump, so that no edge outranks a copy in its blocks.
                let priority = flow.edge_frequency(problem, edge) + problem.tuning.size_cost;
                if let Some(source) = self.at(exit) {
                    self.add_copy(source, id, flow.edge_cost(edge), priority);
                }
            }
        } else if !inst.is_some()
            && let Some(source) = self.at(range.start.previous())
        {
            self.add_copy(source, id, flow.cost(block), flow.cost(block));
        }
    }

    fn add_copy(&mut self, from: FragmentId, to: FragmentId, cost: f32, priority: f32) {
        self.copies.push((from, to, cost));
        self.coalescer.add(from, to, priority);
    }

    fn place(&mut self, plan: &mut FilePlan<'_>, id: FragmentId) {
        let SpilledFile { problem, residence, file, .. } = plan.spilled;
        let Fragment { segment, block, range, inst, width, .. } = self.fragments[id];
        let class = problem.class_of(residence.segments[segment].value);
        let misfits =
            problem.machine.aliased.then(|| high_bytes::misfits(&problem.machine, class)).flatten();
        // The part's first fragment chooses for all.
        let openings = &mut self.openings[self.coalescer.find_leader(id)];
        let unwanted = || misfits.map_or_else(|| plan.wanted.free(range), |misfits| !misfits);
        let register = plan.choose(*openings, unwanted);
        *openings = bit(register);
        if register != NO_REGISTER {
            plan.take(range, span(register, width));
        }
        let mut entries = residence.entries_of(file, block).iter();
        if inst.is_some() {
            plan.plan.relocations.push(Relocation { file, inst, segment, register });
        } else if block == residence.segments[segment].block {
            plan.plan.registers[segment] = register;
        } else if let Some(entry) =
            entries.find(|&entry| residence.entries[entry].segment == segment)
        {
            plan.plan.entries.resize(residence.entries.len(), NO_REGISTER);
            plan.plan.entries[entry] = register;
        }
    }
}

/// The class whose registers would serve a segment throughout a range within one block.
fn class_for(
    spilled: SpilledFile<'_>,
    segment: SegmentId,
    block: BlockId,
    range: Run<Position>,
) -> Class {
    let SpilledFile { problem, residence, .. } = spilled;
    let value = residence.segments[segment].value;
    let (resting, touched) = (problem.class_of(value), problem.touched_class_of(value));
    let is_touched = || {
        let insts = problem.blocks[block].insts;
        let first = range.start.next_inst(block).index().saturating_sub(2).max(insts.start.index());
        let end = range.end.next_inst(block).min(insts.end);
        let mut operands =
            (first..end.index()).flat_map(|inst| problem.insts[InstId::new(inst)].operands.iter());
        operands.any(|operand| residence.operand_segments[operand] == segment)
    };
    if resting != touched && is_touched() { *touched } else { *resting }
}
