//! Evicts values until an instruction's puzzle has a solution.
//!
//! Mostly counting tells whether it has one (`demand`), and how many values must go. Where registers
//! alias or operands are limited, the puzzle is solved after each eviction. That search is kept short,
//! since giving up only costs a reload.

use super::demand::{Demand, Room};
use super::register_set::{Members, RegisterSet};
use super::victims::{CurrentInst, Ranking};
use super::{FileContext, Residence, SegmentId, Walked};
use crate::Error;
use crate::index::Run;
use crate::machine::puzzle::{Puzzle, Resident};
use crate::machine::{NO_REGISTER, members};
use crate::pipeline::problem::{Constraint, OperandId, Problem};

/// Search steps after which a puzzle counts as unsolvable. The assigner tries far longer.
const SEARCH_STEPS: u32 = 256;
const LAST_RESORT_STEPS: u32 = 1 << 14;
/// Stands in `operand_segments` for the segment of a result, until the walk begins it.
const IN_REGISTER: SegmentId = SegmentId::NONE.previous();

/// Tells whether one file's part of an instruction fits.
pub(super) struct Evictor<'a> {
    pub context: FileContext<'a>,
    pub at: CurrentInst,
    pub set: &'a RegisterSet,
    pub room: Room,
    pub walked: &'a Walked,
    pub ranking: &'a mut Ranking,
    pub puzzle: &'a mut Puzzle,
    pub residence: &'a mut Residence,
}

impl Evictor<'_> {
    /// All inputs that need registers must be in the set. Leaves a segment with exactly the operands
    /// that are in registers, and returns the members that outlast the instruction.
    pub fn make_room(&mut self, dying: Members) -> Result<Members, Error> {
        let mut demand = self.gather(dying);
        if self.set.all == 0 && !demand.has_free_defs() {
            return Ok(0);
        }
        while let Some((candidates, count)) = self.excess(&demand) {
            if candidates == 0 {
                self.evict_all(&mut demand)?;
                break;
            }
            let victims = self.ranking.best_victims(
                self.context,
                self.at,
                (self.set, self.walked),
                candidates,
                count,
            );
            self.evict(victims, &mut demand);
        }
        if demand.has_optional_defs && !self.context.problem.is_call(self.at.inst) {
            self.admit_optional_defs(&mut demand);
        }
        Ok(demand.staying)
    }

    fn operands(&self) -> Run<OperandId> {
        self.context.problem.insts[self.at.inst].operands
    }

    fn gather(&mut self, dying: Members) -> Demand {
        let (FileContext { problem, file, .. }, run) = (self.context, self.operands());
        let allocatable = problem.machine.files[usize::from(file)].allocatable;
        let reserved_late = problem.reservations(self.at.inst).late[usize::from(file)];
        let mut demand = Demand::new(self.set.all & !dying);
        let operands = problem.operands[run].iter().zip(&mut self.residence.operand_segments[run]);
        for (operand, segment) in operands.filter(|pair| pair.0.file == file) {
            if operand.is_def() {
                *segment = if demand.add_def(operand) { IN_REGISTER } else { SegmentId::NONE };
            } else if operand.is_use() {
                let member = self.set.find(operand.value);
                let member = member.filter(|member| {
                    demand.add_use(operand, 1 << member, allocatable, reserved_late)
                });
                *segment = member.map_or(SegmentId::NONE, |member| self.set[member].segment);
            }
        }
        demand
    }

    /// As `Demand::excess`, for any instruction.
    fn excess(&mut self, demand: &Demand) -> Option<(Members, u32)> {
        let FileContext { problem, policy, file, .. } = self.context;
        let counted = if problem.machine.aliased { None } else { demand.excess(self.room) };
        let tester = policy.filter(|policy| policy.has_own_test());
        let is_exact = !problem.machine.aliased && !problem.reservations(self.at.inst).has_limit;
        if counted.is_some() || (is_exact && tester.is_none()) {
            return counted;
        }
        self.build(demand);
        let fits = match tester {
            Some(policy) if demand.evictable() != 0 => {
                policy.fits(self.puzzle, &problem.machine, file.into())
            }
            _ => self.puzzle.solve(false, SEARCH_STEPS),
        };
        (!fits).then_some((demand.evictable(), 1))
    }

    /// Leaves only the operands, and searches at length. The assigner then meets the same puzzle.
    #[cold]
    fn evict_all(&mut self, demand: &mut Demand) -> Result<(), Error> {
        self.evict(demand.evictable(), demand);
        self.build(demand);
        let FileContext { problem, file, .. } = self.context;
        let segments = &self.residence.operand_segments[self.operands()];
        let in_register = |position: usize| segments[position].is_some();
        let is_solved = self.puzzle.solve(false, LAST_RESORT_STEPS)
            || self.puzzle.solve_by_sharing(problem, self.at.inst, file.into(), in_register);
        if is_solved { Ok(()) } else { Err(overfull(problem, self.at)) }
    }

    fn build(&mut self, demand: &Demand) {
        self.puzzle.clear();
        for member in members(demand.evictable() | demand.required) {
            let survives = demand.staying >> member & 1 != 0;
            self.puzzle.residents.push(Resident::new(
                self.set[member].value,
                survives,
                NO_REGISTER,
            ));
        }
        let segments = &self.residence.operand_segments[self.operands()];
        let in_register = |position: usize| segments[position].is_some();
        self.puzzle.build(
            self.context.problem,
            self.at.inst,
            self.context.file.into(),
            in_register,
        );
    }

    /// An input that may be anywhere is read from the slot of an evicted value.
    fn evict(&mut self, victims: Members, demand: &mut Demand) {
        if victims & demand.optional() != 0 {
            for id in self.operands().iter() {
                let operand = &self.context.problem.operands[id];
                if operand.is_use()
                    && operand.constraint == Constraint::Any
                    && self.set.find(operand.value).is_some_and(|member| victims >> member & 1 != 0)
                {
                    self.residence.operand_segments[id] = SegmentId::NONE;
                }
            }
        }
        demand.evict(victims);
    }

    /// Gives registers to results that may be anywhere, as long as nobody is evicted for them.
    fn admit_optional_defs(&mut self, demand: &mut Demand) {
        for id in self.operands().iter() {
            let def = &self.context.problem.operands[id];
            if def.is_def() && def.constraint == Constraint::Any && def.file == self.context.file {
                demand.add_free_def(def);
                self.residence.operand_segments[id] = IN_REGISTER;
                if self.excess(demand).is_some() {
                    self.residence.operand_segments[id] = SegmentId::NONE;
                    return;
                }
            }
        }
    }
}

#[cold]
pub(super) fn overfull(problem: &Problem, at: CurrentInst) -> Error {
    let inst = problem.original_in(at.block, at.inst);
    Error::unsatisfiable(inst, "its operands need more registers than their constraints allow")
}
