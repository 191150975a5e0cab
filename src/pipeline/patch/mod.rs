//! Writes the `Output`: slots, operands, edits and debug locations.

mod arguments;
mod debug;
mod edits;
mod needs;
mod sequence;
mod slots;

use crate::Error;
use crate::machine::{ClassId, NO_REGISTER, preg};
use crate::pipeline::analysis::Analysis;
use crate::pipeline::assign::Assignment;
use crate::pipeline::problem::{Constraint, OperandId, Problem, Role};
use crate::pipeline::spill::Residence;
use regalloc2::{Allocation, Output, SpillSlot};
use sequence::Place;
use slots::Slots;

/// The results of all earlier phases.
#[derive(Clone, Copy)]
pub(crate) struct Decisions<'a> {
    pub problem: &'a Problem,
    pub analysis: &'a Analysis,
    pub residence: &'a Residence,
    pub assignment: &'a Assignment,
}

/// The last phase.
#[derive(Default)]
pub(crate) struct Patcher {
    slots: Slots,
    editor: edits::Editor,
    locator: debug::Locator,
}

impl Patcher {
    /// The class of what each edit of the last output moves.
    pub fn edit_classes(&self) -> &[ClassId] {
        &self.editor.classes
    }

    pub fn run(&mut self, decisions: Decisions<'_>, output: &mut Output) -> Result<(), Error> {
        self.slots.assign(decisions);
        self.slots.frame.check()?;
        self.write_operands(decisions, output);
        self.editor.run(decisions, &mut self.slots, &mut output.edits);
        self.slots.frame.check()?;
        self.locator.run(decisions, &self.slots, &mut output.debug_locations);
        output.num_spillslots = self.slots.frame.size as usize;
        output.stats = Default::default();
        Ok(())
    }

    fn write_operands(&self, decisions: Decisions<'_>, output: &mut Output) {
        let problem = decisions.problem;
        output.allocs.clear();
        output.inst_alloc_offsets.clear();
        output.allocs.reserve(problem.operands.len());
        output.inst_alloc_offsets.reserve(problem.original_count);
        for &block in &problem.layout {
            let start = problem.blocks[block].original_start as usize;
            output.inst_alloc_offsets.resize(start, output.allocs.len() as u32);
            let insts = &problem.insts[problem.blocks[block].insts];
            let run = crate::index::Run::new(
                insts[0].operands.start,
                insts[insts.len() - 1].operands.end,
            );
            let shift = (output.allocs.len() as u32).wrapping_sub(run.start.index() as u32);
            output.inst_alloc_offsets.extend(
                insts.iter().map(|inst| (inst.operands.start.index() as u32).wrapping_add(shift)),
            );
            let operands =
                run.iter().zip(&problem.operands[run]).zip(&decisions.assignment.operands[run]);
            output.allocs.extend(operands.map(|((id, operand), &register)| match register {
                NO_REGISTER => self.place_without_segment(decisions, id),
                _ => Allocation::reg(preg(operand.file.into(), register)),
            }));
        }
        output.inst_alloc_offsets.resize(problem.original_count, output.allocs.len() as u32);
    }

    fn place_without_segment(&self, decisions: Decisions<'_>, id: OperandId) -> Allocation {
        let operand = &decisions.problem.operands[id];
        let register = match (operand.role, operand.constraint) {
            (Role::Pinned, Constraint::Fixed(register)) => register,
            (Role::Repeat, _) => {
                decisions.assignment.operands[decisions.problem.first_definition(id)]
            }
            _ => NO_REGISTER,
        };
        let place = match register {
            NO_REGISTER => {
                Place::Slot(self.slots.of(&decisions.analysis.congruence, operand.value))
            }
            _ => Place::Register(register),
        };
        allocation(place, operand.file)
    }
}

#[inline]
fn allocation(place: Place, file: u8) -> Allocation {
    match place {
        Place::Register(register) => Allocation::reg(preg(file.into(), register)),
        Place::Slot(slot) => Allocation::stack(SpillSlot::new(slot as usize)),
    }
}
