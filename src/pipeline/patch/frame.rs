//! Packs slots into the frame, by a linear scan that also fills holes.
//!
//! The frame is a row of logical slots, of which a value of any class may take any aligned run.
//! Requests come in order of their beginnings, and each takes the lowest run that is free in all of
//! its ranges. A logical slot that is in use at a request's beginning waits in a heap until that range
//! ends, so the search meets only those that are idle or in a hole.
//!
//! ```text
//! instruction   0    10   20   30   40   50
//! slot 0        aaaaa     bbbbb          aaaaa
//! slot 1                            cccccccc      free at its beginning, but a comes back
//! ```
//!
//! Many holes that never fit would make the search quadratic. Past a budget, a slot that has failed
//! waits too, until the range that was in the way has ended. The frame may then be larger.

use crate::index::Run;
use crate::pipeline::problem::InstId;
use alloc::collections::BinaryHeap;
use alloc::vec::Vec;
use core::cmp::Reverse;

/// The comparisons that each range of a request adds to a common allowance.
const STEPS_PER_RANGE: usize = 128;
/// A slot with more ranges ahead of it takes no others, since each insertion shifts them.
const MOST_RANGES_AHEAD: usize = 4096;

type Range = Run<InstId>;

#[derive(Default)]
pub(super) struct Frame {
    /// The ranges in which each logical slot is in use, the last first. Those past `size` are spare
    /// buffers.
    ranges: Vec<Vec<Range>>,
    size: usize,
    /// Each slot is in one of these: to be tried, or to be left alone until some instruction.
    candidates: BinaryHeap<Reverse<usize>>,
    waiting: BinaryHeap<Reverse<(InstId, usize)>>,
    /// The candidates that have failed for the present request.
    failed: Vec<Reverse<usize>>,
    steps: usize,
    pub is_past_budget: bool,
}

impl Frame {
    pub fn reset(&mut self) {
        self.ranges[..self.size].iter_mut().for_each(Vec::clear);
        self.candidates.clear();
        self.waiting.clear();
        (self.size, self.steps, self.is_past_budget) = (0, 0, false);
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// Returns the first of `size` logical slots that now serve a request, whose ranges are in order.
    pub fn place(&mut self, request: &[Range], size: usize) -> usize {
        while let Some(&Reverse((until, slot))) = self.waiting.peek()
            && until <= request[0].start
        {
            self.waiting.pop();
            self.candidates.push(Reverse(slot));
        }
        self.steps += STEPS_PER_RANGE * request.len();
        let first = self.search(request, size).unwrap_or(self.size.next_multiple_of(size));
        self.candidates.extend(self.failed.drain(..));
        self.grow(first + size);
        for ranges in &mut self.ranges[first..first + size] {
            for range in request.iter().rev() {
                ranges.insert(ranges.partition_point(|other| other.start > range.start), *range);
            }
        }
        first
    }

    fn search(&mut self, request: &[Range], size: usize) -> Option<usize> {
        loop {
            let Reverse(slot) = self.candidates.pop()?;
            if let Some(until) = self.busy_until(slot, request[0].start) {
                self.waiting.push(Reverse((until, slot)));
                continue;
            }
            let first = slot / size * size;
            let mut run = first..self.size.min(first + size);
            let Some(obstacle) = run.find_map(|slot| self.find_obstacle(slot, request)) else {
                self.waiting.push(Reverse((request[0].end, slot)));
                return Some(first);
            };
            if self.steps > 0 {
                self.failed.push(Reverse(slot));
            } else {
                self.is_past_budget = true;
                self.waiting.push(Reverse((obstacle.end, slot)));
            }
        }
    }

    /// Forgets a slot's past, and tells until when it can take no request.
    fn busy_until(&mut self, slot: usize, now: InstId) -> Option<InstId> {
        let ranges = &mut self.ranges[slot];
        while ranges.pop_if(|range| range.end <= now).is_some() {}
        if ranges.len() > MOST_RANGES_AHEAD {
            self.is_past_budget = true;
            return Some(ranges[MOST_RANGES_AHEAD / 2].end);
        }
        ranges.last().filter(|next| next.start <= now).map(|next| next.end)
    }

    /// A range of the slot that overlaps one of the request.
    fn find_obstacle(&mut self, slot: usize, request: &[Range]) -> Option<Range> {
        let mut ahead = &self.ranges[slot][..];
        for range in request {
            self.steps = self.steps.saturating_sub(1);
            ahead = &ahead[..ahead.partition_point(|other| other.end > range.start)];
            let next = *ahead.last()?;
            if next.start < range.end {
                return Some(next);
            }
        }
        None
    }

    fn grow(&mut self, size: usize) {
        self.candidates.extend((self.size..size).map(Reverse));
        self.size = self.size.max(size);
        self.ranges.resize_with(self.ranges.len().max(size), Vec::new);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(ranges: &[(usize, usize)]) -> Vec<Range> {
        ranges.iter().map(|&(start, end)| Run::new(InstId::new(start), InstId::new(end))).collect()
    }

    #[test]
    fn a_wide_value_takes_the_slots_that_two_narrow_ones_have_left() {
        let mut frame = Frame::default();
        let requests = [((0, 10), 1), ((5, 20), 1), ((20, 30), 2)];
        assert_eq!(requests.map(|(range, size)| frame.place(&request(&[range]), size)), [0, 1, 0]);
        assert_eq!(frame.size(), 2);
    }

    #[test]
    fn a_request_fills_a_hole_only_if_it_fits_there() {
        let mut frame = Frame::default();
        let requests = [&[(0, 10), (50, 60)][..], &[(20, 30)], &[(40, 51)]];
        assert_eq!(requests.map(|ranges| frame.place(&request(ranges), 1)), [0, 0, 1]);
    }

    /// Each request has a second range far ahead, which no other meets.
    #[test]
    fn past_its_budget_the_frame_grows_slowly() {
        let mut frame = Frame::default();
        for at in 0..3 * MOST_RANGES_AHEAD {
            frame.place(&request(&[(at, at + 1), (100_000 + at, 100_001 + at)]), 1);
            assert_eq!(frame.is_past_budget, at > MOST_RANGES_AHEAD);
        }
        assert_eq!(frame.size(), 3);
    }
}
