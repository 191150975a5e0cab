//! Splits a web that no one register can hold, or whose hints are worth more than its unity.
//!
//! The web falls into *fragments*: its ranges, cut at the borders of blocks and wherever no register
//! lasts any further. Then each copy that the web could cause is saved if it still can be, the
//! costliest first: one between two fragments by merging them into one *part*, and one at a hint by
//! tying the part to that register. So the moves that are left land in the coldest places.
//!
//! ```text
//! entry:  a in r0 = input; branch quick, slow      a stays in r0
//! quick:  return a in r0                           here too
//! slow:   call; return a in r0                     r0 → r12 only here
//! ```

use super::Relocation;
use super::draft::Draft;
use crate::index::{Run, Table, define_index};
use crate::machine::{Class, NO_REGISTER, Register, Units, fitting, high_bytes};
use crate::pipeline::merge::Input;
use crate::pipeline::problem::{BlockId, InstId};
use crate::pipeline::spill::{Position, SegmentId};
use alloc::vec::Vec;
use core::cmp::Reverse;

define_index! {
    /// A fragment of the web being split.
    FragmentId(u32)
}

#[derive(Clone, Copy)]
struct Fragment {
    segment: SegmentId,
    block: BlockId,
    range: Run<Position>,
    /// The instruction before which the segment moves here; `NONE` if it is its first in the block.
    inst: InstId,
    class: Class,
    /// The registers that are free throughout it; for the root of a part, throughout that.
    openings: Units,
    /// For a root, its part's register once that is chosen.
    register: Option<Register>,
}

/// The other end of a copy. Of two that run as often, a hint's is saved first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum End {
    Register(Register),
    Fragment(FragmentId),
}

/// A copy that the web could cause.
#[derive(Clone, Copy)]
struct Affinity {
    fragment: FragmentId,
    end: End,
    cost: f32,
    /// Its cost without any jump, so that an edge never goes before the blocks at its ends.
    priority: f32,
}

#[derive(Default)]
pub(super) struct Splitter {
    /// In order of position.
    fragments: Table<FragmentId, Fragment>,
    /// A forest, with a tree for each part.
    parts: Table<FragmentId, FragmentId>,
    copies: Vec<Affinity>,
}

impl Splitter {
    /// Finds a way to split the web, and returns what its copies cost.
    #[inline(never)]
    pub fn propose(&mut self, draft: &Draft<'_>, web: SegmentId) -> f32 {
        self.fragments.clear();
        for segment in draft.webs.segments(web) {
            for range in draft.ranges(segment).filter(|range| range.start < range.end) {
                self.cut_at_blocks(draft, segment, range);
            }
        }
        self.fragments.sort_unstable_by_key(|fragment| fragment.range.start);
        self.collect_copies(draft);
        self.collect_hints(draft, web) + self.save_copies()
    }

    /// Puts the last proposal in the plan.
    pub fn commit(&mut self, draft: &mut Draft<'_>) {
        self.fragments.ids().for_each(|id| self.place(draft, id));
    }

    fn cut_at_blocks(&mut self, draft: &Draft<'_>, segment: SegmentId, mut rest: Run<Position>) {
        let problem = draft.input.problem;
        let home = draft.input.residence.segments[segment].block;
        let is_at_home = rest.start < Position::end(problem, home);
        let mut block = if is_at_home { home } else { rest.start.block(problem) };
        while rest.start < rest.end {
            let range = Run::new(rest.start, rest.end.min(Position::end(problem, block)));
            let class = class_for(draft, segment, block, range);
            let (inst, register) = (InstId::NONE, None);
            self.cut(draft, Fragment { segment, block, range, inst, class, openings: 0, register });
            (rest.start, block) = (range.end, block.next());
        }
    }

    /// Adds `whole`, or if no register is free for all of it, the longest stretches that have one.
    fn cut(&mut self, draft: &Draft<'_>, whole: Fragment) {
        let Fragment { block, range, class, .. } = whole;
        let openings = |range| {
            fitting(draft.occupancy.free(core::iter::once(range)), class.width) & class.registers
        };
        let mut fragment = Fragment { openings: openings(range), ..whole };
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
        self.fragments
            .get(index)
            .filter(|found| found.range.start <= position)
            .map(|_| FragmentId::new(index))
    }

    /// A web's segments never overlap, so one that ends where another begins is taken to feed it.
    fn collect_copies(&mut self, Draft { input, .. }: &Draft<'_>) {
        let Input { problem, analysis, .. } = *input;
        self.copies.clear();
        for (id, fragment) in self.fragments.ids().zip(self.fragments.iter()) {
            if fragment.range.start == Position::head(problem, fragment.block) {
                for &edge in problem.predecessors(fragment.block) {
                    let source =
                        self.at(Position::end(problem, problem.edges[edge].from).previous());
                    let cost = analysis.flow.edge_cost(edge);
                    let priority =
                        analysis.flow.edge_frequency(problem, edge) + problem.tuning.size_cost;
                    self.copies.extend(source.map(|source| Affinity {
                        fragment: id,
                        end: End::Fragment(source),
                        cost,
                        priority,
                    }));
                }
            } else if !fragment.inst.is_some()
                && let Some(source) = self.at(fragment.range.start.previous())
            {
                let (end, cost) = (End::Fragment(source), analysis.flow.cost(fragment.block));
                self.copies.push(Affinity { fragment: id, end, cost, priority: cost });
            }
        }
    }

    /// Returns the cost of the hints that no fragment can meet.
    fn collect_hints(&mut self, draft: &Draft<'_>, web: SegmentId) -> f32 {
        let mut unmet = 0.0;
        for hint in draft.webs.hints(web) {
            match (draft.hinted_register(hint), self.at(hint.position)) {
                (NO_REGISTER, _) => {}
                (register, Some(fragment)) => {
                    let (end, cost) = (End::Register(register), hint.weight);
                    self.copies.push(Affinity { fragment, end, cost, priority: cost });
                }
                (_, None) => unmet += hint.weight,
            }
        }
        unmet
    }

    /// Returns the cost of the copies that are left.
    fn save_copies(&mut self) -> f32 {
        self.parts.clear();
        self.parts.extend(self.fragments.ids());
        // The bits of a positive float sort as the float does.
        self.copies.sort_unstable_by_key(|copy| {
            (Reverse(copy.priority.to_bits()), copy.end, copy.fragment)
        });
        let mut left = 0.0;
        for &Affinity { fragment, end, cost, .. } in &self.copies {
            let one = self.parts.find_root(fragment);
            let (other, openings) = match end {
                End::Register(register) => (one, 1 << register),
                End::Fragment(other) => {
                    let root = self.parts.find_root(other);
                    (root, self.fragments[root].openings)
                }
            };
            match self.fragments[one].openings & openings {
                0 => left += cost,
                common => {
                    self.parts[one.max(other)] = one.min(other);
                    self.fragments[one.min(other)].openings = common;
                }
            }
        }
        left
    }

    fn place(&mut self, draft: &mut Draft<'_>, id: FragmentId) {
        let Input { problem, residence, file, .. } = draft.input;
        let Fragment { segment, block, range, inst, class, .. } = self.fragments[id];
        let root = &mut self.fragments[self.parts.find_root(id)];
        let own = problem.class_of(residence.segments[segment].value);
        let misfits =
            problem.machine.aliased.then(|| high_bytes::misfits(&problem.machine, own)).flatten();
        let register = *root.register.get_or_insert_with(|| {
            draft.choose(root.openings, misfits.unwrap_or(draft.webs.hinted))
        });
        if register != NO_REGISTER {
            (register..register + class.width).for_each(|unit| draft.take(range, unit));
        }
        if inst.is_some() {
            return draft.plan.relocations.push(Relocation { file, inst, segment, register });
        }
        if block == residence.segments[segment].block {
            draft.plan.registers[segment] = register;
        } else if let Some(entry) = residence
            .entries_of(file, block)
            .iter()
            .find(|&entry| residence.entries[entry].segment == segment)
        {
            draft.plan.entries.resize(residence.entries.len(), NO_REGISTER);
            draft.plan.entries[entry] = register;
        }
    }
}

/// The class whose registers would serve a segment throughout a range within one block.
#[inline]
fn class_for(draft: &Draft<'_>, segment: SegmentId, block: BlockId, range: Run<Position>) -> Class {
    let Input { problem, residence, .. } = draft.input;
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
