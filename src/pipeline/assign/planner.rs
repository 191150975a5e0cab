//! The default planner: gives each web, in their order, a register that is free wherever the web is.
//! It leaves the plain ones to the scan, which knows best what is free when it gets there.

use super::draft::Draft;
use super::split::Splitter;
use super::tally::Tally;
use super::{Plan, latch};
use crate::heuristics::Heuristic;
use crate::index::Run;
use crate::machine::{NO_REGISTER, Register, bit};
use crate::pipeline::merge::{Hint, Input, Webs};
use crate::pipeline::spill::{Position, SegmentId};

/// A split must leave less than this share of the cost, so that rounding never decides for one.
const GAIN: f32 = 0.99;
/// Looking for a split takes time for each block of the web. So it is done only for a move that runs
/// on about every call of the function, and in a web short enough for one move to matter.
const WORTH_SPLITTING: f32 = 1.0;
const LONGEST_SPLIT: usize = 400;

#[derive(Default)]
pub(crate) struct Planner {
    tally: Tally,
    splitter: Splitter,
}

impl Planner {
    /// Adds one file's webs to `plan`.
    pub fn run(&mut self, input: Input<'_>, webs: &Webs, plan: &mut Plan) {
        let Self { tally, splitter } = self;
        let mut occupancy = core::mem::take(&mut plan.occupancy[usize::from(input.file)]);
        occupancy.reset(input.problem, input.file);
        let mut draft = Draft { input, webs, plan, occupancy: &mut occupancy };
        if input.problem.machine.aliased {
            // A segment's class depends on the block there, which only the splitter minds.
            for web in webs.order.all() {
                splitter.propose(&draft, web);
                splitter.commit(&mut draft);
            }
        } else {
            for web in webs.order.ranked() {
                draft.with_shared_registers(web, |draft| place(draft, tally, splitter, web));
            }
            if Heuristic::Latch.applies() {
                latch::copy_early(&mut draft);
            }
            plan.ends.resize(input.residence.segments.len(), Position::NONE);
            webs.order.plain.iter().for_each(|&(web, end)| plan.ends[web] = end);
        }
        plan.relocations.sort_unstable();
        plan.occupancy[usize::from(input.file)] = occupancy;
    }
}

#[inline]
fn place(draft: &mut Draft<'_>, tally: &mut Tally, splitter: &mut Splitter, web: SegmentId) {
    tally.clear();
    draft.webs.hints(web).for_each(|hint| tally.add(draft.hinted_register(hint), hint.weight));
    let ranges = draft.webs.segments(web).flat_map(|segment| draft.ranges(segment));
    // Most webs have one register in their hints, and can have it.
    if let Some(register) = tally.sole()
        && ranges.clone().all(|range| draft.occupancy.is_free(range, register))
    {
        return give(draft, web, register);
    }
    let openings = draft.occupancy.free(ranges);
    // Other webs may still want the registers that hints name.
    let register =
        tally.heaviest(openings).unwrap_or_else(|| draft.choose(openings, draft.webs.hinted));
    let missed = tally.weight_besides(register);
    if register == NO_REGISTER {
        if !Heuristic::SplitWhenFull.applies() {
            return;
        }
        splitter.propose(draft, web);
        splitter.commit(draft);
    } else if missed >= WORTH_SPLITTING
        && may_gain_by_splitting(draft, web, register)
        && Heuristic::SplitForHints.applies()
        && splitter.propose(draft, web) < GAIN * missed
    {
        splitter.commit(draft);
    } else {
        give(draft, web, register);
    }
}

/// Whether some hint that `register` misses could be met up to a border of its block. If none can,
/// splitting would only shift each move within its block.
fn may_gain_by_splitting(draft: &Draft<'_>, web: SegmentId, register: Register) -> bool {
    let Input { problem, .. } = draft.input;
    let ranges = || draft.webs.segments(web).flat_map(|segment| draft.ranges(segment));
    let mut missed = draft.webs.hints(web).filter(|hint| {
        hint.weight >= WORTH_SPLITTING
            && ![register, NO_REGISTER].contains(&draft.hinted_register(hint))
    });
    let could_be_met = |hint: &Hint| {
        let block = hint.position.block(problem);
        let (head, end) = (Position::head(problem, block), Position::end(problem, block));
        let is_free = |range| {
            draft.occupancy.free(core::iter::once(range)) & bit(draft.hinted_register(hint)) != 0
        };
        is_free(Run::new(hint.position, end))
            && ranges().any(|range| range.start < end && end <= range.end)
            || is_free(Run::new(head, hint.position.next().min(end)))
                && ranges().any(|range| range.start <= head && head < range.end)
    };
    let length = || ranges().map(Run::len).sum::<usize>();
    missed.clone().next().is_some() && length() <= LONGEST_SPLIT && missed.any(could_be_met)
}

#[inline]
fn give(draft: &mut Draft<'_>, web: SegmentId, register: Register) {
    let Input { residence, file, .. } = draft.input;
    for segment in
        draft.webs.segments(web).filter(|&segment| residence.needs_register(file, segment))
    {
        draft.ranges(segment).for_each(|range| draft.take(range, register));
        draft.plan.registers[segment] = register;
    }
}
