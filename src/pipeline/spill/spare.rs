//! Tells in advance how many values can wait in registers at an instruction.

use super::Input;
use super::demand::{Demand, Room};
use super::pressure::Pressure;
use super::seats::SeatSet;
use crate::machine::members;
use crate::pipeline::analysis::Analysis;
use crate::pipeline::analysis::next_use::NEVER;
use crate::pipeline::problem::{InstId, Problem, Role};
use alloc::vec::Vec;

/// Counts as the walk does. Where registers alias, it counts every value as one of the widest.
pub(crate) struct Spare<'a> {
    input: Input<'a>,
    pressure: Pressure,
    widths: [u32; 3],
}

impl<'a> Spare<'a> {
    pub fn new(problem: &'a Problem, analysis: &'a Analysis) -> Self {
        let (input, mut pressure) = (Input { problem, analysis }, Pressure::default());
        pressure.reset(input);
        let mut widths = [1; 3];
        for class in problem.values.ids().map(|value| problem.touched_class_of(value)) {
            let width = &mut widths[usize::from(class.file)];
            *width = u32::from(class.width).max(*width);
        }
        Self { input, pressure, widths }
    }

    /// Registers of a file for the values that `inst` does not read, and for those together with
    /// the ones that it reads early and that live on.
    pub fn at(&self, inst: InstId, file: usize) -> (u32, u32) {
        let (mut demand, survivors) = self.demand(inst, file);
        let mut room = self.pressure.room(self.input.problem, inst, file);
        for count in [&mut room.early, &mut room.late, &mut room.both, &mut room.affordable] {
            *count /= self.widths[file];
        }
        // An input that may be in a slot is not seated here, and need not outlast the early half.
        let problem = self.input.problem;
        let operands = problem.operands[problem.insts[inst].operands].iter();
        let optional = operands.filter(|operand| {
            usize::from(operand.file) == file && operand.is_use() && operand.may_be_in_slot()
        });
        let before = idle_seats(demand, room) + optional.count() as u32;
        for seat in members(survivors) {
            demand.staying |= 1 << seat;
            demand.staying &= !(SeatSet::from(demand.excess(room).is_some()) << seat);
        }
        (before, demand.staying.count_ones() + idle_seats(demand, room))
    }

    /// What the operands ask if no value stays, and the seats of the early inputs that are
    /// still wanted in the late half.
    fn demand(&self, inst: InstId, file: usize) -> (Demand, SeatSet) {
        let Input { problem, analysis } = self.input;
        let allocatable = problem.machine.files[file].allocatable;
        let (mut demand, mut seated) = (Demand::new(0), Vec::new());
        let (mut living, mut late) = (0, 0);
        for id in problem.insts[inst].operands.iter() {
            let operand = &problem.operands[id];
            if usize::from(operand.file) != file {
                continue;
            }
            if operand.is_def() {
                demand.add_def(operand);
            } else if operand.is_use() && !operand.may_be_in_slot() {
                let known = seated.iter().position(|&value| value == operand.value);
                // An instruction with more inputs than seats is the walk's to refuse.
                let seat = 1 << known.unwrap_or(seated.len()).min(63);
                seated.extend(known.is_none().then_some(operand.value));
                demand.add_use(operand, seat, allocatable, problem.reservations(inst).late[file]);
                living |= if analysis.liveness.next_use[id] == NEVER { 0 } else { seat };
                late |= if operand.role == Role::LateUse { seat } else { 0 };
            }
        }
        let operands = &problem.operands[problem.insts[inst].operands];
        for operand in operands.iter().filter(|operand| operand.role == Role::LateUse) {
            let seat = seated.iter().position(|&value| value == operand.value);
            living |= seat.map_or(0, |seat| 1 << seat.min(63));
        }
        (demand, living & !late)
    }
}

/// How many more values could stay.
fn idle_seats(mut demand: Demand, room: Room) -> u32 {
    let empty = !demand.required;
    let fits = |seat: &u8| {
        demand.staying |= 1 << seat;
        demand.excess(room).is_none()
    };
    members(empty).take_while(fits).count() as u32
}
