//! The default planner: gives each web a register that is free wherever the web is.
//!
//! Webs within one block that a fixed operand touches go first, if they can have their wish. Then
//! come the webs that cross edges, heaviest first, and last the other local ones, in order. A web
//! for which no one register is left is split where that is cheapest.

use super::Plan;
use super::occupancy::{Occupancy, positions};
use super::split::Splitter;
use super::votes::Votes;
use crate::analysis::Analysis;
use crate::machine::{Class, NO_REGISTER, Register, Units, fitting};
use crate::merge::Webs;
use crate::problem::Problem;
use crate::spill::{Residence, Stay, StayId};
use core::ops::Range;

#[derive(Default)]
pub(crate) struct Planner {
    occupancy: Occupancy,
    votes: Votes,
    splitter: Splitter,
}

/// A plan in the making.
pub(super) struct Draft<'a> {
    pub problem: &'a Problem,
    pub analysis: &'a Analysis,
    pub residence: &'a Residence,
    pub webs: &'a Webs,
    pub plan: &'a mut Plan,
    pub occupancy: &'a mut Occupancy,
    pub votes: &'a mut Votes,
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
        let Self { occupancy, votes, splitter } = self;
        occupancy.reset(problem);
        let mut draft = Draft { problem, analysis, residence, webs, plan, occupancy, votes };
        for &(web, _) in webs.locals.iter().rev().filter(|local| local.1) {
            let openings = draft.survey(web);
            if let Some(register) = draft.votes.winner(openings) {
                draft.give(webs.stays(web), register);
            }
        }
        let locals = webs.locals.iter().rev().map(|local| (local.0, 0));
        for (web, shuns_wished) in webs.globals.iter().map(|&web| (web, Units::MAX)).chain(locals) {
            if draft.plan.registers[web] != NO_REGISTER {
                continue;
            }
            let (openings, file) = (draft.survey(web), residence.stays[web].file);
            match draft.choose(file, openings, webs.wished[usize::from(file)] & shuns_wished) {
                Some(register) => draft.give(webs.stays(web), register),
                None => splitter.split(&mut draft, web),
            }
        }
        plan.relocations.sort_unstable();
    }
}

impl<'a> Draft<'a> {
    /// The class whose registers would serve a stay throughout.
    #[inline]
    pub fn class(&self, stay: &Stay) -> &'a Class {
        match self.problem.machine.aliased {
            false => &self.problem.machine.classes[crate::machine::ClassId::new(stay.file.into())],
            true if stay.first.is_some() => self.problem.touched_class_of(stay.value),
            true => self.problem.class_of(stay.value),
        }
    }

    /// The registers that are free for a stay at all these positions.
    #[inline]
    pub fn openings(&self, stay: &Stay, positions: Range<usize>) -> Units {
        let class = self.class(stay);
        fitting(!self.occupancy.taken(stay.file, positions), class.width) & class.registers
    }

    /// Counts a web's votes, and returns the registers that are free throughout it.
    #[inline]
    fn survey(&mut self, web: StayId) -> Units {
        let mut openings = Units::MAX;
        for stay in self.webs.stays(web) {
            let planned = &self.residence.stays[stay];
            openings &= self.openings(planned, positions(planned));
            if openings == 0 {
                break;
            }
            self.votes.add_hints(self.webs, self.plan, stay);
        }
        openings
    }

    /// The opening with most votes; or else a preferred one that is not `shunned`, if possible.
    #[inline]
    pub fn choose(&mut self, file: u8, openings: Units, shunned: Units) -> Option<Register> {
        let preferred = self.problem.machine.files[usize::from(file)].preferred;
        self.votes.winner(openings).or_else(|| {
            let tiers =
                [preferred & !shunned, preferred, self.plan.cheap[usize::from(file)], Units::MAX];
            let best = tiers.into_iter().map(|tier| tier & openings).find(|&tier| tier != 0)?;
            Some(best.trailing_zeros() as Register)
        })
    }

    #[inline]
    fn give(&mut self, stays: impl Iterator<Item = StayId>, register: Register) {
        for id in stays {
            let stay = &self.residence.stays[id];
            self.take(stay, positions(stay), register);
            self.plan.registers[id] = register;
        }
    }

    #[inline]
    pub fn take(&mut self, stay: &Stay, positions: Range<usize>, register: Register) {
        let units = self.class(stay).units(register);
        self.occupancy.take(stay.file, positions, units);
        self.plan.cheap[usize::from(stay.file)] |= units;
    }
}
