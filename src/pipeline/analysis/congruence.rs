//! Gathers values into *congruence classes* (Sreedhar et al., 1999).
//!
//! A block parameter and its argument, or a tied result and its input, would take a copy if they
//! were in different places. Such pairs are joined, the costliest first, as long as no two values of
//! a class are ever live together. A class shares one spill slot, and tries to share one register.

use super::ranges::{Range, RangeId, Ranges, first_range};
use super::{Columns, Flow};
use crate::heuristics::Heuristic;
use crate::index::Table;
use crate::pipeline::problem::{BlockId, Budget, Point, Problem, Value};
use alloc::vec::Vec;
use core::cmp::Reverse;

/// Steps through range lists that each attempt may add to a common allowance. It keeps the phase
/// linear when one huge class is tried against many others.
const STEPS_PER_ATTEMPT: usize = 256;

/// Two ways into the list of a class's ranges, besides its head.
#[derive(Clone, Copy)]
pub(super) struct Shortcuts {
    /// The last range, once `last_range` has looked for it.
    last: RangeId,
    /// Where the last merge began: the next one tends to be just beyond.
    recent: RangeId,
}

#[derive(Default)]
pub(crate) struct Congruence {
    /// A union-find forest while it is built, then each value's *leader*: its class's first value.
    leaders: Table<Value, Value>,
    /// Each value's ranges at first. Joining merges them into the leader's list.
    pub(super) ranges: Ranges<Point>,
    pub(super) shortcuts: Table<Value, Shortcuts>,
    /// The pairs to try, each after the magnitude of what its copies cost.
    queue: Vec<(u8, Value, Value)>,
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

    /// Where a leader's class is live, in order.
    #[inline]
    pub fn ranges(&self, leader: Value) -> impl Iterator<Item = &Range<Point>> {
        self.ranges.of(leader)
    }

    pub(super) fn compute(&mut self, problem: &Problem, flow: &Flow, columns: &Columns) {
        self.leaders.clear();
        self.leaders.extend(problem.values.ids());
        self.shortcuts.clear();
        let firsts = problem.values.ids().map(first_range);
        self.shortcuts.extend(firsts.map(|first| Shortcuts { last: first, recent: first }));
        self.allowance = 4 * self.ranges.all.len();
        self.queue.clear();
        for tie in &problem.ties {
            let [input, def] = [tie.input, tie.def].map(|id| problem.operands[id].value);
            // A tie between two values of one block is seldom in any other pair's way.
            if columns.is_global(input) | columns.is_global(def) {
                let cost = flow.cost(problem.values[def].block);
                self.queue.push((magnitude(cost), input, def));
            } else {
                self.try_join(problem, input, def);
            }
        }
        for block in problem.blocks.ids().filter(|&block| problem.predecessors(block).len() > 2) {
            if Heuristic::Majorities.applies() {
                self.queue_majorities(problem, flow, block);
            }
        }
        for edge in problem.edges.ids().filter(|&edge| !problem.edges[edge].arguments.is_empty()) {
            let cost = magnitude(flow.edge_cost(edge));
            problem
                .bindings(edge)
                .for_each(|(parameter, argument)| self.queue.push((cost, argument, parameter)));
        }
        self.queue.sort_by_key(|&(cost, ..)| Reverse(cost));
        for position in 0..self.queue.len() {
            let (_, one, other) = self.queue[position];
            self.try_join(problem, one, other);
        }
        // A parent comes before its child, so it has its leader already.
        let leaders = self.leaders.as_mut_slice();
        for value in 0..leaders.len() {
            leaders[value] = leaders[leaders[value].index()];
        }
        debug_assert!(
            problem.values.ids().filter(|&value| self.leader(value) == value).all(|leader| {
                self.ranges(leader).is_sorted_by(|one, next| one.end <= next.start)
            }),
            "two congruent values are live together"
        );
    }

    /// At a wide join, many cheap edges that pass one argument outweigh a dearer one that passes
    /// another. A majority vote (Boyer and Moore, 1991) finds that argument, and its lead over the rest.
    fn queue_majorities(&mut self, problem: &Problem, flow: &Flow, block: BlockId) {
        let parameters = problem.blocks[block].parameters.iter().enumerate();
        for (position, parameter) in parameters.filter(|&(_, value)| problem.values[value].used) {
            let (mut leading, mut lead) = (Value::NONE, 0.0);
            for &edge in problem.predecessors(block) {
                let (argument, cost) = (
                    problem.arguments[problem.edges[edge].arguments][position],
                    flow.edge_cost(edge),
                );
                lead += if argument == leading { cost } else { -cost };
                if lead < 0.0 {
                    (leading, lead) = (argument, -lead);
                }
            }
            self.queue.push((magnitude(lead), leading, parameter));
        }
    }

    #[inline]
    fn try_join(&mut self, problem: &Problem, one: Value, other: Value) {
        let is_recomputed = |value| problem.recomputed.cost(value).is_some();
        if problem.values[one].class != problem.values[other].class
            || is_recomputed(one)
            || is_recomputed(other)
        {
            return;
        }
        let (one, other) = (self.leaders.find_root(one), self.leaders.find_root(other));
        let (front, back) = (one.min(other), one.max(other));
        if front != back && self.interleave(front, back).is_some() {
            self.leaders[back] = front;
        } else if self.allowance == 0 {
            problem.exceeded.note(Budget::Congruence);
        }
    }

    /// Merges the list of `back` into that of `front`, which begins earlier, unless they overlap.
    #[inline]
    fn interleave(&mut self, front: Value, back: Value) -> Option<()> {
        let (last, other_last) = (self.last_range(front), self.last_range(back));
        let (ranges, mut other) = (&mut self.ranges.all, first_range(back));
        // Mostly one class ends before the other begins, which takes a single step.
        if ranges[last].end <= ranges[other].start {
            ranges[last].next = other;
            self.allowance += STEPS_PER_ATTEMPT - 1;
            self.shortcuts[front] = Shortcuts { last: other_last, recent: last };
            return Some(());
        }
        let is_before = |&range: &RangeId| ranges[range].start <= ranges[other].start;
        // Two results of one instruction may begin in either order, but then they overlap.
        let from =
            [last, self.shortcuts[front].recent, first_range(front)].into_iter().find(is_before)?;
        self.allowance += STEPS_PER_ATTEMPT;
        let recent = self.find_gap(from, other)?;
        let (ranges, mut tail) = (&mut self.ranges.all, recent);
        while other.is_some() {
            let next = ranges[tail].next;
            if !next.is_some() || ranges[other].start < ranges[next].start {
                ranges[tail].next = other;
                other = next;
            }
            tail = ranges[tail].next;
        }
        let last = if ranges[last].end > ranges[other_last].end { last } else { other_last };
        self.shortcuts[front] = Shortcuts { last, recent };
        Some(())
    }

    #[inline]
    fn last_range(&mut self, leader: Value) -> RangeId {
        let last = &mut self.shortcuts[leader].last;
        while self.ranges.all[*last].next.is_some() {
            *last = self.ranges.all[*last].next;
        }
        *last
    }

    /// If the lists from `front` and `back` on are disjoint, the range that `back` would follow.
    #[inline]
    fn find_gap(&mut self, mut front: RangeId, mut back: RangeId) -> Option<RangeId> {
        let (first_back, mut before) = (back, front);
        while front.is_some() && back.is_some() {
            self.allowance = self.allowance.checked_sub(1)?;
            let (one, other) = (self.ranges.all[front], self.ranges.all[back]);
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

/// A cost's binary exponent. Sorting by it leaves copies of like cost in the order of the code, so
/// that most merges move forward through a list.
#[inline]
pub(crate) fn magnitude(cost: f32) -> u8 {
    (cost.to_bits() >> (f32::MANTISSA_DIGITS - 1)) as u8
}
