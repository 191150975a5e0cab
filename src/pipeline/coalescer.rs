//! The coalescer: gathers items into *classes* that can share a place, so that the copies between
//! them are needless.
//!
//! An *affinity* is a copy between two items. The costliest goes first, and joins their classes if
//! the caller allows that. The method is greedy and never parts a class again, so a costly copy may
//! shut out several cheaper ones that together cost more.
//!
//! | items | two classes may join if | a class is |
//! |---|---|---|
//! | values | they are never live together | a congruence class, with one slot |
//! | segments | their values are congruent | a web, which should have one register |
//! | fragments of a web | some register is free for both | a part of it, which has one |

use crate::index::{Id, Run, Table};
use alloc::vec::Vec;
use core::cmp::Reverse;

/// A copy that is needless if its two ends share a place.
#[derive(Clone, Copy)]
struct Affinity<I> {
    ends: [I; 2],
    /// The higher goes first, and of equal ones the first to be added.
    priority: f32,
}

pub(crate) struct Coalescer<I> {
    /// A forest, with a tree for each class. Its root is the class's first item, the *leader*.
    parents: Table<I, I>,
    affinities: Vec<Affinity<I>>,
}

impl<I> Default for Coalescer<I> {
    fn default() -> Self {
        Self { parents: Table::default(), affinities: Vec::new() }
    }
}

impl<I: Id + Ord> Coalescer<I> {
    /// Makes each of the items a class of its own. Earlier items must have been reset before.
    pub fn reset(&mut self, items: Run<I>) {
        self.parents.truncate(items.start.to_usize());
        self.parents.extend(items.iter());
        self.affinities.clear();
    }

    pub fn add(&mut self, one: I, other: I, priority: f32) {
        self.affinities.push(Affinity { ends: [one, other], priority });
    }

    /// Tries every affinity. `may_join` gets two leaders in order, and if it says yes, must have made
    /// the first stand for both.
    pub fn run(&mut self, mut may_join: impl FnMut(I, I) -> bool) {
        // The bits of a positive float sort as the float does.
        self.affinities.sort_by_key(|affinity| Reverse(affinity.priority.to_bits()));
        for position in 0..self.affinities.len() {
            let [one, other] = self.affinities[position].ends;
            self.try_join(one, other, &mut may_join);
        }
    }

    /// Tries one affinity at once, for a caller that knows the order not to matter.
    pub fn try_join(&mut self, one: I, other: I, may_join: impl FnOnce(I, I) -> bool) {
        let (one, other) = (self.find_leader(one), self.find_leader(other));
        let (front, back) = (one.min(other), one.max(other));
        if front != back && may_join(front, back) {
            self.parents[back] = front;
        }
    }

    pub fn find_leader(&mut self, item: I) -> I {
        self.parents.find_root(item)
    }

    /// Hands over each item's leader.
    pub fn finish(&mut self, leaders: &mut Table<I, I>) {
        // A parent comes before its child, so it has its leader already.
        for item in self.parents.ids() {
            self.parents[item] = self.parents[self.parents[item]];
        }
        core::mem::swap(&mut self.parents, leaders);
    }
}
