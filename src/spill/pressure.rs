//! Evicts values until an instruction's puzzle has a solution.

use super::demand::{Demand, Room};
use super::seats::{SeatSet, Seats};
use super::smith::Smith;
use super::victims::{Site, furthest};
use super::{Input, Residence, StayId};
use crate::Error;
use crate::analysis::MAX_CROSSING;
use crate::analysis::outlook::NEVER;
use crate::machine::{File, NO_REGISTER, Units, members};
use crate::problem::{Constraint, InstId, Operand, Problem};
use crate::puzzle::{Puzzle, Resident};

/// Placements after which a puzzle counts as unsolvable. The assigner tries far longer.
const SEARCH_STEPS: u32 = 256;
const LAST_RESORT_STEPS: u32 = 1 << 14;
/// Stands in `operand_stays` for a stay that the walk has yet to fill in.
const IN_REGISTER: StayId = StayId::new(0);

#[derive(Default)]
pub(super) struct Pressure {
    /// Allocatable registers in each file; none on an aliased machine, where counting says nothing.
    capacity: [u32; 3],
    /// How many callee-saved registers of each file may carry values across calls.
    callee_saved: [u32; 3],
    puzzle: Puzzle,
    /// If present, it stands in for the puzzle solver while anything can still be evicted.
    pub smith: Option<Smith>,
}

impl Pressure {
    pub fn reset(&mut self, input: Input<'_>) {
        let machine = &input.problem.machine;
        self.capacity = machine
            .files
            .map(|file| if machine.aliased { 0 } else { file.allocatable.count_ones() });
        let mut benefits = [[0.0; MAX_CROSSING + 1]; 3];
        for &(block, counts) in &input.analysis.liveness.crossings {
            for (file, count) in counts.into_iter().enumerate() {
                benefits[file][usize::from(count)] += input.analysis.flow.cost(block);
            }
        }
        self.callee_saved = benefits.map(|by_count| {
            let mut benefit = 0.0;
            let pays = |&count: &usize| {
                benefit += by_count[count];
                benefit >= input.problem.tuning.callee_save_price
            };
            (0..=MAX_CROSSING).rev().find(pays).unwrap_or(0) as u32
        });
    }

    /// How many values of each file stay in registers across a call, judging by the first one.
    pub fn spared(&self, problem: &Problem) -> [u32; 3] {
        let clobbered = problem
            .reserved
            .iter()
            .find(|reserved| reserved.is_call)
            .map_or([0; 3], |call| call.late);
        core::array::from_fn(|file| {
            let File { allocatable, preferred, .. } = problem.machine.files[file];
            let spared = allocatable & !clobbered[file];
            spared.count_ones().min((spared & preferred).count_ones() + self.callee_saved[file])
        })
    }

    /// Whether a plain instruction fits even if every operand takes a new register.
    #[inline]
    pub fn is_surely_low(&self, seats: &Seats, problem: &Problem, inst: InstId) -> bool {
        let operands = problem.insts[inst].operands.len() as u32;
        let is_low = |file: usize| seats.counts[file] + operands <= self.capacity[file];
        (is_low(0) && is_low(1) && seats.counts[2] == 0 && self.capacity[2] == 0)
            || self.is_low_by_file(seats, problem, inst)
    }

    fn is_low_by_file(&self, seats: &Seats, problem: &Problem, inst: InstId) -> bool {
        let mut counts = seats.counts;
        for operand in &problem.operands[problem.insts[inst].operands] {
            let is_new =
                operand.is_def() || (operand.is_use() && seats.find(operand.value).is_none());
            counts[usize::from(operand.file)] += u32::from(is_new);
        }
        (0..3).all(|file| counts[file] <= self.capacity[file])
    }

    /// Evicts a value that the instruction does not read, when all 64 seats are taken.
    #[cold]
    pub fn free_a_seat(
        input: Input<'_>,
        site: Site,
        file: usize,
        seats: &mut Seats,
        residence: &mut Residence,
    ) -> Result<(), Error> {
        let operands = &input.problem.operands[input.problem.insts[site.inst].operands];
        let reads = |operand: &&Operand| {
            operand.is_use() && usize::from(operand.file) == file && !operand.may_be_in_slot()
        };
        let read = operands.iter().filter(reads).filter_map(|operand| seats.find(operand.value));
        let idle = read.fold(SeatSet::MAX, |idle, seat| idle & !(1 << seat));
        if idle == 0 {
            return Err(overfull(input.problem, site));
        }
        let seat = furthest(input, site, seats, file, idle, 1).trailing_zeros() as u8;
        residence.evict(seats.get(file, seat).stay, site.inst);
        seats.release(file, seat);
        Ok(())
    }

    /// With all inputs that need registers seated, decides who else has one. Marks the operands in
    /// registers, and returns the seats that are to be empty afterwards.
    pub fn make_room(
        &mut self,
        input: Input<'_>,
        site: Site,
        seats: &mut Seats,
        residence: &mut Residence,
    ) -> Result<[SeatSet; 3], Error> {
        let problem = input.problem;
        let mut demands = gather(input, site, seats, residence);
        let mut leaving = [0; 3];
        let is_hard = problem.machine.aliased
            || problem.reservations(site.inst).has_limit
            || self.smith.is_some();
        for (file, demand) in demands.iter_mut().enumerate() {
            if seats.taken[file] == 0 && !demand.has_free_defs() {
                continue;
            }
            let (before, room) = (*demand, self.room(problem, site.inst, file));
            let mut judge = Judge {
                input,
                site,
                file,
                seats,
                room,
                puzzle: is_hard.then_some((&mut self.puzzle, &mut self.smith)),
            };
            judge.evict(demand, residence)?;
            if demand.has_optional_defs && !problem.is_call(site.inst) {
                judge.admit_optional_defs(demand, residence);
            }
            for seat in members(before.staying & !demand.staying) {
                residence.evict(seats.get(file, seat).stay, site.inst);
            }
            leaving[file] = seats.taken[file] & !demand.staying;
        }
        Ok(leaving)
    }

    pub fn room(&self, problem: &Problem, inst: InstId, file: usize) -> Room {
        let (reserved, registers) = (problem.reservations(inst), &problem.machine.files[file]);
        let early: Units = registers.allocatable & !reserved.early[file];
        let late = registers.allocatable & !reserved.late[file];
        let both = (early & late).count_ones();
        let affordable = if reserved.is_call {
            (early & late & registers.preferred).count_ones() + self.callee_saved[file]
        } else {
            both
        };
        Room { early: early.count_ones(), late: late.count_ones(), both, affordable }
    }
}

/// Reads the demands off the operands, and brings their values' next uses up to date.
fn gather(
    input: Input<'_>,
    site: Site,
    seats: &mut Seats,
    residence: &mut Residence,
) -> [Demand; 3] {
    let problem = input.problem;
    let reserved = problem.reservations(site.inst);
    let mut demands = seats.taken.map(Demand::new);
    for id in problem.insts[site.inst].operands.iter() {
        let operand = &problem.operands[id];
        let file = usize::from(operand.file);
        let demand = &mut demands[file];
        let is_in_register = if operand.is_def() {
            demand.add_def(operand)
        } else if let Some(seat) = operand.is_use().then(|| seats.find(operand.value)).flatten() {
            let next_use = input.analysis.liveness.next_use[id];
            seats.get_mut(file, seat).next_use = next_use;
            demand.staying &= !(SeatSet::from(next_use == NEVER) << seat);
            demand.add_use(
                operand,
                1 << seat,
                problem.machine.files[file].allocatable,
                reserved.late[file],
            )
        } else {
            false
        };
        if is_in_register {
            residence.operand_stays[id] = IN_REGISTER;
        }
    }
    demands
}

/// Tells whether one file's part of an instruction fits.
struct Judge<'a> {
    input: Input<'a>,
    site: Site,
    file: usize,
    seats: &'a Seats,
    room: Room,
    /// Present when counting is not enough.
    puzzle: Option<(&'a mut Puzzle, &'a mut Option<Smith>)>,
}

impl Judge<'_> {
    #[inline]
    fn evict(&mut self, demand: &mut Demand, residence: &mut Residence) -> Result<(), Error> {
        while let Some((candidates, count)) = self.excess(demand, residence) {
            if candidates == 0 {
                return Err(overfull(self.input.problem, self.site));
            }
            let victims = furthest(self.input, self.site, self.seats, self.file, candidates, count);
            if victims & demand.optional() != 0 {
                self.read_from_slots(victims, residence);
            }
            demand.evict(victims);
        }
        Ok(())
    }

    /// As `Demand::excess`, for any instruction.
    #[inline]
    fn excess(&mut self, demand: &Demand, residence: &Residence) -> Option<(SeatSet, u32)> {
        let problem = self.input.problem;
        let counted = if problem.machine.aliased { None } else { demand.excess(self.room) };
        let (None, Some((puzzle, smith))) = (counted, &mut self.puzzle) else { return counted };
        puzzle.clear();
        for seat in members(demand.evictable() | demand.required) {
            let survives = demand.staying >> seat & 1 != 0;
            puzzle.residents.push(Resident::new(
                self.seats.get(self.file, seat).value,
                survives,
                NO_REGISTER,
            ));
        }
        let stays = &residence.operand_stays[problem.insts[self.site.inst].operands];
        let (inst, in_register) = (self.site.inst, |position: usize| stays[position].is_some());
        puzzle.build(problem, inst, self.file, in_register);
        let is_solved = if demand.evictable() != 0 {
            match smith {
                Some(smith) => smith.passes(puzzle, &problem.machine, self.file),
                None => puzzle.solve(false, SEARCH_STEPS),
            }
        } else {
            puzzle.solve(false, LAST_RESORT_STEPS)
                || puzzle.solve_parted(problem, inst, self.file, in_register, LAST_RESORT_STEPS)
        };
        (!is_solved).then_some((demand.evictable(), 1))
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
                residence.operand_stays[id] = StayId::NONE;
            }
        }
    }

    /// Gives registers to results that may be anywhere, as long as nobody is evicted for them.
    fn admit_optional_defs(&mut self, demand: &mut Demand, residence: &mut Residence) {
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
            residence.operand_stays[id] = IN_REGISTER;
            if self.excess(demand, residence).is_some() {
                residence.operand_stays[id] = StayId::NONE;
                return;
            }
        }
    }
}

#[cold]
fn overfull(problem: &Problem, site: Site) -> Error {
    let inst = problem.original_in(site.block, site.inst);
    Error::unsatisfiable(inst, "its operands need more registers than their constraints allow")
}
