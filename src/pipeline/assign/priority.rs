//! The default planner: gives each web a register that is free wherever the web is.
//!
//! Webs within one block that have a hint go first, if they can have their wish. Then
//! come the webs that cross edges, heaviest first, and last the other local ones, in order. A web
//! for which no one register is left is split where that is cheapest.

use super::Plan;
use super::draft::Draft;
use super::occupancy::Occupancy;
use super::split::Splitter;
use super::votes::Votes;
use crate::machine::{NO_REGISTER, Register, Units};
use crate::pipeline::analysis::Analysis;
use crate::pipeline::merge::Webs;
use crate::pipeline::problem::Problem;
use crate::pipeline::spill::{Residence, SegmentId};

#[derive(Default)]
pub(crate) struct Planner {
    occupancy: Occupancy,
    votes: Votes,
    splitter: Splitter,
}

impl Planner {
    pub fn run(
        &mut self,
        problem: &Problem,
        analysis: &Analysis,
        residence: &Residence,
        webs: &Webs,
        plan: &mut Plan,
    ) {
        plan.reset(problem, residence);
        self.occupancy.reset(problem);
        let mut draft =
            Draft { problem, analysis, residence, webs, plan, occupancy: &mut self.occupancy };
        if problem.machine.aliased {
            // A web's segments can differ in class there, which only the splitter minds.
            let all = webs.globals.iter().chain(webs.locals.iter().rev());
            all.for_each(|&web| self.splitter.split(&mut draft, web));
        } else {
            place_webs(&mut draft, &mut self.votes, &mut self.splitter);
        }
        plan.relocations.sort_unstable();
    }
}

fn place_webs(draft: &mut Draft<'_>, votes: &mut Votes, splitter: &mut Splitter) {
    let webs = draft.webs;
    for &web in webs.locals.iter().rev().filter(|&&web| webs.hints(web).next().is_some()) {
        let (file, openings) = survey(draft, votes, web);
        if let Some(register) = votes.winner(openings) {
            give(draft, file, web, register);
        }
    }
    let locals = webs.locals.iter().rev().map(|&web| (web, 0));
    for (web, shuns_wished) in webs.globals.iter().map(|&web| (web, Units::MAX)).chain(locals) {
        if draft.plan.registers[web] != NO_REGISTER {
            continue;
        }
        let (file, openings) = survey(draft, votes, web);
        let shunned = webs.wished[usize::from(file)] & shuns_wished;
        match votes.winner(openings).or_else(|| draft.choose(file, openings, shunned)) {
            Some(register) => give(draft, file, web, register),
            None => splitter.split(draft, web),
        }
    }
    let registers = draft.plan.registers.as_mut_slice();
    for (segment, leader) in webs.leaders.iter().enumerate() {
        let (own, shared) = (registers[segment], registers[leader.index()]);
        registers[segment] = if own == NO_REGISTER { shared } else { own };
    }
}

/// Counts a web's votes. Returns its file, and the registers that are free throughout it.
#[inline]
fn survey(draft: &Draft<'_>, votes: &mut Votes, web: SegmentId) -> (u8, Units) {
    let file = draft.residence.segments[web].file;
    draft.webs.hints(web).for_each(|hint| votes.add(draft.wished_register(hint), hint.weight));
    let taken =
        draft.webs.spans(web).fold(0, |taken, span| taken | draft.occupancy.taken(file, span));
    (file, draft.problem.machine.files[usize::from(file)].allocatable & !taken)
}

/// Only the leader is told; the other segments follow it in the end.
#[inline]
fn give(draft: &mut Draft<'_>, file: u8, web: SegmentId, register: Register) {
    draft.webs.spans(web).for_each(|span| draft.take(file, span, 1 << register));
    draft.plan.registers[web] = register;
}
