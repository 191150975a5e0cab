//! Furthest-First and Clean-First, which evict one variable whenever no register is empty.

use super::sequence::{Evictions, RangeId, Sequence, VariableId};
use crate::index::Table;
use alloc::vec::Vec;

/// FF evicts the variable whose next reference is furthest, and among those a clean one.
pub(super) fn furthest_first(sequence: &Sequence) -> Evictions {
    evict_by(sequence, |next, is_clean| (next, is_clean))
}

/// CF evicts a clean variable, and among those the one whose next reference is furthest.
pub(super) fn clean_first(sequence: &Sequence) -> Evictions {
    evict_by(sequence, |next, is_clean| (is_clean, next))
}

/// The victim has the highest `rank`, given its next reference and whether it is clean.
fn evict_by<R: Ord>(sequence: &Sequence, rank: impl Fn(usize, bool) -> R) -> Evictions {
    let ranges = &sequence.ranges;
    let mut evictions = sequence.evicting(|_| false);
    let mut is_clean: Table<VariableId, bool> = Table::default();
    is_clean.extend(sequence.variables.iter().map(|variable| variable.store == 0));
    let mut waiting = ranges.ids().peekable();
    let mut held: Vec<RangeId> = Vec::new();
    for (index, step) in sequence.steps.iter().enumerate() {
        held.retain(|&range| ranges[range].steps.end > index);
        while let Some(range) = waiting.next_if(|&range| ranges[range].steps.start == index) {
            held.push(range);
        }
        if held.len() <= step.spare as usize {
            continue;
        }
        held.sort_by_key(|&range| {
            let range = &ranges[range];
            rank(if range.reloads { range.steps.end } else { usize::MAX }, is_clean[range.variable])
        });
        for victim in held.drain(step.spare as usize..) {
            evictions[victim] = Some(index);
            is_clean[ranges[victim].variable] = true;
        }
    }
    evictions
}
