//! Gives each web, in their order, a register that is free wherever the web is.
//!
//! It takes the one that its hints weigh most for. A web is split if no register is free throughout,
//! or if the moves of a split cost less than the hints that it would otherwise miss. The local webs
//! are left to the scan, which knows best what is free when it gets there.

use super::Plan;
use super::file_plan::FilePlan;
use super::occupancy::Occupancy;
use super::split::Splitter;
use super::weights::Weights;
use crate::heuristics::Heuristic;
use crate::index::Run;
use crate::machine::{NO_REGISTER, Register, Units, bit};
use crate::pipeline::merge::{Hint, Webs};
use crate::pipeline::spill::{Position, SegmentId, SpilledFile};

/// A split must leave less than this share of the cost, so that rounding never decides for one.
const GAIN: f32 = 0.99;
/// Looking for a split takes time for each block of the web. So it is done only for a move that runs
/// on about every call of the function, and in a web short enough for one move to matter.
const WORTH_SPLITTING: f32 = 1.0;
const LONGEST_SPLIT: usize = 400;

#[derive(Default)]
pub(crate) struct Planner {
    weights: Weights,
    splitter: Splitter,
    wanted: Occupancy,
}

impl Planner {
    /// Adds one file's webs to `plan`.
    pub fn run(&mut self, spilled: SpilledFile<'_>, webs: &Webs, plan: &mut Plan) {
        let (problem, file) = (spilled.problem, usize::from(spilled.file));
        let Self { weights, splitter, wanted } = self;
        let mut occupancy = core::mem::take(&mut plan.occupancy[file]);
        occupancy.clear(problem);
        occupancy.reserve(problem, file);
        wanted.clear(problem);
        let mut file_plan = FilePlan { spilled, webs, plan, occupancy: &mut occupancy, wanted };
        webs.ranked().for_each(|web| file_plan.note_wanted(web));
        if problem.machine.aliased {
            // A segment's class depends on the block there, which only the splitter minds.
            for web in webs.all() {
                splitter.propose(&file_plan, web);
                splitter.commit(&mut file_plan);
            }
        } else {
            for web in webs.ranked() {
                file_plan.set_shared_registers(web, false);
                place(&mut file_plan, weights, splitter, web);
                file_plan.set_shared_registers(web, true);
            }
            plan.ends.resize(spilled.residence.segments.len(), Position::NONE);
            webs.local.iter().for_each(|&(web, end)| plan.ends[web] = end);
        }
        plan.relocations.sort_unstable();
        plan.occupancy[file] = occupancy;
    }
}

fn place(plan: &mut FilePlan<'_>, weights: &mut Weights, splitter: &mut Splitter, web: SegmentId) {
    let mut openings =
        plan.spilled.problem.machine.files[usize::from(plan.spilled.file)].allocatable;
    let mut length = 0;
    plan.for_each_range(web, |plan, range| {
        openings &= plan.occupancy.free(range);
        length += range.len();
    });
    if openings == 0 {
        if Heuristic::SplitWhenFull.applies() {
            log::trace!("web {web:?} is split, since no register is free for it");
            splitter.propose(plan, web);
            splitter.commit(plan);
        }
        return;
    }
    weights.clear();
    plan.webs.hints(web).for_each(|hint| weights.add(plan.hinted_register(hint), hint.weight));
    let register = weights.heaviest(openings).unwrap_or_else(|| {
        let mut unwanted = Units::MAX;
        plan.for_each_range(web, |plan, range| unwanted &= plan.wanted.free(range));
        plan.choose(openings, unwanted)
    });
    let missed = weights.besides(register);
    if missed >= WORTH_SPLITTING
        && length <= LONGEST_SPLIT
        && (plan.webs.hints(web).any(|hint| could_be_met(plan, web, hint, register))
            || !Heuristic::SkipSplit.applies())
        && splitter.propose(plan, web) < GAIN * missed
        && Heuristic::SplitForHints.applies()
    {
        log::trace!("web {web:?} is split, since register {register} would miss hints of {missed}");
        return splitter.commit(plan);
    }
    log::trace!("web {web:?} takes register {register}");
    for segment in plan.webs.segments(web) {
        for range in plan.ranges(segment) {
            plan.take(range, bit(register));
            plan.plan.registers[segment] = register;
        }
    }
}

/// Whether a costly hint that `register` misses could be met up to a border of its block. If none can,
/// splitting would only shift each move within its block.
fn could_be_met(plan: &FilePlan<'_>, web: SegmentId, hint: &Hint, register: Register) -> bool {
    let (problem, hinted) = (plan.spilled.problem, plan.hinted_register(hint));
    if hint.weight < WORTH_SPLITTING || [register, NO_REGISTER].contains(&hinted) {
        return false;
    }
    let block = hint.position.block(problem);
    let (head, end) = (Position::head(problem, block), Position::end(problem, block));
    let is_free = |from, to| plan.occupancy.free(Run::new(from, to)) & bit(hinted) != 0;
    let ranges = || plan.webs.segments(web).flat_map(|segment| plan.ranges(segment));
    let is_live_at = |at| ranges().any(|range| (range.start..range.end).contains(&at));
    (is_live_at(end.previous()) && is_free(hint.position, end))
        || (is_live_at(head) && is_free(head, hint.position.next().min(end)))
}
