//! Packs slots into the frame, by a linear scan that also fills holes.
//!
//! The frame is a row of logical slots, of which a value of any class may take any aligned run.
//! Needs come in order of their beginnings.

use crate::Error;
use crate::index::Run;
use crate::pipeline::problem::InstId;
use alloc::collections::{BTreeMap, BinaryHeap};
use alloc::vec::Vec;
use core::cmp::Reverse;

/// What a `SpillSlot` can name.
const MAX_SLOTS: u32 = 1 << 24;
/// The logical slots that are searched one by one. Beyond them a run is reused only at its own size.
const SEARCHED: usize = 128;

/// A bit for each of 128 equal stretches of the function. Of 256 instructions, those from 3 to 6 set
/// bits 1 to 3.
#[derive(Clone, Copy, Default)]
pub(super) struct Footprint(u128);

impl Footprint {
    /// Stretches for each instruction, with 32 bits below the point.
    pub fn scale(insts: usize) -> u64 {
        (u64::from(u128::BITS) << 32) / insts as u64
    }
}

/// When something is in use: within some instructions, and there only in some stretches.
#[derive(Clone, Copy)]
pub(super) struct Need {
    pub insts: Run<InstId>,
    footprint: Footprint,
}

impl Need {
    pub const NOWHERE: Self =
        Self { insts: Run { start: InstId::NONE, end: InstId::new(0) }, footprint: Footprint(0) };

    #[inline]
    pub fn add(&mut self, insts: Run<InstId>, scale: u64) {
        let [first, last] =
            [insts.start, insts.last()].map(|inst| ((inst.index() as u64 * scale) >> 32) as u32);
        self.merge(&Self {
            insts,
            footprint: Footprint((u128::MAX << first) & (u128::MAX >> (u128::BITS - 1 - last))),
        });
    }

    #[inline]
    fn merge(&mut self, other: &Self) {
        self.insts =
            Run::new(self.insts.start.min(other.insts.start), self.insts.end.max(other.insts.end));
        self.footprint.0 |= other.footprint.0;
    }

    #[inline]
    fn admits(&self, later: &Self) -> bool {
        self.insts.end <= later.insts.start || self.footprint.0 & later.footprint.0 == 0
    }
}

#[derive(Default)]
pub(super) struct Frame {
    /// Where it begins, which is aligned for every class.
    base: u32,
    size: u32,
    /// All the needs that each of the first logical slots serves.
    searched: Vec<Need>,
    /// By size, the runs beyond those, after the instruction from which each is free.
    queues: BTreeMap<u32, BinaryHeap<Reverse<(InstId, u32)>>>,
}

impl Frame {
    pub fn reset(&mut self, base: u32) {
        (self.base, self.size) = (base, 0);
        self.searched.clear();
        self.queues.clear();
    }

    pub fn has_unsearched_slots(&self) -> bool {
        !self.queues.is_empty()
    }

    pub fn size(&self) -> usize {
        self.base as usize + self.size as usize
    }

    /// Returns the first of `size` logical slots that can serve a need.
    pub fn place(&mut self, need: &Need, size: u32) -> Result<u32, Error> {
        let first = self.search(need, size as usize).unwrap_or_else(|| self.dequeue(need, size));
        self.size = self.size.max(first.saturating_add(size));
        if self.size() >= MAX_SLOTS as usize {
            return Err(Error::too_large(format_args!(
                "the function needs {MAX_SLOTS} spill slots or more"
            )));
        }
        Ok(self.base + first)
    }

    fn search(&mut self, need: &Need, size: usize) -> Option<u32> {
        let mut first = 0;
        // Each turn moves on to the next free slot, and then past the run if it is not all free.
        while let Some(rest) = self.searched.get(first..) {
            first += rest.iter().position(|taken| taken.admits(need)).unwrap_or(rest.len());
            first = first.next_multiple_of(size);
            if self.searched.iter().skip(first).take(size).all(|taken| taken.admits(need)) {
                break;
            }
            first += size;
        }
        // Once a run lies beyond the searched slots, those cannot grow.
        if first + size > if self.queues.is_empty() { SEARCHED } else { self.searched.len() } {
            return None;
        }
        self.searched.resize(self.searched.len().max(first + size), Need::NOWHERE);
        self.searched[first..][..size].iter_mut().for_each(|taken| taken.merge(need));
        Some(first as u32)
    }

    fn dequeue(&mut self, need: &Need, size: u32) -> u32 {
        let queue = self.queues.entry(size).or_default();
        let free = queue.peek().copied().filter(|Reverse((end, _))| *end <= need.insts.start);
        let first = match free.and_then(|_| queue.pop()) {
            Some(Reverse((_, first))) => first,
            None => self.size.checked_next_multiple_of(size).unwrap_or(u32::MAX),
        };
        queue.push(Reverse((need.insts.end, first)));
        first
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn need(stretches: &[(usize, usize)]) -> Need {
        let mut need = Need::NOWHERE;
        for &(start, end) in stretches {
            need.add(Run::new(InstId::new(start), InstId::new(end)), Footprint::scale(100));
        }
        need
    }

    #[test]
    fn a_wide_value_takes_the_slots_that_two_narrow_ones_have_left() {
        let mut frame = Frame::default();
        let needs = [(need(&[(0, 10)]), 1), (need(&[(5, 20)]), 1), (need(&[(20, 30)]), 2)];
        assert_eq!(needs.map(|(need, size)| frame.place(&need, size).unwrap()), [0, 1, 0]);
        assert_eq!(frame.size(), 2);
    }

    #[test]
    fn a_need_fills_a_hole_only_if_it_fits_there() {
        let mut frame = Frame::default();
        let needs = [need(&[(0, 10), (50, 60)]), need(&[(20, 30)]), need(&[(40, 51)])];
        assert_eq!(needs.map(|need| frame.place(&need, 1).unwrap()), [0, 0, 1]);
    }
}
