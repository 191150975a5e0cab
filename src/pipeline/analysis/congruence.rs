//! Gathers values into *groups*: those that a block parameter or a tie connects, as far as they
//! are never live together. A group shares one spill slot, and tries to share one register.

use super::ranges::{Range, RangeId};
use super::{Flow, Liveness};
use crate::index::Table;
use crate::pipeline::problem::{EdgeId, Point, Problem, Value};
use alloc::vec::Vec;

/// Steps through range lists that each attempt may add to a common allowance. It keeps the phase
/// linear when one huge group is tried against many others.
const STEPS_PER_ATTEMPT: usize = 256;

#[derive(Clone, Copy)]
struct Group {
    /// The group's ranges, linked through `Congruence::ranges`.
    first: RangeId,
    last: RangeId,
    /// Where the last merge ended: the next one tends to be just beyond.
    finger: RangeId,
}

#[derive(Default)]
pub(crate) struct Congruence {
    /// A union-find forest while it is built, then each value's leader: its group's first value.
    leaders: Table<Value, Value>,
    groups: Table<Value, Group>,
    ranges: Table<RangeId, Range>,
    edges: Vec<(u32, EdgeId)>,
    allowance: usize,
}

impl Congruence {
    #[inline]
    pub fn leader(&self, value: Value) -> Value {
        self.leaders[value]
    }

    #[inline]
    pub fn are_congruent(&self, one: Value, other: Value) -> bool {
        one == other || self.leaders[one] == self.leaders[other]
    }

    /// From the first to the last point at which a leader's group is live.
    pub fn hull(&self, leader: Value) -> (Point, Point) {
        let group = &self.groups[leader];
        (self.ranges[group.first].start, self.ranges[group.last].end)
    }

    /// Where a leader's group is live, in order.
    #[inline]
    pub fn ranges(&self, leader: Value) -> impl Iterator<Item = &Range> {
        let get = |id: RangeId| self.ranges.get(id.index());
        core::iter::successors(get(self.groups[leader].first), move |range| get(range.next))
    }

    pub(super) fn compute(&mut self, problem: &Problem, flow: &Flow, liveness: &Liveness) {
        self.leaders.clear();
        self.leaders.extend(problem.values.ids());
        self.groups.clear();
        self.groups.extend(liveness.ranges.ends.iter().map(|&(first, last)| Group {
            first,
            last,
            finger: first,
        }));
        self.ranges.clear();
        self.ranges.extend_from_slice(&liveness.ranges.all);
        self.allowance = 4 * self.ranges.len();
        for tie in &problem.ties {
            self.try_join(
                problem,
                liveness,
                problem.operands[tie.input].value,
                problem.operands[tie.def].value,
            );
        }
        // Hottest first, in coarse steps, so that most merges move forward through the function.
        self.edges.clear();
        for edge in problem.edges.ids().filter(|&edge| !problem.edges[edge].arguments.is_empty()) {
            self.edges.push((!(flow.edge_frequency(problem, edge).to_bits() >> 24), edge));
        }
        self.edges.sort_unstable();
        for position in 0..self.edges.len() {
            for (parameter, argument) in problem.bindings(self.edges[position].1) {
                self.try_join(problem, liveness, argument, parameter);
            }
        }
        for value in problem.values.ids() {
            self.leaders[value] = self.leaders[self.leaders[value]];
        }
    }

    #[inline]
    fn try_join(&mut self, problem: &Problem, liveness: &Liveness, one: Value, other: Value) {
        let is_alike = problem.values[one].class == problem.values[other].class;
        let is_apart = |value| liveness.is_far(value) || problem.recomputed.cost(value).is_some();
        if !is_alike || is_apart(one) || is_apart(other) {
            return;
        }
        let (one, other) = (self.leaders.find_root(one), self.leaders.find_root(other));
        if one == other {
            return;
        }
        let (mut front, mut back) = (self.groups[one], self.groups[other]);
        if self.ranges[back.first].start < self.ranges[front.first].start {
            core::mem::swap(&mut front, &mut back);
        }
        if let Some(group) = self.interleave(front, back) {
            self.leaders[one.max(other)] = one.min(other);
            self.groups[one.min(other)] = group;
        }
    }

    /// Merges two lists, of which `front` starts first, unless they overlap.
    #[inline]
    fn interleave(&mut self, front: Group, back: Group) -> Option<Group> {
        let start = self.ranges[back.first].start;
        let from =
            [front.last, front.finger].into_iter().find(|&range| self.ranges[range].start <= start);
        self.allowance += STEPS_PER_ATTEMPT;
        let from = self.find_gap(from.unwrap_or(front.first), back.first)?;
        let (mut tail, mut other) = (from, back.first);
        while other.is_some() {
            let next = self.ranges[tail].next;
            if !next.is_some() || self.ranges[other].start < self.ranges[next].start {
                self.ranges[tail].next = other;
                other = next;
            }
            tail = self.ranges[tail].next;
        }
        let last = if self.ranges[front.last].end > self.ranges[back.last].end {
            front.last
        } else {
            back.last
        };
        Some(Group { first: front.first, last, finger: from })
    }

    /// If the lists from `front` and `back` on are disjoint, the range that `back` would follow.
    #[inline]
    fn find_gap(&mut self, mut front: RangeId, mut back: RangeId) -> Option<RangeId> {
        let (first_back, mut before) = (back, front);
        while front.is_some() && back.is_some() {
            self.allowance = self.allowance.checked_sub(1)?;
            let (one, other) = (self.ranges[front], self.ranges[back]);
            if one.end <= other.start {
                if back == first_back {
                    before = front;
                }
                front = one.next;
            } else if other.end <= one.start {
                back = other.next;
            } else {
                return None;
            }
        }
        Some(before)
    }
}
