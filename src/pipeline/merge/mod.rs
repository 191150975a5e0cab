//! Merges segments into *webs*: sets that should share one register, so that no move joins them.
//!
//! In elementary form a value may change register between any two instructions. A segment merges those
//! splits within a block; a web merges them across edges and ties too. Segments join a web only if
//! their values are of one group, so no two of its segments overlap. Weaker wishes become *hints*.

mod position;

pub(crate) use position::{position, position_count, positions};

use crate::index::{Table, define_index};
use crate::machine::{Register, Units};
use crate::pipeline::analysis::Analysis;
use crate::pipeline::problem::{Constraint, Problem};
use crate::pipeline::spill::{Origin, Residence, SegmentId};
use alloc::vec::Vec;
use core::ops::Range;

define_index! {
    /// A hint of a web.
    HintId(u32)
}
define_index! {
    /// A span of a web.
    SpanId(u32)
}

/// Where a segment would save a move.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Wish {
    Fixed(Register),
    /// Wherever this other segment is.
    Beside(SegmentId),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Hint {
    pub segment: SegmentId,
    pub wish: Wish,
    pub weight: f32,
    next: HintId,
}

/// Consecutive positions at which a web needs its register.
#[derive(Clone, Copy)]
struct Span {
    start: u32,
    end: u32,
    next: SpanId,
}

#[derive(Clone, Copy)]
struct Member {
    /// The next segment of the web.
    next: SegmentId,
    /// For a result, the segment of the same web that it overwrites.
    tied: SegmentId,
    /// For a leader: the first of its web's hints and spans, and the cost of the blocks it enters.
    hints: HintId,
    spans: SpanId,
    weight: f32,
}

/// The fourth phase, and its result. A web is named by its first segment, its *leader*.
#[derive(Default)]
pub(crate) struct Webs {
    pub leaders: Table<SegmentId, SegmentId>,
    members: Table<SegmentId, Member>,
    hints: Table<HintId, Hint>,
    spans: Table<SpanId, Span>,
    /// The webs within one block, last first.
    pub locals: Vec<SegmentId>,
    /// The other webs, heaviest first.
    pub globals: Vec<SegmentId>,
    /// The registers of each file that some fixed operand wishes for.
    pub wished: [Units; 3],
}

impl Webs {
    pub fn compute(&mut self, problem: &Problem, analysis: &Analysis, residence: &Residence) {
        let (next, tied) = (SegmentId::NONE, SegmentId::NONE);
        let alone = Member { next, tied, hints: HintId::NONE, spans: SpanId::NONE, weight: 0.0 };
        self.leaders.clear();
        self.leaders.extend(residence.segments.ids());
        self.members.reset(residence.segments.len(), alone);
        self.hints.clear();
        self.merge_links(problem, analysis, residence);
        self.merge_ties(problem, analysis, residence);
        self.hint_fixed(problem, analysis, residence);
        let leaders = self.leaders.as_mut_slice();
        (0..leaders.len()).for_each(|segment| leaders[segment] = leaders[leaders[segment].index()]);
        for (id, hint) in self.hints.ids().zip(self.hints.iter_mut()) {
            hint.next = core::mem::replace(&mut self.members[self.leaders[hint.segment]].hints, id);
        }
        self.gather(analysis, residence);
    }

    #[inline]
    pub fn segments(&self, web: SegmentId) -> impl Iterator<Item = SegmentId> + Clone {
        core::iter::successors(Some(web), |&segment| {
            Some(self.members[segment].next).filter(|next| next.is_some())
        })
    }

    #[inline]
    pub fn hints(&self, web: SegmentId) -> impl Iterator<Item = &Hint> {
        let get = |id: HintId| self.hints.get(id.index());
        core::iter::successors(get(self.members[web].hints), move |hint| get(hint.next))
    }

    /// The positions at which a web needs its register.
    #[inline]
    pub fn spans(&self, web: SegmentId) -> impl Iterator<Item = Range<usize>> {
        let get = |id: SpanId| self.spans.get(id.index());
        let spans =
            core::iter::successors(get(self.members[web].spans), move |span| get(span.next));
        spans.map(|span| span.start as usize..span.end as usize)
    }

    /// The segment of the same web that a result overwrites, if any.
    pub fn tied(&self, segment: SegmentId) -> SegmentId {
        self.members[segment].tied
    }

    fn merge_links(&mut self, problem: &Problem, analysis: &Analysis, residence: &Residence) {
        for edge in problem.edges.ids() {
            for link in &residence.links[residence.edge_links[edge]] {
                if !link.from.is_some() || !link.to.is_some() {
                    continue;
                }
                if link.source == link.target
                    || analysis.congruence.are_congruent(link.source, link.target)
                {
                    self.join(link.from, link.to);
                } else {
                    self.attract(link.from, link.to, analysis.flow.edge_cost(problem, edge));
                }
            }
        }
    }

    fn merge_ties(&mut self, problem: &Problem, analysis: &Analysis, residence: &Residence) {
        for tie in &problem.ties {
            let (input, def) =
                (residence.operand_segments[tie.input], residence.operand_segments[tie.def]);
            let segment = &residence.segments[input];
            if segment.outlasts(tie.inst)
                || !segment.needs_register() && segment.origin == Origin::Reload
            {
                continue;
            }
            if analysis.congruence.are_congruent(segment.value, problem.operands[tie.def].value) {
                self.join(input, def);
                self.members[def].tied = input;
            } else {
                self.attract(input, def, analysis.flow.cost(segment.block));
            }
        }
    }

    fn hint_fixed(&mut self, problem: &Problem, analysis: &Analysis, residence: &Residence) {
        self.wished = [0; 3];
        for reserved in problem.reserved.iter() {
            let run = problem.insts[reserved.inst].operands;
            for (operand, &id) in problem.operands[run].iter().zip(&residence.operand_segments[run])
            {
                if let Constraint::Fixed(register) = operand.constraint
                    && let Some(segment) = residence.segments.get(id.index())
                    && (operand.is_def() || !segment.outlasts(reserved.inst))
                {
                    self.hint(id, Wish::Fixed(register), analysis.flow.cost(segment.block));
                    self.wished[usize::from(segment.file)] |= 1 << register;
                }
            }
        }
    }

    /// Chains each web's segments and spans behind its leader, and lists the webs.
    fn gather(&mut self, analysis: &Analysis, residence: &Residence) {
        self.spans.clear();
        self.locals.clear();
        self.globals.clear();
        let segments =
            residence.segments.ids().zip(residence.segments.iter().zip(self.leaders.iter()));
        for (id, (segment, &leader)) in
            segments.rev().filter(|pair| pair.1.0.origin != Origin::Absent)
        {
            let (web, own) = (&mut self.members[leader], positions(segment));
            let (start, end) = (own.start as u32, own.end as u32);
            match self.spans.get_mut(web.spans.index()) {
                Some(span) if span.start == end => span.start = start,
                _ if start == end => {}
                _ => web.spans = self.spans.push(Span { start, end, next: web.spans }),
            }
            web.weight += analysis.flow.cost(segment.block)
                * f32::from(u8::from(segment.origin == Origin::Entry));
            if leader != id {
                self.members[id].next = core::mem::replace(&mut web.next, id);
            } else if web.weight > 0.0 {
                self.globals.push(id);
            } else if web.spans.is_some() {
                self.locals.push(id);
            }
        }
        self.globals.sort_unstable_by_key(|&web| {
            u64::from(!self.members[web].weight.to_bits()) << 32 | web.index() as u64
        });
    }

    /// A segment's parent always comes before it.
    #[inline]
    fn join(&mut self, from: SegmentId, to: SegmentId) {
        let parent = self.leaders[from];
        if self.leaders[to] == to && parent < to {
            self.leaders[to] = parent;
        } else if self.leaders[to] != parent {
            let (one, other) = (self.leaders.find_root(from), self.leaders.find_root(to));
            self.leaders[one.max(other)] = one.min(other);
        }
    }

    fn attract(&mut self, one: SegmentId, other: SegmentId, weight: f32) {
        self.hint(one, Wish::Beside(other), weight);
        self.hint(other, Wish::Beside(one), weight);
    }

    #[inline]
    fn hint(&mut self, segment: SegmentId, wish: Wish, weight: f32) {
        self.hints.push(Hint { segment, wish, weight, next: HintId::NONE });
    }
}
