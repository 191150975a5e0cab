//! The fourth phase: merges one file's segments into *webs*, which should each keep one register.
//!
//! In elementary form a value may change register between any two instructions. A segment merges
//! those splits along a value's way; a web merges them across joins and ties too. Two segments join
//! a web only if their values are congruent, so no two segments of a web overlap, and no test is
//! needed here. Every other copy that the right register would save becomes a *hint* of the web,
//! weighted by what the copy costs.
//!
//! ```text
//! entry:    n in r0 = input       segment 0, with a hint for r0
//!           jump loop(n)
//! loop(i):  j = sub i, 1 (tied)   segments 1 and 2: one web, with 0 too if n is dead by now
//!           branch loop(j), done
//! ```
//!
//! Most webs are *local*: they lie in one block and have no hint. Any register will do for those, so
//! they are left to the scan. The others are ranked for the planner, the longest first.

#[cfg(test)]
mod tests;

use crate::index::{Run, Table, define_index};
use crate::machine::{Register, bit};
use crate::pipeline::analysis::Ranges;
use crate::pipeline::coalescer::Coalescer;
use crate::pipeline::problem::{BlockId, Constraint, ListId, OperandId, Reserved, Role};
use crate::pipeline::spill::{Origin, Position, SegmentId, SpilledFile};
use alloc::vec::Vec;
use core::cmp::Reverse;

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
    SameAs(SegmentId),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Hint {
    pub segment: SegmentId,
    pub position: Position,
    pub target: Target,
    pub weight: f32,
    next: HintId,
}

/// One segment's place in its web. All but `next` is about the whole web, and kept by its leader.
#[derive(Clone, Copy)]
struct Member {
    next: SegmentId,
    first_hint: HintId,
    /// Where it ends: `NOWHERE` if it needs no register, and `Position::NONE` if it crosses an edge.
    end: Position,
}

/// A web that is not local.
#[derive(Clone, Copy)]
pub(crate) struct Web {
    pub leader: SegmentId,
    /// At how many positions it needs a register.
    pub length: usize,
    ranges: Run<ListId>,
}

const NOWHERE: Position = Position::new(0);

/// The phase, and its result. A web is named by its first segment, its leader.
#[derive(Default)]
pub(crate) struct Webs {
    coalescer: Coalescer<SegmentId>,
    members: Table<SegmentId, Member>,
    hints: Table<HintId, Hint>,
    ranges: Table<ListId, Run<Position>>,
    /// The webs that are not local, in the order in which they choose their registers.
    pub ranked: Vec<Web>,
    /// The local webs from the last to the first, each with where it ends.
    pub local: Vec<(SegmentId, Position)>,
}

impl Webs {
    pub fn compute(&mut self, spilled: SpilledFile<'_>) {
        let segments = spilled.residence.files[usize::from(spilled.file)].segments;
        let alone = Member { next: SegmentId::NONE, first_hint: HintId::NONE, end: NOWHERE };
        self.coalescer.reset(segments);
        self.members.truncate(segments.start.index());
        self.members.resize(segments.end.index(), alone);
        self.hints.clear();
        self.merge_links(spilled);
        self.merge_ties(spilled);
        self.hint_fixed(spilled);
        for (id, hint) in self.hints.ids().zip(self.hints.iter_mut()) {
            let web = &mut self.members[self.coalescer.find_leader(hint.segment)];
            hint.next = core::mem::replace(&mut web.first_hint, id);
        }
        self.gather(spilled);
        debug_assert!(
            self.ranked.iter().all(|&web| self.is_disjoint(web)),
            "two segments of a web overlap"
        );
    }

    /// Where a web needs a register, in no order.
    pub fn ranges(&self, web: Web) -> impl Iterator<Item = Run<Position>> {
        self.ranges[web.ranges].iter().copied()
    }

    /// Every web that needs a register.
    pub fn all(&self) -> impl Iterator<Item = SegmentId> {
        self.ranked.iter().map(|web| web.leader).chain(self.local.iter().rev().map(|&(web, _)| web))
    }

    pub fn segments(&self, web: SegmentId) -> impl Iterator<Item = SegmentId> + Clone {
        let next = |&id: &SegmentId| Some(self.members[id].next).filter(|next| next.is_some());
        core::iter::successors(Some(web), next)
    }

    pub fn hints(&self, web: SegmentId) -> impl Iterator<Item = &Hint> + Clone {
        let get = |id: HintId| self.hints.get(id.index());
        core::iter::successors(get(self.members[web].first_hint), move |hint| get(hint.next))
    }

    fn merge_links(&mut self, SpilledFile { problem, analysis, residence, file }: SpilledFile<'_>) {
        for (id, edge) in problem.edges.ids().zip(problem.edges.iter()) {
            let links = residence.links[residence.links_of(file, id)].iter();
            for link in links.filter(|link| link.from.is_some() && link.to.is_some()) {
                if link.is_congruent {
                    self.coalescer.try_join(link.from, link.to, |_, _| true);
                } else {
                    let from = (link.from, Position::end(problem, edge.from).previous());
                    let to = (link.to, Position::head(problem, edge.to));
                    self.attract(from, to, analysis.flow.edge_cost(id));
                }
            }
        }
    }

    fn merge_ties(&mut self, SpilledFile { problem, analysis, residence, file }: SpilledFile<'_>) {
        // An input that lives on has to be copied, wherever the result is.
        let ties = problem.ties.iter().filter(|tie| residence.ends[tie.input]);
        for tie in ties.filter(|tie| problem.operands[tie.def].file == file) {
            let [input, def] = [tie.input, tie.def].map(|id| residence.operand_segments[id]);
            let [source, target] = [input, def].map(|id| &residence.segments[id]);
            if analysis.congruence.are_congruent(source.value, target.value) {
                self.coalescer.try_join(input, def, |_, _| true);
            } else {
                let position = Position::of(target.block, tie.inst.early());
                let cost = analysis.flow.cost(target.block);
                self.attract((input, position.previous()), (def, position), cost);
            }
        }
    }

    fn hint_fixed(&mut self, spilled: SpilledFile<'_>) {
        let SpilledFile { problem, analysis, residence, file } = spilled;
        for block in problem.blocks.ids().filter(|&block| problem.blocks[block].touches(file)) {
            for reserved in &problem.reserved[problem.blocks[block].reserved] {
                for id in problem.insts[reserved.inst].operands.iter() {
                    if let Some((position, target)) = fixed_target(spilled, block, reserved, id) {
                        let segment = residence.operand_segments[id];
                        self.hint((segment, position), target, analysis.flow.cost(block));
                    }
                }
            }
        }
    }

    fn attract(&mut self, one: (SegmentId, Position), other: (SegmentId, Position), weight: f32) {
        self.hint(one, Target::SameAs(other.0), weight);
        self.hint(other, Target::SameAs(one.0), weight);
    }

    fn hint(&mut self, (segment, position): (SegmentId, Position), target: Target, weight: f32) {
        self.hints.push(Hint { segment, position, target, weight, next: HintId::NONE });
    }

    /// Lists each web's segments, and ranks the webs. Going backwards, a leader comes last of its web.
    fn gather(&mut self, SpilledFile { problem, residence, file, .. }: SpilledFile<'_>) {
        let file = usize::from(file);
        self.ranked.clear();
        self.local.clear();
        self.ranges.clear();
        for id in residence.files[file].segments.iter().rev() {
            let (segment, range) = (&residence.segments[id], residence.ranges[file].first(id));
            if segment.origin == Origin::Absent {
                continue;
            }
            let leader = self.coalescer.find_leader(id);
            let web = &mut self.members[leader];
            if range.next.is_some()
                || segment.origin == Origin::Join
                || range.end >= Position::end(problem, segment.block)
            {
                web.end = Position::NONE;
            } else if range.start < range.end {
                web.end = web.end.max(range.end);
            }
            if id != leader {
                self.members[id].next = core::mem::replace(&mut web.next, id);
            } else if web.end == NOWHERE {
                continue;
            } else if web.end.is_some() && !web.first_hint.is_some() {
                self.local.push((id, web.end));
            } else {
                self.add_web(&residence.ranges[file], id);
            }
        }
        self.ranked.sort_unstable_by_key(|web| (Reverse(web.length), web.leader));
    }

    fn add_web(&mut self, ranges: &Ranges<Position>, leader: SegmentId) {
        let (mut all, mut length) = (core::mem::take(&mut self.ranges), 0);
        let start = all.end();
        for segment in self.segments(leader) {
            for range in ranges.of(segment).filter(|range| range.start < range.end) {
                length += range.end.index() - range.start.index();
                let own = Run::new(start, all.end());
                match all[own].last_mut() {
                    Some(last) if last.end == range.start => last.end = range.end,
                    _ => _ = all.push(Run::new(range.start, range.end)),
                }
            }
        }
        self.ranked.push(Web { leader, length, ranges: Run::new(start, all.end()) });
        self.ranges = all;
    }

    fn is_disjoint(&self, web: Web) -> bool {
        let mut ranges: Vec<_> = self.ranges(web).collect();
        ranges.sort_unstable_by_key(|range| (range.start, range.end));
        // A tied result holds its register for both halves of its instruction, in which another
        // operand may still read the input.
        ranges.is_sorted_by(|one, next| one.end <= next.start.next().next())
    }
}

/// Where a fixed operand's segment would save its copy, if it can.
fn fixed_target(
    SpilledFile { problem, residence, file, .. }: SpilledFile<'_>,
    block: BlockId,
    reserved: &Reserved,
    id: OperandId,
) -> Option<(Position, Target)> {
    let (operand, ends) = (&problem.operands[id], residence.ends[id]);
    let Constraint::Fixed(register) = operand.constraint else { return None };
    let before = Position::of(block, reserved.inst.early()).previous();
    let is_overwritten = reserved.late[usize::from(file)] & bit(register) != 0;
    Some(match operand.role {
        Role::Pinned | Role::Repeat => return None,
        _ if operand.file != file => return None,
        Role::EarlyDef | Role::LateDef => {
            (Position::of(block, reserved.inst.next().early()), Target::Fixed(register))
        }
        _ if ends => (before, Target::Fixed(register)),
        Role::LateUse => (before, Target::Shared(register, 2)),
        Role::EarlyUse if is_overwritten => return None,
        Role::EarlyUse => (before, Target::Shared(register, 1)),
    })
}
