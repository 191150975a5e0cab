//! Tells in advance how many values can wait in registers at an instruction.

use crate::machine::members;
use crate::pipeline::analysis::Analysis;
use crate::pipeline::analysis::next_use::NEVER;
use crate::pipeline::problem::{InstId, Problem, Role};
use crate::pipeline::spill::capacity::Capacity;
use crate::pipeline::spill::demand::{Demand, Room};
use crate::pipeline::spill::register_set::Members;
use alloc::vec::Vec;

/// Counts as the walk does. Where registers alias, it counts every value as one of the widest.
pub(super) struct Spare<'a> {
    problem: &'a Problem,
    analysis: &'a Analysis,
    capacities: [Capacity; 3],
    widths: [u32; 3],
}

impl<'a> Spare<'a> {
    pub fn new(problem: &'a Problem, analysis: &'a Analysis) -> Self {
        let capacities = [0, 1, 2].map(|file| Capacity::new(problem, analysis, file).unpriced());
        let mut widths = [1; 3];
        for class in problem.values.ids().map(|value| problem.touched_class_of(value)) {
            let width = &mut widths[usize::from(class.file)];
            *width = u32::from(class.width).max(*width);
        }
        Self { problem, analysis, capacities, widths }
    }

    /// Registers of a file for the values that `inst` does not read, and for those together with
    /// the ones that it reads early and that live on.
    pub fn at(&self, inst: InstId, file: usize) -> (u32, u32) {
        let (mut demand, survivors) = self.demand(inst, file);
        let mut room = self.capacities[file].room(self.problem, inst);
        for count in [&mut room.early, &mut room.late, &mut room.both, &mut room.affordable] {
            *count /= self.widths[file];
        }
        // An input that may be in a slot is not counted here, and need not outlast the early half.
        let problem = self.problem;
        let operands = problem.operands[problem.insts[inst].operands].iter();
        let optional = operands.filter(|operand| {
            usize::from(operand.file) == file && operand.is_use() && operand.may_be_in_slot()
        });
        let before = idle_members(demand, room) + optional.count() as u32;
        for member in members(survivors) {
            demand.staying |= 1 << member;
            demand.staying &= !(Members::from(demand.excess(room).is_some()) << member);
        }
        (before, demand.staying.count_ones() + idle_members(demand, room))
    }

    /// What the operands ask if no value stays, and the members of the early inputs that are
    /// still wanted in the late half.
    fn demand(&self, inst: InstId, file: usize) -> (Demand, Members) {
        let Self { problem, analysis, .. } = *self;
        let allocatable = problem.machine.files[file].allocatable;
        let (mut demand, mut listed) = (Demand::new(0), Vec::new());
        let (mut living, mut late) = (0, 0);
        for id in problem.insts[inst].operands.iter() {
            let operand = &problem.operands[id];
            if usize::from(operand.file) != file {
                continue;
            }
            if operand.is_def() {
                demand.add_def(operand);
            } else if operand.is_use() && !operand.may_be_in_slot() {
                let known = listed.iter().position(|&value| value == operand.value);
                // An instruction with more inputs than members is the walk's to refuse.
                let member = 1 << known.unwrap_or(listed.len()).min(63);
                listed.extend(known.is_none().then_some(operand.value));
                demand.add_use(operand, member, allocatable, problem.reservations(inst).late[file]);
                living |= if analysis.uses.next[id] == NEVER { 0 } else { member };
                late |= if operand.role == Role::LateUse { member } else { 0 };
            }
        }
        let operands = &problem.operands[problem.insts[inst].operands];
        for operand in operands.iter().filter(|operand| operand.role == Role::LateUse) {
            let member = listed.iter().position(|&value| value == operand.value);
            living |= member.map_or(0, |member| 1 << member.min(63));
        }
        (demand, living & !late)
    }
}

/// How many more values could stay.
fn idle_members(mut demand: Demand, room: Room) -> u32 {
    let empty = !demand.required;
    let fits = |member: &u8| {
        demand.staying |= 1 << member;
        demand.excess(room).is_none()
    };
    members(empty).take_while(fits).count() as u32
}
