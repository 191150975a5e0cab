//! Splits a web that no one register can hold.
//!
//! The web falls into *segments*: its stays, cut wherever no register lasts any further. They are
//! merged anew into *parts*, across the costliest edges first, for as long as some register is free
//! for a whole part.

use super::Relocation;
use super::draft::Draft;
use crate::index::{Run, Table, define_index};
use crate::machine::{Class, NO_REGISTER, Register, Units, fitting};
use crate::pipeline::merge::{position, positions};
use crate::pipeline::problem::{InstId, Problem};
use crate::pipeline::spill::{Origin, Stay, StayId};
use alloc::vec::Vec;
use core::ops::Range;

define_index! {
    /// A segment of the web being split.
    SegmentId(u32)
}

#[derive(Clone, Copy)]
struct Segment {
    stay: StayId,
    /// The instruction before which the stay moves here; `NONE` for its first segment.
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
    segments: Table<SegmentId, Segment>,
    /// Valid for the stays of the current web.
    of_stay: Table<StayId, Run<SegmentId>>,
    /// A forest, with a tree for each part.
    parts: Table<SegmentId, SegmentId>,
    /// Pairs of segments, after the inverted bits of what a move between them costs.
    bonds: Vec<(u32, SegmentId, SegmentId)>,
}

impl Splitter {
    #[inline(never)]
    pub fn split(&mut self, draft: &mut Draft<'_>, web: StayId) {
        let count = draft.residence.stays.len().max(self.of_stay.len());
        self.of_stay.resize(count, Run::default());
        self.segments.clear();
        self.bonds.clear();
        draft.webs.stays(web).for_each(|stay| self.cut(draft, stay));
        draft.webs.stays(web).for_each(|stay| self.collect_bonds(draft, stay));
        self.merge_anew();
        self.follow_hints(draft, web);
        for id in self.segments.ids() {
            self.place(draft, id);
        }
    }

    fn cut(&mut self, draft: &Draft<'_>, id: StayId) {
        let stay = &draft.residence.stays[id];
        let (first, whole) = (self.segments.end(), positions(stay));
        let mut segment = Segment {
            stay: id,
            inst: InstId::NONE,
            start: whole.start,
            end: whole.end,
            openings: openings_for(draft, stay, whole.clone()),
            register: None,
            weight: 0.0,
        };
        if segment.openings == 0 {
            let mut inst =
                InstId::new(stay.start.inst().index() + usize::from(stay.origin != Origin::Entry));
            segment.end = position(stay.block, inst.early()).min(whole.end);
            segment.openings = openings_for(draft, stay, whole.start..segment.end);
            while segment.end < whole.end {
                let step = segment.end..(segment.end + 2).min(whole.end);
                let openings = openings_for(draft, stay, step.clone());
                if segment.openings & openings == 0 {
                    self.segments.push(segment);
                    segment = Segment { inst, start: step.start, openings, ..segment };
                }
                (segment.end, segment.openings, inst) =
                    (step.end, segment.openings & openings, inst.next());
            }
        }
        self.segments.push(segment);
        self.of_stay[id] = Run::new(first, self.segments.end());
    }

    fn collect_bonds(&mut self, draft: &Draft<'_>, id: StayId) {
        let (stay, flow) = (&draft.residence.stays[id], &draft.analysis.flow);
        let mut bind = |source: StayId, cost: f32| {
            self.bonds.push((!cost.to_bits(), self.of_stay[source].last(), self.of_stay[id].start));
        };
        if stay.origin == Origin::Entry {
            for (edge, link) in draft.residence.links_into(draft.problem, id) {
                if link.from.is_some() && draft.webs.leaders[link.from] == draft.webs.leaders[id] {
                    bind(link.from, flow.edge_cost(draft.problem, edge));
                }
            }
        } else if draft.webs.tied(id).is_some() {
            bind(draft.webs.tied(id), flow.cost(stay.block));
        }
    }

    fn merge_anew(&mut self) {
        self.parts.clear();
        self.parts.extend(self.segments.ids());
        self.bonds.sort_unstable_by_key(|bond| u64::from(bond.0) << 32 | bond.2.index() as u64);
        for &(_, one, other) in &self.bonds {
            let (one, other) = (self.parts.find_root(one), self.parts.find_root(other));
            let common = self.segments[one].openings & self.segments[other].openings;
            if common != 0 {
                self.parts[one.max(other)] = one.min(other);
                self.segments[one.min(other)].openings = common;
            }
        }
    }

    /// Each part goes where the heaviest of its hints that can be met would have it.
    fn follow_hints(&mut self, draft: &Draft<'_>, web: StayId) {
        for hint in draft.webs.hints(web) {
            let (register, segments) = (draft.wished_register(hint), self.of_stay[hint.stay]);
            for id in [segments.start, segments.last()] {
                let root = &mut self.segments[self.parts.find_root(id)];
                if register != NO_REGISTER
                    && root.openings >> register & 1 != 0
                    && hint.weight > root.weight
                {
                    (root.register, root.weight) = (Some(register), hint.weight);
                }
            }
        }
    }

    fn place(&mut self, draft: &mut Draft<'_>, id: SegmentId) {
        let Segment { stay: stay_id, inst, start, end, .. } = self.segments[id];
        let stay = &draft.residence.stays[stay_id];
        let root = &mut self.segments[self.parts.find_root(id)];
        let mut shunned = draft.webs.wished[usize::from(stay.file)];
        if draft.problem.machine.aliased {
            shunned = crate::machine::high_bytes::misfits(
                &draft.problem.machine,
                draft.problem.class_of(stay.value),
            )
            .unwrap_or(shunned);
        }
        let choose = || draft.choose(stay.file, root.openings, shunned).unwrap_or(NO_REGISTER);
        let register = *root.register.get_or_insert_with(choose);
        if register != NO_REGISTER {
            draft.take(stay.file, start..end, class_for(draft.problem, stay).units(register));
        }
        if inst.is_some() {
            draft.plan.relocations.push(Relocation { inst, stay: stay_id, register });
        } else {
            draft.plan.registers[stay_id] = register;
        }
    }
}

/// The class whose registers would serve a stay throughout.
#[inline]
fn class_for<'a>(problem: &'a Problem, stay: &Stay) -> &'a Class {
    if stay.first.is_some() {
        problem.touched_class_of(stay.value)
    } else {
        problem.class_of(stay.value)
    }
}

/// The registers that are free for a stay at all these positions.
#[inline]
fn openings_for(draft: &Draft<'_>, stay: &Stay, positions: Range<usize>) -> Units {
    let class = class_for(draft.problem, stay);
    fitting(!draft.occupancy.taken(stay.file, positions), class.width) & class.registers
}
