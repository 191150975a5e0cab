//! Splits a web that no one register can hold.
//!
//! The web falls into *fragments*: its segments, cut wherever no register lasts any further. They are
//! merged anew into *parts*, across the costliest edges first, for as long as some register is free
//! for a whole part.

use super::Relocation;
use super::draft::Draft;
use crate::index::{Run, Table, define_index};
use crate::machine::{Class, NO_REGISTER, Register, Units, fitting};
use crate::pipeline::merge::{position, positions};
use crate::pipeline::problem::{InstId, Problem};
use crate::pipeline::spill::{Origin, Segment, SegmentId};
use alloc::vec::Vec;
use core::ops::Range;

define_index! {
    /// A fragment of the web being split.
    FragmentId(u32)
}

#[derive(Clone, Copy)]
struct Fragment {
    segment: SegmentId,
    /// The instruction before which the segment moves here; `NONE` for its first fragment.
    inst: InstId,
    start: usize,
    end: usize,
    /// The registers that are free throughout it; for the root of a part, throughout that.
    openings: Units,
    /// For a root, its part's register, and the weight of the hint that chose it.
    register: Option<Register>,
    weight: f32,
}

#[derive(Default)]
pub(super) struct Splitter {
    fragments: Table<FragmentId, Fragment>,
    /// Valid for the segments of the current web.
    of_segment: Table<SegmentId, Run<FragmentId>>,
    /// A forest, with a tree for each part.
    parts: Table<FragmentId, FragmentId>,
    /// Pairs of fragments, after the inverted bits of what a move between them costs.
    bonds: Vec<(u32, FragmentId, FragmentId)>,
}

impl Splitter {
    #[inline(never)]
    pub fn split(&mut self, draft: &mut Draft<'_>, web: SegmentId) {
        let count = draft.residence.segments.len().max(self.of_segment.len());
        self.of_segment.resize(count, Run::default());
        self.fragments.clear();
        self.bonds.clear();
        draft.webs.segments(web).for_each(|segment| self.cut(draft, segment));
        draft.webs.segments(web).for_each(|segment| self.collect_bonds(draft, segment));
        self.merge_anew();
        self.follow_hints(draft, web);
        for id in self.fragments.ids() {
            self.place(draft, id);
        }
    }

    fn cut(&mut self, draft: &Draft<'_>, id: SegmentId) {
        let segment = &draft.residence.segments[id];
        let (first, whole) = (self.fragments.end(), positions(segment));
        let mut fragment = Fragment {
            segment: id,
            inst: InstId::NONE,
            start: whole.start,
            end: whole.end,
            openings: openings_for(draft, segment, whole.clone()),
            register: None,
            weight: 0.0,
        };
        if fragment.openings == 0 {
            let mut inst = InstId::new(
                segment.start.inst().index() + usize::from(segment.origin != Origin::Entry),
            );
            fragment.end = position(segment.block, inst.early()).min(whole.end);
            fragment.openings = openings_for(draft, segment, whole.start..fragment.end);
            while fragment.end < whole.end {
                let step = fragment.end..(fragment.end + 2).min(whole.end);
                let openings = openings_for(draft, segment, step.clone());
                if fragment.openings & openings == 0 {
                    self.fragments.push(fragment);
                    fragment = Fragment { inst, start: step.start, openings, ..fragment };
                }
                (fragment.end, fragment.openings, inst) =
                    (step.end, fragment.openings & openings, inst.next());
            }
        }
        self.fragments.push(fragment);
        self.of_segment[id] = Run::new(first, self.fragments.end());
    }

    fn collect_bonds(&mut self, draft: &Draft<'_>, id: SegmentId) {
        let (segment, flow) = (&draft.residence.segments[id], &draft.analysis.flow);
        let mut bind = |source: SegmentId, cost: f32| {
            self.bonds.push((
                !cost.to_bits(),
                self.of_segment[source].last(),
                self.of_segment[id].start,
            ));
        };
        if segment.origin == Origin::Entry {
            for (edge, link) in draft.residence.links_into(draft.problem, id) {
                if link.from.is_some() && draft.webs.leaders[link.from] == draft.webs.leaders[id] {
                    bind(link.from, flow.edge_cost(draft.problem, edge));
                }
            }
        } else if draft.webs.tied(id).is_some() {
            bind(draft.webs.tied(id), flow.cost(segment.block));
        }
    }

    fn merge_anew(&mut self) {
        self.parts.clear();
        self.parts.extend(self.fragments.ids());
        self.bonds.sort_unstable_by_key(|bond| u64::from(bond.0) << 32 | bond.2.index() as u64);
        for &(_, one, other) in &self.bonds {
            let (one, other) = (self.parts.find_root(one), self.parts.find_root(other));
            let common = self.fragments[one].openings & self.fragments[other].openings;
            if common != 0 {
                self.parts[one.max(other)] = one.min(other);
                self.fragments[one.min(other)].openings = common;
            }
        }
    }

    /// Each part goes where the heaviest of its hints that can be met would have it.
    fn follow_hints(&mut self, draft: &Draft<'_>, web: SegmentId) {
        for hint in draft.webs.hints(web) {
            let (register, fragments) =
                (draft.wished_register(hint), self.of_segment[hint.segment]);
            for id in [fragments.start, fragments.last()] {
                let root = &mut self.fragments[self.parts.find_root(id)];
                if register != NO_REGISTER
                    && root.openings >> register & 1 != 0
                    && hint.weight > root.weight
                {
                    (root.register, root.weight) = (Some(register), hint.weight);
                }
            }
        }
    }

    fn place(&mut self, draft: &mut Draft<'_>, id: FragmentId) {
        let Fragment { segment: segment_id, inst, start, end, .. } = self.fragments[id];
        let segment = &draft.residence.segments[segment_id];
        let root = &mut self.fragments[self.parts.find_root(id)];
        let mut shunned = draft.webs.wished[usize::from(segment.file)];
        if draft.problem.machine.aliased {
            shunned = crate::machine::high_bytes::misfits(
                &draft.problem.machine,
                draft.problem.class_of(segment.value),
            )
            .unwrap_or(shunned);
        }
        let choose = || draft.choose(segment.file, root.openings, shunned).unwrap_or(NO_REGISTER);
        let register = *root.register.get_or_insert_with(choose);
        if register != NO_REGISTER {
            draft.take(segment.file, start..end, class_for(draft.problem, segment).units(register));
        }
        if inst.is_some() {
            draft.plan.relocations.push(Relocation { inst, segment: segment_id, register });
        } else {
            draft.plan.registers[segment_id] = register;
        }
    }
}

/// The class whose registers would serve a segment throughout.
#[inline]
fn class_for<'a>(problem: &'a Problem, segment: &Segment) -> &'a Class {
    if segment.first.is_some() {
        problem.touched_class_of(segment.value)
    } else {
        problem.class_of(segment.value)
    }
}

/// The registers that are free for a segment at all these positions.
#[inline]
fn openings_for(draft: &Draft<'_>, segment: &Segment, positions: Range<usize>) -> Units {
    let class = class_for(draft.problem, segment);
    fitting(!draft.occupancy.taken(segment.file, positions), class.width) & class.registers
}
