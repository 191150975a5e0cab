//! Puts the webs in the order in which they choose their registers.
//!
//! A web that chooses late may have to be split, and the moves then cost as much as the blocks that
//! it passes. So the webs of hot code go first. Those of like cost go in the order of the code,
//! which leaves the fewest gaps. Most webs lie in one block and have no hint. Those are *plain*:
//! any register will do for them, so they are left to the scan.

use super::{Input, Webs};
use crate::pipeline::analysis::magnitude;
use crate::pipeline::spill::{Origin, Position, SegmentId};
use alloc::vec::Vec;

/// A web, in one integer that sorts as described above.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank(u64);

impl Rank {
    fn new(cost: f32, web: SegmentId) -> Self {
        Self(u64::from(!magnitude(cost)) << 32 | web.index() as u64)
    }
}

/// Every web that needs a register.
#[derive(Default)]
pub(crate) struct Queue {
    ranked: Vec<Rank>,
    /// Each with where it ends.
    pub plain: Vec<(SegmentId, Position)>,
}

impl Queue {
    pub fn ranked(&self) -> impl Iterator<Item = SegmentId> {
        self.ranked.iter().map(|rank| SegmentId::new(rank.0 as u32 as usize))
    }

    pub fn all(&self) -> impl Iterator<Item = SegmentId> {
        self.ranked().chain(self.plain.iter().map(|plain| plain.0))
    }

    pub(super) fn compute(
        &mut self,
        Input { problem, analysis, residence, file }: Input<'_>,
        webs: &Webs,
    ) {
        let (all, ranges) =
            (residence.files[usize::from(file)].segments, &residence.ranges[usize::from(file)]);
        self.ranked.clear();
        self.plain.clear();
        for web in all
            .iter()
            .zip(&webs.leaders[all])
            .filter(|(id, leader)| id == *leader)
            .map(|pair| pair.0)
        {
            let home = residence.segments[web].block;
            let (mut last, mut has_holes, mut needs_register) = (Position::new(0), false, false);
            for id in webs.segments(web) {
                let range = ranges.first(id);
                needs_register |= range.start < range.end;
                has_holes |= range.next.is_some();
                last = last.max(range.end);
            }
            let is_global = has_holes
                || last >= Position::end(problem, home)
                || residence.segments[web].origin == Origin::Join;
            if !needs_register && !has_holes {
                continue;
            } else if !is_global && webs.hints(web).next().is_none() {
                self.plain.push((web, last));
                continue;
            }
            // A web that passes through a loop has a segment that begins at its header.
            let costs =
                webs.segments(web).map(|id| analysis.flow.cost(residence.segments[id].block));
            self.ranked.push(Rank::new(costs.fold(0.0, f32::max), web));
        }
        self.ranked.sort_unstable();
    }
}
