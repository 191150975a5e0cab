//! The default planner: gives each web, in their order, a register that is free wherever the web is.

use super::Plan;
use super::draft::Draft;
use super::occupancy::Occupancy;
use super::split::Splitter;
use super::tally::Tally;
use crate::index::Run;
use crate::machine::{NO_REGISTER, Register, Units, bit, members};
use crate::pipeline::merge::{Hint, Input, Webs};
use crate::pipeline::spill::{Position, SegmentId};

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
        if input.problem.machine.aliased {
            // A segment's class depends on the block there, which only the splitter minds.
            for web in webs.order.ranked().chain(webs.order.plain()) {
                splitter.propose(&draft, web);
                splitter.commit(&mut draft);
            }
        } else {
            for web in webs.order.ranked() {
                draft.with_shared_registers(web, |draft| place(draft, tally, splitter, web));
            }
            webs.order.plain().for_each(|web| place_plain(&mut draft, splitter, web));
        }
        plan.relocations.sort_unstable();
    }
}

#[inline]
fn place(draft: &mut Draft<'_>, tally: &mut Tally, splitter: &mut Splitter, web: SegmentId) {
    let Input { problem, file, .. } = draft.input;
    tally.clear();
    draft.webs.hints(web).for_each(|hint| tally.add(draft.hinted_register(hint), hint.weight));
    let openings = |candidates: Units| {
        let ranges = draft.webs.segments(web).flat_map(|segment| draft.ranges(segment));
        ranges.fold(candidates, |openings, range| draft.occupancy.free(range, openings))
    };
    let allocatable = problem.machine.files[usize::from(file)].allocatable;
    // Other webs may still want the registers that hints name.
    let register = (tally.heaviest(openings(tally.hinted & allocatable)))
        .unwrap_or_else(|| draft.choose(openings(allocatable & !tally.hinted), draft.webs.hinted));
    let missed = tally.weight_besides(register);
    if register == NO_REGISTER {
        splitter.propose(draft, web);
        splitter.commit(draft);
    } else if missed >= WORTH_SPLITTING && may_gain_by_splitting(draft, web, register) && splitter.propose(draft, web) < GAIN * missed {
        splitter.commit(draft);
    } else {
        give(draft, web, register);
    }
}

/// Places a web that is one range, and has no hints. These come last and in order, so they fill the
/// gaps as a linear scan would.
#[inline]
fn place_plain(draft: &mut Draft<'_>, splitter: &mut Splitter, web: SegmentId) {
    let Input { problem, residence, file, .. } = draft.input;
    let (ranges, file) = (&residence.ranges[usize::from(file)], usize::from(file));
    let (mut range, registers) = (Run::new(Position::NONE, Position::new(0)), &problem.machine.files[file]);
    for own in draft.webs.segments(web).map(|segment| ranges.first(segment)) {
        range = Run::new(range.start.min(own.start), range.end.max(own.end));
    }
    let register = match draft.occupancy.is_crowded(range.start) {
        true => None,
        false => members(registers.preferred).find(|&register| draft.occupancy.is_free(range, register)),
    };
    let register = register.unwrap_or_else(|| best_fit(draft, range));
    if register == NO_REGISTER {
        splitter.propose(draft, web);
        return splitter.commit(draft);
    }
    draft.take(range, register);
    draft.webs.segments(web).for_each(|segment| draft.plan.registers[segment] = register);
}

/// Where registers are scarce, the one that is needed again soonest. That leaves the long gaps to
/// the long webs.
fn best_fit(draft: &Draft<'_>, range: Run<Position>) -> Register {
    let file = usize::from(draft.input.file);
    let openings = draft.occupancy.free(range, draft.input.problem.machine.files[file].allocatable);
    let cheap = members(openings & draft.plan.cheap[file]);
    cheap.min_by_key(|&register| draft.occupancy.gap(range.end, register)).unwrap_or_else(|| draft.choose(openings, 0))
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
        let is_free = |range| draft.occupancy.free(range, bit(draft.hinted_register(hint))) != 0;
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
        draft.ranges(segment).for_each(|range| draft.take(range, register));
        draft.plan.registers[segment] = register;
    }
}
