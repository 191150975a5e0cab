//! Finds where labelled values are, from the demands of a finished proof.
//!
//! A demand says that a place holds a value, and the proof has shown it true. Every live value is
//! demanded of some place. So the demands give locations that are true and have no gaps, and no
//! allocator need know of labels, which therefore cannot change the code.
//!
//! The pass goes backwards, and keeps a value's place for as long as that is demanded. So at a call
//! it names the place that outlasts the call, which is what a backtrace needs:
//!
//! ```text
//!                         demands above the line     location
//! r1 -> stack0            r1: a
//! call a in r1            r1: a, stack0: a           stack0
//! stack0 -> r0            stack0: a                  stack0
//! return a in r0          r0: a                      r0
//! ```

use super::blame::location;
use super::holdings::differences;
use super::places::Place;
use super::program::{Action, Step, Time};
use super::sets::{EMPTY, Set};
use super::subject::Subject;
use super::{Proof, Proved};
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use regalloc2::{Allocation, Block, InstRange, ProgPoint};

/// A label, the points from which and up to which it is in a place, and that place.
pub(crate) type DebugLocation = (u32, ProgPoint, ProgPoint, Allocation);

/// The differences between sets that the pass may visit: for each instruction, and for any function.
/// Thousands of values that are live in every other block would have quadratically many locations.
/// Past the budget, a value has one only up to its last read within each block.
const BUDGET: (usize, usize) = (64, 1 << 18);

/// A value, by its number, is in one place from one point up to another.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Span {
    value: usize,
    from: ProgPoint,
    to: ProgPoint,
    place: Allocation,
}

struct Locator<'a> {
    subject: &'a Subject<'a>,
    proof: &'a mut Proof,
    is_labelled: Vec<bool>,
    /// The demands where the pass stands, and those among them that are for labelled values.
    demands: Set,
    held: BTreeSet<(usize, Place)>,
    /// The values whose demands have just changed.
    changed: Vec<usize>,
    /// The place of each value that has one there, and up to which point it keeps that.
    open: BTreeMap<usize, (Place, ProgPoint)>,
    spans: Vec<Span>,
    budget: usize,
}

/// `proof` is that of `subject`.
pub(super) fn locate(subject: &Subject, proof: &mut Proof) -> Proved {
    let function = subject.function;
    let mut is_labelled = alloc::vec![false; function.num_vregs()];
    for (value, ..) in function.debug_value_labels() {
        is_labelled.get_mut(value.vreg()).into_iter().for_each(|flag| *flag = true);
    }
    let budget = BUDGET.0 * function.num_insts() + BUDGET.1;
    let (held, changed, open, spans) = Default::default();
    let mut locator =
        Locator { subject, proof, is_labelled, demands: EMPTY, held, changed, open, spans, budget };
    for position in (0..function.num_blocks()).rev() {
        let (block, instructions) = locator.proof.program.graph.layout[position];
        locator.walk(block, instructions);
    }
    locator.arrive(EMPTY, ProgPoint::from_index(0));
    locator.spans.sort_unstable();
    Proved { debug_locations: label(subject, &locator.spans), is_past_budget: locator.budget == 0 }
}

impl Locator<'_> {
    fn walk(&mut self, block: Block, instructions: InstRange) {
        let program = &self.proof.program;
        let mut left =
            if program.graph.is_reachable(block) { program.steps_of(block).len() } else { 0 };
        let at_end = if self.budget > 0 { self.proof.flow.at_end[block.index()] } else { EMPTY };
        self.proof.flow.sets.open(at_end);
        let points =
            instructions.iter().flat_map(|inst| [ProgPoint::before(inst), ProgPoint::after(inst)]);
        for point in points.rev() {
            let Proof { program, flow } = &mut *self.proof;
            let steps = &program.steps_of(block)[..left];
            left = steps
                .iter()
                .rposition(|step| next_point(self.subject, step) <= point)
                .map_or(0, |last| last + 1);
            assert!(flow.undo(program, &steps[left..]).is_ok(), "it has been proved");
            let demands = flow.sets.close();
            self.arrive(demands, point.next());
        }
    }

    /// Steps back to the point before `later`, which has these `demands`.
    fn arrive(&mut self, demands: Set, later: ProgPoint) {
        self.note_changes(demands);
        while let Some(value) = self.changed.pop() {
            if let Some(&(place, to)) = self.open.get(&value) {
                if self.held.contains(&(value, place)) {
                    continue;
                }
                let place = location(self.subject, &self.proof.program, place);
                self.spans.extend(place.map(|place| Span { value, from: later, to, place }));
            }
            match self.held.range((value, 0)..(value + 1, 0)).next() {
                Some(&(_, place)) => self.open.insert(value, (place, later)),
                None => self.open.remove(&value),
            };
        }
    }

    fn note_changes(&mut self, demands: Set) {
        let Proof { program, flow } = &*self.proof;
        let before = core::mem::replace(&mut self.demands, demands);
        let steps = differences(&flow.sets, [before, demands], &mut |is_new, token, place| {
            // A location names a value's first part, and never the phantom of one that is recomputed.
            let (value, 0) = program.places.split(token) else { return };
            if self.is_labelled[value] && location(self.subject, program, place).is_some() {
                _ = if is_new {
                    self.held.insert((value, place))
                } else {
                    self.held.remove(&(value, place))
                };
                self.changed.push(value);
            }
        });
        self.budget = self.budget.saturating_sub(steps);
    }
}

/// The first point after a step. The point before an instruction follows the edits before it.
fn next_point(subject: &Subject, step: &Step) -> ProgPoint {
    ProgPoint::from_index(match (step.action, step.time) {
        (Action::Move, _) => {
            subject.output.edits[step.origin as usize].0.to_index().next_multiple_of(2)
        }
        (_, Time::Edit) => 2 * step.origin,
        _ => 2 * step.origin + 1,
    })
}

/// Cuts sorted spans to the ranges that are asked for, and those of one label apart.
fn label(subject: &Subject, spans: &[Span]) -> Vec<DebugLocation> {
    let mut locations = Vec::new();
    for &(value, from, to, label) in subject.function.debug_value_labels() {
        let (value, from, to) = (value.vreg(), ProgPoint::before(from), ProgPoint::before(to));
        let first = spans.partition_point(|span| (span.value, span.to) <= (value, from));
        let own = spans[first..].iter().take_while(|span| span.value == value && span.from < to);
        locations.extend(own.map(|span| (label, span.from.max(from), span.to.min(to), span.place)));
    }
    locations.retain(|location| location.1 < location.2);
    locations.sort_unstable();
    locations.dedup_by(|next, last| {
        if next.0 == last.0 {
            next.1 = next.1.max(last.2);
        }
        next.1 >= next.2
    });
    locations
}
