//! Gives each web one of its *openings*: the registers that are free wherever the web is.
//!
//! The longest goes first, since short ones fit into the gaps. To put the hottest first is no better:
//! a web that comes too late is split, and in its coldest places.
//!
//! A web takes the opening that its hints weigh most for. It is split if it has none,
//! or if the moves of a split cost less than the hints that it would otherwise miss. The local webs
//! are left to the scan, which knows best what is free when it gets there.

use super::Plan;
use super::file_plan::FilePlan;
use super::occupancy::Occupancy;
use super::split::Splitter;
use crate::heuristics::Heuristic;
use crate::machine::{Register, Units, bit, members};
use crate::pipeline::merge::{Web, Webs};
use crate::pipeline::problem::tuning::{LONGEST_SPLIT, WORTH_SPLITTING};
use crate::pipeline::spill::{Position, SegmentId, SpilledFile};

/// A split must leave less than this share of the cost, so that rounding never decides for one.
const GAIN: f32 = 0.99;

#[derive(Default)]
pub(crate) struct Planner {
    splitter: Splitter,
    wanted: Occupancy,
}

impl Planner {
    /// Adds one file's webs to `plan`.
    pub fn run(&mut self, spilled: SpilledFile<'_>, webs: &Webs, plan: &mut Plan) {
        let (problem, file) = (spilled.problem, usize::from(spilled.file));
        let Self { splitter, wanted } = self;
        let mut occupancy = core::mem::take(&mut plan.occupancy[file]);
        occupancy.clear(problem);
        occupancy.reserve(problem, file);
        wanted.clear(problem);
        // Where registers alias, the splitter also avoids high bytes, so it must always be asked.
        let wanted_anywhere = if problem.machine.aliased { Units::MAX } else { 0 };
        let mut file_plan =
            FilePlan { spilled, webs, plan, occupancy: &mut occupancy, wanted, wanted_anywhere };
        webs.ranked.iter().for_each(|&web| file_plan.note_wanted(web));
        if problem.machine.aliased {
            // A segment's class depends on the block there, which only the splitter minds.
            for web in webs.all() {
                splitter.propose(&file_plan, web);
                splitter.commit(&mut file_plan);
            }
        } else {
            for &web in &webs.ranked {
                file_plan.set_shared_registers(web.leader, false);
                place(&mut file_plan, splitter, web);
                file_plan.set_shared_registers(web.leader, true);
            }
            plan.ends.resize(spilled.residence.segments.len(), Position::NONE);
            webs.local.iter().for_each(|&(web, end)| plan.ends[web] = end);
        }
        plan.relocations.sort_unstable();
        plan.occupancy[file] = occupancy;
    }
}

fn place(plan: &mut FilePlan<'_>, splitter: &mut Splitter, web: Web) {
    let (webs, leader) = (plan.webs, web.leader);
    let free_in = |occupancy: &Occupancy| {
        webs.ranges(web).fold(Units::MAX, |free, range| free & occupancy.free(range))
    };
    let file = &plan.spilled.problem.machine.files[usize::from(plan.spilled.file)];
    let openings = file.allocatable & free_in(plan.occupancy);
    if openings == 0 {
        if Heuristic::SplitWhenFull.applies() {
            log::trace!("web {leader:?} is split, since no register is free for it");
            splitter.propose(plan, leader);
            splitter.commit(plan);
        }
        return;
    }
    let (heaviest, missed) = weigh_hints(plan, leader, openings);
    let register = heaviest.unwrap_or_else(|| plan.choose(openings, || free_in(plan.wanted)));
    if missed >= WORTH_SPLITTING
        && web.length <= LONGEST_SPLIT
        && splitter.propose(plan, leader) < GAIN * missed
        && Heuristic::SplitForHints.applies()
    {
        log::trace!("web {leader:?} is split, since register {register} misses hints of {missed}");
        return splitter.commit(plan);
    }
    log::trace!("web {leader:?} takes register {register}");
    webs.ranges(web).for_each(|range| plan.take(range, bit(register)));
    for segment in webs.segments(leader) {
        if plan.ranges(segment).next().is_some() {
            plan.plan.registers[segment] = register;
        }
    }
}

/// The opening that a web's hints weigh most for, if any, and the weight of all the others.
fn weigh_hints(plan: &FilePlan<'_>, web: SegmentId, openings: Units) -> (Option<Register>, f32) {
    let (mut weights, mut hinted) = ([0.0f32; Units::BITS as usize], 0);
    for hint in plan.webs.hints(web) {
        let register = plan.hinted_register(hint);
        weights.get_mut(usize::from(register)).into_iter().for_each(|sum| *sum += hint.weight);
        hinted |= bit(register);
    }
    let weight = |register: Register| weights[usize::from(register)];
    let heaviest =
        members(hinted & openings).max_by(|&one, &other| weight(one).total_cmp(&weight(other)));
    (heaviest, members(hinted & !heaviest.map_or(0, bit)).map(weight).sum())
}
