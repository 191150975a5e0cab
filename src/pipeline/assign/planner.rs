//! The default planner: gives each web, in their order, a register that is free wherever the web is.

use super::Plan;
use super::draft::Draft;
use super::occupancy::Occupancy;
use super::split::Splitter;
use super::tally::Tally;
use crate::index::Run;
use crate::machine::{NO_REGISTER, Register, Units, bit};
use crate::pipeline::merge::{Hint, Input, Kind, Webs};
use crate::pipeline::spill::{Position, SegmentId};

/// Up to this many openings count as scarce.
const SCARCE: u32 = 4;
/// A split must leave less than this share of the cost, so that rounding never decides for one.
const GAIN: f32 = 0.99;
/// Looking for a split takes time, so it is done only for a hint of this weight, and in a web of at
/// most this many positions.
const WORTH_SPLITTING: f32 = 1.0;
const LONGEST_SPLIT: usize = 400;

#[derive(Default)]
pub(crate) struct Planner {
    occupancy: Occupancy,
    tally: Tally,
    splitter: Splitter,
}

impl Planner {
    /// Adds one file's webs to `plan`.
    pub fn run(&mut self, input: Input<'_>, webs: &Webs, plan: &mut Plan) {
        let Self { occupancy, tally, splitter } = self;
        occupancy.reset(input.problem, input.file);
        let mut draft = Draft { input, webs, plan, occupancy };
        for &(web, kind) in &webs.order.webs {
            if input.problem.machine.aliased {
                // A segment's class depends on the block there, which only the splitter minds.
                splitter.propose(&draft, web);
                splitter.commit(&mut draft);
            } else {
                draft.with_shared_registers(web, |draft| place(draft, tally, splitter, web, kind));
            }
        }
        plan.relocations.sort_unstable();
    }
}

#[inline]
fn place(
    draft: &mut Draft<'_>,
    tally: &mut Tally,
    splitter: &mut Splitter,
    web: SegmentId,
    kind: Kind,
) {
    let Input { problem, file, .. } = draft.input;
    let (mut openings, mut end) =
        (problem.machine.files[usize::from(file)].allocatable, Position::new(0));
    for segment in draft.webs.segments(web) {
        for range in draft.ranges(segment) {
            (openings, end) = (openings & !draft.occupancy.taken(range), end.max(range.end));
        }
    }
    tally.clear();
    draft.webs.hints(web).for_each(|hint| tally.add(draft.hinted_register(hint), hint.weight));
    let register = tally.heaviest(openings).unwrap_or_else(|| match kind {
        Kind::Local => draft.choose(best_fits(draft, openings, end), 0),
        // Other webs may still want the registers that hints name.
        _ => draft.choose(openings, draft.webs.hinted),
    });
    if register == NO_REGISTER {
        splitter.propose(draft, web);
        splitter.commit(draft);
    } else if kind == Kind::HintedGlobal
        && may_gain_by_splitting(draft, web, register)
        && splitter.propose(draft, web) < GAIN * tally.weight_besides(register)
    {
        splitter.commit(draft);
    } else {
        give(draft, web, register);
    }
}

/// Where registers are scarce, a local web takes the one that is needed again soonest. That leaves
/// the long gaps to the long webs.
#[inline]
fn best_fits(draft: &Draft<'_>, openings: Units, end: Position) -> Units {
    let cheap = openings & draft.plan.cheap[usize::from(draft.input.file)];
    if cheap != 0 && openings.count_ones() <= SCARCE {
        draft.occupancy.taken_soonest(end, cheap)
    } else {
        openings
    }
}

/// Whether some hint that `register` misses could be met up to a border of its block. If none can,
/// splitting would only shift each move within its block.
fn may_gain_by_splitting(draft: &Draft<'_>, web: SegmentId, register: Register) -> bool {
    let Input { problem, .. } = draft.input;
    let mut missed = draft.webs.hints(web).filter(|hint| {
        hint.weight >= WORTH_SPLITTING
            && ![register, NO_REGISTER].contains(&draft.hinted_register(hint))
    });
    let could_be_met = |hint: &Hint| {
        let block = hint.position.block(problem);
        let (head, end) = (Position::head(problem, block), Position::end(problem, block));
        let Some(range) = draft.ranges(hint.segment).find(|range| hint.position < range.end) else {
            return false;
        };
        let is_free = |range| draft.occupancy.taken(range) & bit(draft.hinted_register(hint)) == 0;
        (range.end >= end && is_free(Run::new(hint.position, end)))
            || (range.start <= head && is_free(Run::new(head, hint.position.next())))
    };
    let length = || {
        draft
            .webs
            .segments(web)
            .flat_map(|segment| draft.ranges(segment))
            .map(Run::len)
            .sum::<usize>()
    };
    missed.clone().next().is_some() && length() <= LONGEST_SPLIT && missed.any(could_be_met)
}

#[inline]
fn give(draft: &mut Draft<'_>, web: SegmentId, register: Register) {
    let Input { residence, file, .. } = draft.input;
    for segment in
        draft.webs.segments(web).filter(|&segment| residence.needs_register(file, segment))
    {
        draft.ranges(segment).for_each(|range| draft.take(range, 1 << register));
        draft.plan.registers[segment] = register;
    }
}
