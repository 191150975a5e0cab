//! Evicts values from one file until an instruction's puzzle has a solution.

use super::demand::{Demand, Room};
use super::seats::{SeatSet, Seats};
use super::smith::Smith;
use super::victims::{Site, furthest};
use super::{Input, Residence, SegmentId};
use crate::Error;
use crate::machine::puzzle::{Puzzle, Resident};
use crate::machine::{NO_REGISTER, members};
use crate::pipeline::problem::{Constraint, Problem};

/// Placements after which a puzzle counts as unsolvable. The assigner tries far longer.
const SEARCH_STEPS: u32 = 256;
const LAST_RESORT_STEPS: u32 = 1 << 14;
/// Stands in `operand_segments` for a segment that the walk has yet to fill in.
pub(super) const IN_REGISTER: SegmentId = SegmentId::new(0);

/// Tells whether one file's part of an instruction fits.
pub(super) struct Judge<'a> {
    pub input: Input<'a>,
    pub site: Site,
    pub file: usize,
    pub seats: &'a Seats,
    pub room: Room,
    /// Counting is not enough to tell that it fits.
    pub is_hard: bool,
    pub puzzle: &'a mut Puzzle,
    pub smith: &'a mut Option<Smith>,
}

impl Judge<'_> {
    #[inline]
    pub fn evict(&mut self, demand: &mut Demand, residence: &mut Residence) -> Result<(), Error> {
        while let Some((candidates, count)) = self.excess(demand, residence) {
            if candidates == 0 {
                return self.evict_all(demand, residence);
            }
            let victims = furthest(self.input, self.site, self.seats, self.file, candidates, count);
            if victims & demand.optional() != 0 {
                self.read_from_slots(victims, residence);
            }
            demand.evict(victims);
        }
        Ok(())
    }

    /// Leaves only the operands, and searches at length. The assigner then meets the same puzzle.
    #[cold]
    fn evict_all(&mut self, demand: &mut Demand, residence: &mut Residence) -> Result<(), Error> {
        self.read_from_slots(demand.evictable(), residence);
        demand.evict(demand.evictable());
        self.build(demand, residence);
        let (problem, inst) = (self.input.problem, self.site.inst);
        let segments = &residence.operand_segments[problem.insts[inst].operands];
        let is_solved = self.puzzle.solve(false, LAST_RESORT_STEPS)
            || self.puzzle.solve_by_sharing(problem, inst, self.file, |at| segments[at].is_some());
        if is_solved { Ok(()) } else { Err(overfull(problem, self.site)) }
    }

    /// As `Demand::excess`, for any instruction.
    #[inline]
    fn excess(&mut self, demand: &Demand, residence: &Residence) -> Option<(SeatSet, u32)> {
        let machine = &self.input.problem.machine;
        let counted = if machine.aliased { None } else { demand.excess(self.room) };
        if counted.is_some() || !self.is_hard {
            return counted;
        }
        self.build(demand, residence);
        let is_solved = match self.smith {
            Some(smith) if demand.evictable() != 0 => smith.passes(self.puzzle, machine, self.file),
            _ => self.puzzle.solve(false, SEARCH_STEPS),
        };
        (!is_solved).then_some((demand.evictable(), 1))
    }

    fn build(&mut self, demand: &Demand, residence: &Residence) {
        let (problem, inst) = (self.input.problem, self.site.inst);
        self.puzzle.clear();
        for seat in members(demand.evictable() | demand.required) {
            let (value, survives) =
                (self.seats.get(self.file, seat).value, demand.staying >> seat & 1 != 0);
            self.puzzle.residents.push(Resident::new(value, survives, NO_REGISTER));
        }
        let segments = &residence.operand_segments[problem.insts[inst].operands];
        self.puzzle.build(problem, inst, self.file, |position| segments[position].is_some());
    }

    /// Sends the operands that may be anywhere to the slots of evicted values.
    fn read_from_slots(&self, victims: SeatSet, residence: &mut Residence) {
        let problem = self.input.problem;
        for id in problem.insts[self.site.inst].operands.iter() {
            let operand = &problem.operands[id];
            let is_optional = operand.is_use() && operand.constraint == Constraint::Any;
            if is_optional
                && usize::from(operand.file) == self.file
                && self.seats.find(operand.value).is_some_and(|seat| victims >> seat & 1 != 0)
            {
                residence.operand_segments[id] = SegmentId::NONE;
            }
        }
    }

    /// Gives registers to results that may be anywhere, as long as nobody is evicted for them.
    pub fn admit_optional_defs(&mut self, demand: &mut Demand, residence: &mut Residence) {
        let problem = self.input.problem;
        for id in problem.insts[self.site.inst].operands.iter() {
            let def = &problem.operands[id];
            if !def.is_def()
                || def.constraint != Constraint::Any
                || usize::from(def.file) != self.file
            {
                continue;
            }
            demand.add_free_def(def);
            residence.operand_segments[id] = IN_REGISTER;
            if self.excess(demand, residence).is_some() {
                residence.operand_segments[id] = SegmentId::NONE;
                return;
            }
        }
    }
}

#[cold]
pub(super) fn overfull(problem: &Problem, site: Site) -> Error {
    let inst = problem.original_in(site.block, site.inst);
    Error::unsatisfiable(inst, "its operands need more registers than their constraints allow")
}
