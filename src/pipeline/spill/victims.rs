//! Chooses whom to evict.
//!
//! An eviction frees a register until the value's next use, and costs a reload and perhaps a store.
//! So a victim's merit is that time over that cost. With equal costs this is Belady's rule. With
//! unequal ones the best choice is NP-hard even within a block, so this is only a greedy one.

use super::register_set::{Member, Members, RegisterSet};
use super::{FileContext, Position, Walked};
use crate::heuristics::Heuristic;
use crate::machine::members;
use crate::pipeline::analysis::next_use::{LATER, Time, distance, duration};
use crate::pipeline::problem::tuning::COPY_SHARE;
use crate::pipeline::problem::{BlockId, InstId, MEMORY_COST, Value};
use alloc::vec::Vec;

/// The instruction that the walk is at, and the ticks since the head of its block.
#[derive(Clone, Copy)]
pub(super) struct CurrentInst {
    pub block: BlockId,
    pub inst: InstId,
    pub now: Time,
}

impl CurrentInst {
    pub fn early(self) -> Position {
        Position::of(self.block, self.inst.early())
    }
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
    pub fn best_victims(
        &mut self,
        context: FileContext<'_>,
        at: CurrentInst,
        (set, walked): (&RegisterSet, &Walked),
        candidates: Members,
        count: u32,
    ) -> Members {
        let candidates = unprotected(context, at, set, candidates);
        let Some(kept) = candidates.count_ones().checked_sub(count).filter(|&kept| kept > 0) else {
            return candidates;
        };
        self.ranks.clear();
        for member in members(candidates) {
            let ticks = match set.next_use(member) {
                LATER => self.ticks_to_later_use(context, at, set[member].value),
                time => time.wrapping_sub(at.now),
            };
            let cost =
                eviction_cost(context, walked, at.block, set[member].value, set[member].is_dirty);
            let spares_copy = set[member].is_overwritten && Heuristic::OverwrittenVictims.applies();
            let saved = if spares_copy { COPY_SHARE } else { 0.0 };
            self.ranks.push(Rank::new(ticks as f32 / (cost - saved * cost.min(1.0)), member));
        }
        if count == 1 {
            return self.ranks.iter().max().map_or(0, Rank::member);
        }
        self.ranks.sort_unstable();
        self.ranks[kept as usize..].iter().map(Rank::member).sum()
    }

    fn ticks_to_later_use(
        &mut self,
        context: FileContext<'_>,
        at: CurrentInst,
        value: Value,
    ) -> Time {
        let FileContext { problem, analysis, .. } = context;
        let columns = &analysis.liveness.columns;
        if core::mem::replace(&mut self.block, at.block) != at.block {
            analysis.next_uses.at_exit(
                problem,
                &analysis.flow,
                columns,
                at.block,
                &mut self.at_exit,
            );
        }
        let urgency = self.at_exit.get(columns.of(value).index()).copied().unwrap_or(0.0);
        duration(&problem.blocks[at.block], &problem.tuning) - at.now + distance(urgency)
    }
}

/// What evicting a value in `block` costs, where its reload is 1.
pub(super) fn eviction_cost(
    context: FileContext<'_>,
    walked: &Walked,
    block: BlockId,
    value: Value,
    is_dirty: bool,
) -> f32 {
    let FileContext { problem, analysis, .. } = context;
    match problem.recomputed.cost(value) {
        Some(cost) => f32::from(cost) / f32::from(MEMORY_COST),
        None if is_dirty && Heuristic::CleanVictims.applies() => {
            let cost = analysis.flow.cost(block);
            1.0 + problem.tuning.store_weight * store_cost(context, walked, value, cost) / cost
        }
        None => 1.0,
    }
}

/// What one more store of a value adds, at a place where an edit has this `cost`. One store at the
/// definition serves all evictions, so together they never cost more than that.
pub(super) fn store_cost(
    context: FileContext<'_>,
    walked: &Walked,
    value: Value,
    cost: f32,
) -> f32 {
    let at_definition = context.analysis.flow.cost(context.problem.values[value].block);
    let unpaid = (at_definition - walked.eviction_costs[value]).max(0.0);
    if unpaid < cost && Heuristic::SharedStores.applies() { unpaid } else { cost }
}

/// The candidates that a policy does not protect, if there is a policy and there are any.
fn unprotected(
    context: FileContext<'_>,
    at: CurrentInst,
    set: &RegisterSet,
    candidates: Members,
) -> Members {
    let Some(policy) = context.policy else { return candidates };
    let may_go = |&member: &Member| !policy.protects(set[member].value, at.inst);
    match members(candidates).filter(may_go).map(|member| 1 << member).sum() {
        0 => candidates,
        unprotected => unprotected,
    }
}
