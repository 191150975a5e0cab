//! The fourth phase: merges one file's segments into *webs*, which should each keep one register.
//!
//! In elementary form a value may change register between any two instructions. A segment merges
//! those splits along a value's way; a web merges them across joins and ties too. Two segments join
//! a web only if their values are congruent, so no two segments of a web overlap. Every other copy
//! that the right register would save becomes a *hint*, weighted by what the copy costs.
//!
//! ```text
//! entry:    n in r0 = input       segment 0, with a hint for r0
//!           jump loop(n)
//! loop(i):  j = sub i, 1 (tied)   segments 1 and 2: one web, with 0 too if n is dead by now
//!           branch loop(j), done
//! ```

mod order;
#[cfg(test)]
mod tests;

use crate::index::{Table, define_index};
use crate::machine::{Register, Units, bit};
use crate::pipeline::analysis::Analysis;
use crate::pipeline::problem::{Constraint, Operand, Problem, Role};
use crate::pipeline::spill::{Position, Residence, SegmentId};
use alloc::vec::Vec;
use order::Queue;

define_index! {
    /// A hint of a web.
    HintId(u32)
}

/// Where a segment would save a copy.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Target {
    Fixed(Register),
    /// The register of a fixed use that the segment outlives, as a shift count can stay in CL. The
    /// instruction reserves it for one half or for two, but only against other values.
    Shared(Register, u8),
    /// Wherever this other segment is.
    Beside(SegmentId),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Hint {
    pub segment: SegmentId,
    pub position: Position,
    pub target: Target,
    pub weight: f32,
    next: HintId,
}

/// The phase, and its result. A web is named by its first segment, its *leader*.
#[derive(Default)]
pub(crate) struct Webs {
    pub leaders: Table<SegmentId, SegmentId>,
    /// The next segment of the same web, and for a leader the first of its web's hints.
    next: Table<SegmentId, SegmentId>,
    first_hints: Table<SegmentId, HintId>,
    hints: Table<HintId, Hint>,
    pub order: Queue,
    /// The registers that some hint names.
    pub hinted: Units,
}

/// What the phase reads.
#[derive(Clone, Copy)]
pub(crate) struct Input<'a> {
    pub problem: &'a Problem,
    pub analysis: &'a Analysis,
    pub residence: &'a Residence,
    pub file: u8,
}

impl Webs {
    pub fn compute(&mut self, input: Input<'_>) {
        let segments = input.residence.files[usize::from(input.file)].segments;
        self.leaders.truncate(segments.start.index());
        self.leaders.extend(segments.iter());
        self.next.reset(segments.end.index(), SegmentId::NONE);
        self.first_hints.reset(segments.end.index(), HintId::NONE);
        self.hints.clear();
        self.merge_links(input);
        self.merge_ties(input);
        self.hint_fixed(input);
        for id in segments.iter() {
            // A parent comes before its child, so it has its leader already.
            let leader = self.leaders[self.leaders[id]];
            let following = if id == leader { SegmentId::NONE } else { id };
            self.leaders[id] = leader;
            self.next[id] = core::mem::replace(&mut self.next[leader], following);
        }
        for (id, hint) in self.hints.ids().zip(self.hints.iter_mut()) {
            hint.next = core::mem::replace(&mut self.first_hints[self.leaders[hint.segment]], id);
        }
        let mut order = core::mem::take(&mut self.order);
        order.compute(input, self);
        self.order = order;
        debug_assert!(
            self.order.ranked().all(|web| self.is_disjoint(input, web)),
            "two segments of a web overlap"
        );
    }

    fn is_disjoint(&self, Input { residence, file, .. }: Input<'_>, web: SegmentId) -> bool {
        let ranges = self.segments(web).flat_map(|id| residence.ranges[usize::from(file)].of(id));
        let mut ranges: Vec<_> = ranges.filter(|range| range.start < range.end).collect();
        ranges.sort_unstable_by_key(|range| (range.start, range.end));
        // A tied result holds its register for both halves of its instruction, in which another
        // operand may still read the input.
        ranges.is_sorted_by(|one, next| one.end <= next.start.next().next())
    }

    #[inline]
    pub fn segments(&self, web: SegmentId) -> impl Iterator<Item = SegmentId> + Clone {
        core::iter::successors(Some(web), |&id| Some(self.next[id]).filter(|next| next.is_some()))
    }

    #[inline]
    pub fn hints(&self, web: SegmentId) -> impl Iterator<Item = &Hint> + Clone {
        let get = |id: HintId| self.hints.get(id.index());
        core::iter::successors(get(self.first_hints[web]), move |hint| get(hint.next))
    }

    fn merge_links(&mut self, Input { problem, analysis, residence, file }: Input<'_>) {
        for (id, edge) in problem.edges.ids().zip(problem.edges.iter()) {
            let links = residence.links[residence.links_of(file, id)].iter();
            for link in links.filter(|link| link.from.is_some() && link.to.is_some()) {
                if link.is_congruent {
                    self.join(link.from, link.to);
                } else {
                    let from = (link.from, Position::end(problem, edge.from).previous());
                    let to = (link.to, Position::head(problem, edge.to));
                    self.attract(from, to, analysis.flow.edge_cost(id));
                }
            }
        }
    }

    fn merge_ties(&mut self, Input { problem, analysis, residence, file }: Input<'_>) {
        // An input that lives on has to be copied, wherever the result is.
        let ties = problem.ties.iter().filter(|tie| residence.ends[tie.input]);
        for tie in ties.filter(|tie| problem.operands[tie.def].file == file) {
            let [input, def] = [tie.input, tie.def].map(|id| residence.operand_segments[id]);
            let [source, target] = [input, def].map(|id| &residence.segments[id]);
            if analysis.congruence.are_congruent(source.value, target.value) {
                self.join(input, def);
            } else {
                let position = Position::of(target.block, tie.inst.early());
                self.attract(
                    (input, position.previous()),
                    (def, position),
                    analysis.flow.cost(target.block),
                );
            }
        }
    }

    fn hint_fixed(&mut self, Input { problem, analysis, residence, file }: Input<'_>) {
        self.hinted = 0;
        let blocks =
            problem.blocks.ids().zip(problem.blocks.iter()).filter(|pair| pair.1.touches(file));
        for (block, reserved) in blocks.flat_map(|(id, block)| {
            problem.reserved[block.reserved].iter().map(move |reserved| (id, reserved))
        }) {
            let before = Position::of(block, reserved.inst.early()).previous();
            for id in problem.insts[reserved.inst].operands.iter() {
                let operand = &problem.operands[id];
                let Constraint::Fixed(register) = operand.constraint else { continue };
                let is_overwritten = reserved.late[usize::from(file)] & bit(register) != 0;
                let (position, target) = match operand.role {
                    Role::Pinned | Role::Repeat => continue,
                    _ if operand.file != file => continue,
                    Role::EarlyDef | Role::LateDef => {
                        (Position::of(block, reserved.inst.next().early()), Target::Fixed(register))
                    }
                    _ if residence.ends[id]
                        && (reserved.is_call || !is_also_read(problem, operand)) =>
                    {
                        (before, Target::Fixed(register))
                    }
                    Role::LateUse => (before, Target::Shared(register, 2)),
                    Role::EarlyUse if is_overwritten && !residence.ends[id] => continue,
                    Role::EarlyUse => (before, Target::Shared(register, 1)),
                };
                self.hint(
                    (residence.operand_segments[id], position),
                    target,
                    analysis.flow.cost(block),
                );
                self.hinted |= bit(register);
            }
        }
    }

    #[inline]
    fn join(&mut self, one: SegmentId, other: SegmentId) {
        let (one, other) = (self.leaders.find_root(one), self.leaders.find_root(other));
        self.leaders[one.max(other)] = one.min(other);
    }

    fn attract(&mut self, one: (SegmentId, Position), other: (SegmentId, Position), weight: f32) {
        self.hint(one, Target::Beside(other.0), weight);
        self.hint(other, Target::Beside(one.0), weight);
    }

    #[inline]
    fn hint(&mut self, (segment, position): (SegmentId, Position), target: Target, weight: f32) {
        self.hints.push(Hint { segment, position, target, weight, next: HintId::NONE });
    }
}

/// Whether a fixed input's value is read from any register too, so that its segment needs one during
/// the instruction. One with many operands is not searched.
#[inline]
fn is_also_read(problem: &Problem, fixed: &Operand) -> bool {
    let operands = &problem.operands[problem.insts[fixed.inst].operands];
    operands.len() <= 8
        && operands.iter().any(|other| other.value == fixed.value && !other.is_copied())
}
