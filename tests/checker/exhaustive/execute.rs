//! Runs a tiny function along all its paths. It shares no code and no method with the verifier.
//!
//! Each def makes a new number, which goes into its place and stands for its value. Up to the
//! choice of those numbers there are finitely many states, and the search visits every one.

use super::function::{Access, Constraint, PLACES, SLOT, Statement, Tiny, VALUES};
use std::collections::BTreeSet;

/// Garbage, and a value that is not defined yet.
const UNKNOWN: u8 = 0;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct State {
    places: [u8; PLACES],
    values: [u8; VALUES],
}

impl State {
    fn holds(&self, access: &Access) -> bool {
        self.places[access.place] != UNKNOWN
            && self.places[access.place] == self.values[access.value]
    }

    fn define(&mut self, access: &Access) {
        let fresh = self.places.iter().chain(&self.values).max().unwrap() + 1;
        (self.places[access.place], self.values[access.value]) = (fresh, fresh);
    }

    /// Renumbers in the order of appearance.
    fn normalised(mut self) -> Self {
        let mut seen = vec![UNKNOWN];
        for number in self.places.iter_mut().chain(&mut self.values) {
            if !seen.contains(number) {
                seen.push(*number);
            }
            *number = seen.iter().position(|seen| seen == number).unwrap() as u8;
        }
        self
    }
}

pub fn runs_right(Tiny(blocks): &Tiny) -> bool {
    let (mut pending, mut seen) = (vec![(0, State::default())], BTreeSet::new());
    while let Some((block, mut state)) = pending.pop() {
        for statement in &blocks[block].statements {
            match statement {
                &Statement::Move { from, to } => state.places[to] = state.places[from],
                Statement::Instruction(operands, clobbers) => {
                    let instruction = Instruction { operands, clobbers };
                    let Some(after) = instruction.run(state) else { return false };
                    state = after;
                }
            }
        }
        for (target, arguments) in &blocks[block].edges {
            let mut next = state;
            for (&parameter, &argument) in blocks[*target].parameters.iter().zip(arguments) {
                next.values[parameter] = state.values[argument];
            }
            if seen.insert((*target, next.normalised())) {
                pending.push((*target, next.normalised()));
            }
        }
    }
    true
}

/// Its events are its operands, by their indices, and after those the clobbering.
struct Instruction<'a> {
    operands: &'a [Access],
    clobbers: &'a [usize],
}

impl Instruction<'_> {
    fn run(&self, state: State) -> Option<State> {
        let is_met = |access: &Access| match access.constraint {
            Constraint::Any => true,
            Constraint::Fixed => access.place == 0,
            Constraint::Tied(input) => {
                access.place != SLOT && access.place == self.operands[input].place
            }
        };
        self.operands.iter().all(is_met).then(|| self.finish(state, 0))?
    }

    /// Runs the events that are not in the set `done`, in every order that the contract allows.
    /// All must work, and leave each def in its place.
    fn finish(&self, state: State, done: u32) -> Option<State> {
        let waiting = || (0..=self.operands.len()).filter(|event| done >> event & 1 == 0);
        let mut result = None;
        for event in waiting().filter(|&event| !waiting().any(|first| self.precedes(first, event)))
        {
            let mut next = state;
            match self.operands.get(event) {
                None => self.clobbers.iter().for_each(|&place| next.places[place] = UNKNOWN),
                Some(def) if def.is_def => next.define(def),
                Some(read) => next.holds(read).then_some(())?,
            }
            result = Some(self.finish(next, done | 1 << event)?);
        }
        let are_in_place =
            || self.operands.iter().all(|access| !access.is_def || state.holds(access));
        result.or_else(|| are_in_place().then_some(state))
    }

    /// Whether the contract promises that one event, a read, comes before another, a write.
    fn precedes(&self, read: usize, write: usize) -> bool {
        let Some(read) = self.operands.get(read).filter(|read| !read.is_def && !read.is_late)
        else {
            return false;
        };
        let mut tied_values = self.operands.iter().filter_map(|access| match access.constraint {
            Constraint::Tied(input) => Some(self.operands[input].value),
            _ => None,
        });
        let (has_tie, is_tied) =
            (tied_values.clone().count() > 0, tied_values.any(|value| value == read.value));
        // Beside a tie, the other inputs may be read at any time, unless they are fixed.
        let is_early = !has_tie || is_tied || read.constraint == Constraint::Fixed;
        match self.operands.get(write) {
            None => is_early,
            Some(Access { is_def: false, .. }) => false,
            Some(Access { constraint: Constraint::Tied(_), .. }) => is_tied,
            Some(def) => is_early && def.is_late,
        }
    }
}
