//! Gathers values into *congruence classes* (Sreedhar et al., 1999).
//!
//! A block parameter and its argument, or a tied result and its input, would take a copy if they
//! were in different places. The coalescer joins such pairs as long as no two values of a class are
//! ever live together. A class shares one spill slot, and tries to share one register.
//!
//! The test walks the two classes' sorted lists of live ranges, and a join merges the lists. That
//! needs no interference graph, but one huge class could make it quadratic, so it has a budget.

use super::ranges::{Range, RangeId, Ranges, first_range};
use super::{Columns, Flow};
use crate::heuristics::Heuristic;
use crate::index::{Run, Table};
use crate::pipeline::coalescer::Coalescer;
use crate::pipeline::problem::{BlockId, Budget, EdgeId, Point, Problem, Value};

/// Steps through range lists that each attempt may add to a common allowance. It keeps the phase
/// linear when one huge class is tried against many others.
const STEPS_PER_ATTEMPT: usize = 256;

/// Two ways into the list of a class's ranges, besides its head.
#[derive(Clone, Copy)]
struct Shortcuts {
    /// The last range, once `last_range` has looked for it.
    last: RangeId,
    /// Where the last merge began: the next one tends to be just beyond.
    recent: RangeId,
}

#[derive(Default)]
pub(crate) struct Congruence {
    /// Each value's leader: its class's first value.
    leaders: Table<Value, Value>,
    /// Each value's ranges at first. Joining merges them into the leader's list.
    pub(super) ranges: Ranges<Point>,
    shortcuts: Table<Value, Shortcuts>,
    coalescer: Coalescer<Value>,
    /// What the edges into one block would pay to pass each value to one parameter, and else 0.
    totals: Table<Value, f32>,
    allowance: usize,
}

impl Congruence {
    pub fn leader(&self, value: Value) -> Value {
        self.leaders[value]
    }

    pub fn are_congruent(&self, one: Value, other: Value) -> bool {
        self.leaders[one] == self.leaders[other]
    }

    /// Where a leader's class is live, in order.
    pub fn ranges(&self, leader: Value) -> impl Iterator<Item = &Range<Point>> {
        self.ranges.of(leader)
    }

    pub(super) fn compute(&mut self, problem: &Problem, flow: &Flow, columns: &Columns) {
        let mut coalescer = core::mem::take(&mut self.coalescer);
        coalescer.reset(Run::new(Value::new(0), problem.values.end()));
        self.shortcuts.clear();
        let firsts = problem.values.ids().map(first_range);
        self.shortcuts.extend(firsts.map(|first| Shortcuts { last: first, recent: first }));
        self.totals.resize(problem.values.len(), 0.0);
        self.allowance = 4 * self.ranges.all.len();
        for tie in &problem.ties {
            let [input, def] = [tie.input, tie.def].map(|id| problem.operands[id].value);
            // A tie between two values of one block is seldom in any other pair's way.
            if columns.is_global(input) || columns.is_global(def) {
                coalescer.add(input, def, flow.cost(problem.values[def].block));
            } else {
                coalescer.try_join(input, def, |front, back| self.join(problem, front, back));
            }
        }
        for block in problem.blocks.ids() {
            self.add_parameters(problem, flow, block, &mut coalescer);
        }
        coalescer.run(|front, back| self.join(problem, front, back));
        coalescer.finish(&mut self.leaders);
        self.coalescer = coalescer;
        debug_assert!(
            problem.values.ids().filter(|&value| self.leader(value) == value).all(|leader| {
                self.ranges(leader).is_sorted_by(|one, next| one.end <= next.start)
            }),
            "two congruent values are live together"
        );
    }

    /// Gives back what only `compute` needs.
    pub(super) fn release_buffers(&mut self) {
        (self.shortcuts, self.coalescer, self.totals) = Default::default();
    }

    /// The edges that pass one argument make one affinity, so that at a wide join many cheap edges
    /// outweigh a dearer one.
    fn add_parameters(
        &mut self,
        problem: &Problem,
        flow: &Flow,
        block: BlockId,
        coalescer: &mut Coalescer<Value>,
    ) {
        let parameters = problem.blocks[block].parameters.iter().enumerate();
        for (position, parameter) in parameters.filter(|&(_, value)| problem.values[value].used) {
            let argument =
                |edge: EdgeId| problem.arguments[problem.edges[edge].arguments][position];
            for &edge in problem.predecessors(block) {
                let total = &mut self.totals[argument(edge)];
                if Heuristic::SumCopies.applies() {
                    *total += flow.edge_cost(edge);
                } else {
                    coalescer.add(argument(edge), parameter, flow.edge_cost(edge));
                }
            }
            for &edge in problem.predecessors(block) {
                let total = core::mem::take(&mut self.totals[argument(edge)]);
                if total > 0.0 {
                    coalescer.add(argument(edge), parameter, total);
                }
            }
        }
    }

    /// Joins two leaders' classes if it can. A value that is recomputed has no slot to share.
    fn join(&mut self, problem: &Problem, front: Value, back: Value) -> bool {
        let is_recomputed = |value| problem.recomputed.cost(value).is_some();
        if problem.values[front].class != problem.values[back].class
            || is_recomputed(front)
            || is_recomputed(back)
        {
            return false;
        }
        let is_joined = self.interleave(front, back).is_some();
        if !is_joined && self.allowance == 0 {
            problem.exceeded.note(Budget::Congruence);
        }
        is_joined
    }

    /// Merges the list of `back` into that of `front`, which begins earlier, unless they overlap.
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

    fn last_range(&mut self, leader: Value) -> RangeId {
        let last = &mut self.shortcuts[leader].last;
        while self.ranges.all[*last].next.is_some() {
            *last = self.ranges.all[*last].next;
        }
        *last
    }

    /// If the lists from `front` and `back` on are disjoint, the range that `back` would follow.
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
