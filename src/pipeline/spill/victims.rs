//! Chooses whom to evict.
//!
//! An eviction frees a register until the value's next use, and costs a reload and perhaps a store.
//! So a victim's merit is that time over that cost. With equal costs this is Belady's rule.

use super::register_set::{Member, Members, RegisterSet};
use super::{Input, Walked};
use crate::machine::members;
use crate::pipeline::analysis::next_use::{LATER, Time, distance, duration};
use crate::pipeline::problem::{BlockId, InstId, MEMORY_COST, Value};
use alloc::vec::Vec;

/// If a victim's last use overwrote it, its segment ends there, and the copy that kept it alive is
/// saved. That pays for the reload by count, and for this share of it in time.
const COPY_SHARE: f32 = 0.75;

/// Where the walk is.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub block: BlockId,
    pub inst: InstId,
    pub now: Time,
}

/// A member and its merit as a victim, in one integer that sorts by merit. The bits of a positive
/// float sort as the float does.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Rank(u64);

impl Rank {
    fn new(merit: f32, member: Member) -> Self {
        Self(u64::from(merit.to_bits()) << 8 | u64::from(member))
    }

    fn member(&self) -> Members {
        1 << (self.0 as Member)
    }
}

#[derive(Default)]
pub(super) struct Ranking {
    /// The urgencies at the end of this block. Most blocks evict nothing, and never need them.
    block: BlockId,
    at_exit: Vec<f32>,
    ranks: Vec<Rank>,
}

impl Ranking {
    pub fn reset(&mut self) {
        self.block = BlockId::NONE;
    }

    /// The `count` best victims. Under a policy there may be fewer: ask again if they do not suffice.
    #[inline]
    pub fn furthest(
        &mut self,
        input: Input<'_>,
        moment: Moment,
        (set, walked): (&RegisterSet, &Walked),
        candidates: Members,
        count: u32,
    ) -> Members {
        let candidates = unprotected(input, moment, set, candidates);
        let Some(kept) = candidates.count_ones().checked_sub(count).filter(|&kept| kept > 0) else {
            return candidates;
        };
        self.ranks.clear();
        for member in members(candidates) {
            let ticks = match set.next_uses[usize::from(member)] {
                LATER => self.ticks_to_later_use(input, moment, set[member].value),
                time => time.wrapping_sub(moment.now),
            };
            let cost =
                eviction_cost(input, walked, moment.block, set[member].value, set[member].is_dirty);
            let saved = if set[member].is_overwritten { COPY_SHARE } else { 0.0 };
            self.ranks.push(Rank::new(ticks as f32 / (cost - saved * cost.min(1.0)), member));
        }
        if count == 1 {
            return self.ranks.iter().max().map_or(0, Rank::member);
        }
        self.ranks.sort_unstable();
        self.ranks[kept as usize..].iter().map(Rank::member).sum()
    }

    #[inline]
    fn ticks_to_later_use(&mut self, input: Input<'_>, moment: Moment, value: Value) -> Time {
        let Input { problem, analysis, .. } = input;
        let columns = &analysis.liveness.columns;
        if core::mem::replace(&mut self.block, moment.block) != moment.block {
            analysis.next_uses.at_exit(
                problem,
                &analysis.flow,
                columns,
                moment.block,
                &mut self.at_exit,
            );
        }
        let urgency = self.at_exit.get(columns.of(value).index()).copied().unwrap_or(0.0);
        duration(&problem.blocks[moment.block], &problem.tuning) - moment.now + distance(urgency)
    }
}

/// What evicting a value in `block` costs, where its reload is 1.
#[inline]
pub(super) fn eviction_cost(
    input: Input<'_>,
    walked: &Walked,
    block: BlockId,
    value: Value,
    is_dirty: bool,
) -> f32 {
    let Input { problem, analysis, .. } = input;
    match problem.recomputed.cost(value) {
        Some(cost) => f32::from(cost) / f32::from(MEMORY_COST),
        None if is_dirty => {
            let cost = analysis.flow.cost(block);
            1.0 + problem.tuning.store_weight * store_cost(input, walked, value, cost) / cost
        }
        None => 1.0,
    }
}

/// What one more store of a value adds, at a place where an edit has this `cost`. One store at the
/// definition serves all evictions, so together they never cost more than that.
#[inline]
pub(super) fn store_cost(input: Input<'_>, walked: &Walked, value: Value, cost: f32) -> f32 {
    let at_definition = input.analysis.flow.cost(input.problem.values[value].block);
    (at_definition - walked.eviction_costs[value]).max(0.0).min(cost)
}

/// The candidates that a policy does not protect, if there is a policy and there are any.
#[inline]
fn unprotected(
    input: Input<'_>,
    moment: Moment,
    set: &RegisterSet,
    candidates: Members,
) -> Members {
    let Some(policy) = input.policy else { return candidates };
    let may_go = |&member: &Member| !policy.protects(set[member].value, moment.inst);
    match members(candidates).filter(may_go).map(|member| 1 << member).sum() {
        0 => candidates,
        unprotected => unprotected,
    }
}
