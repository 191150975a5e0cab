//! Sets what an instruction asks against the registers that it may have, and makes room for it.

use super::demand::{Demand, Room};
use super::judge::{IN_REGISTER, Judge, overfull};
use super::seats::{SeatSet, Seats};
use super::smith::Smith;
use super::victims::{Site, furthest};
use super::{Input, Residence};
use crate::Error;
use crate::machine::puzzle::Puzzle;
use crate::machine::{File, Units, members};
use crate::pipeline::analysis::MAX_CROSSING;
use crate::pipeline::analysis::next_use::NEVER;
use crate::pipeline::problem::{InstId, Operand, Problem};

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
        residence.evict(seats.get(file, seat).segment, site.inst);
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
                is_hard,
                puzzle: &mut self.puzzle,
                smith: &mut self.smith,
            };
            judge.evict(demand, residence)?;
            if demand.has_optional_defs && !problem.is_call(site.inst) {
                judge.admit_optional_defs(demand, residence);
            }
            for seat in members(before.staying & !demand.staying) {
                residence.evict(seats.get(file, seat).segment, site.inst);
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
            residence.operand_segments[id] = IN_REGISTER;
        }
    }
    demands
}
