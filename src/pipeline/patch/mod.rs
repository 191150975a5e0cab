//! The last phase: writes the `Output`.
//!
//! 1. `slots` lays the slots out in the frame. Those that are needed at different times overlap, and
//!    one that nothing reads is left out, with its stores.
//! 2. The operands and the edits are written in the client's order and terms.
//! 3. `debug` says where the labelled values are.
//!
//! ```text
//! before 1: r0 → slot of a      before 1: r0 → stack0
//! before 3: slot of a → r1      before 3: stack0 → r1
//! before 5: r2 → slot of b      before 5: r2 → stack0      a no longer needs it
//! ```

mod debug;
mod frame;
mod slots;

use crate::Error;
use crate::index::Run;
use crate::machine::{ClassId, NO_REGISTER, Register, preg};
use crate::pipeline::analysis::Analysis;
use crate::pipeline::assign::{Assignment, Place};
use crate::pipeline::problem::{Constraint, Inst, OperandId, Problem, Role, Value};
use crate::pipeline::spill::Residence;
use alloc::vec::Vec;
use regalloc2::{Allocation, Edit, Output, ProgPoint};
use slots::Slots;

/// The results of all earlier phases.
#[derive(Clone, Copy)]
pub(crate) struct Decisions<'a> {
    pub problem: &'a Problem,
    pub analysis: &'a Analysis,
    pub residence: &'a Residence,
    pub assignment: &'a Assignment,
}

#[derive(Default)]
pub(crate) struct Patcher {
    slots: Slots,
    /// The class of what each edit of the last output moves.
    edit_classes: Vec<ClassId>,
    locator: debug::Locator,
}

impl Patcher {
    pub fn edit_classes(&self) -> &[ClassId] {
        &self.edit_classes
    }

    pub fn run(
        &mut self,
        problem: &Problem,
        analysis: &Analysis,
        residence: &Residence,
        assignment: &mut Assignment,
        output: &mut Output,
    ) -> Result<(), Error> {
        // Each file has been scanned on its own, and an edge's moves were made with its source.
        assignment.edits.all.sort_by_key(|edit| edit.site.before);
        self.slots.find_needs(problem, analysis, residence, &mut assignment.edits);
        output.num_spillslots = self.slots.lay_out(problem, analysis, &assignment.edits)?;
        let decisions = Decisions { problem, analysis, residence, assignment };
        self.write_operands(decisions, output);
        self.write_edits(decisions, output);
        self.locator.run(decisions, &self.slots, &mut output.debug_locations);
        output.stats = Default::default();
        Ok(())
    }

    fn write_operands(&self, decisions: Decisions<'_>, output: &mut Output) {
        let problem = decisions.problem;
        output.allocs.clear();
        output.inst_alloc_offsets.clear();
        output.allocs.reserve(problem.operands.len());
        output.inst_alloc_offsets.reserve(problem.original_count);
        let offsets = &mut output.inst_alloc_offsets;
        // Blocks that follow each other in both orders, as all do in Cranelift's, are taken together.
        for blocks in problem.layout.chunk_by(|one, next| one.next() == *next) {
            let [first, last] =
                [0, blocks.len() - 1].map(|position| &problem.blocks[blocks[position]]);
            let run = problem.operands_of(Run::new(first.insts.start, last.insts.end));
            let shift = (output.allocs.len() as u32).wrapping_sub(run.start.index() as u32);
            let offset = |inst: &Inst| (inst.operands.start.index() as u32).wrapping_add(shift);
            for block in blocks.iter().map(|&id| &problem.blocks[id]) {
                let insts = &problem.insts[block.insts];
                offsets.resize(block.original_start as usize, offset(&insts[0]));
                offsets.extend(insts.iter().map(offset));
            }
            let operands =
                run.iter().zip(&problem.operands[run]).zip(&decisions.assignment.operands[run]);
            output.allocs.extend(operands.map(|((id, operand), &register)| match register {
                NO_REGISTER => self.place_without_segment(decisions, id),
                _ => Allocation::reg(preg(operand.file.into(), register)),
            }));
        }
        offsets.resize(problem.original_count, output.allocs.len() as u32);
    }

    #[inline(never)]
    fn place_without_segment(&self, decisions: Decisions<'_>, id: OperandId) -> Allocation {
        let operand = &decisions.problem.operands[id];
        let register = match (operand.role, operand.constraint) {
            (Role::Pinned, Constraint::Fixed(register)) => {
                return Allocation::reg(preg(operand.file.into(), register));
            }
            (Role::Repeat, _) => {
                decisions.assignment.operands[decisions.problem.first_definition(id)]
            }
            _ => NO_REGISTER,
        };
        place_of(decisions, &self.slots, operand.value, register)
    }

    fn write_edits(
        &mut self,
        Decisions { problem, assignment, .. }: Decisions<'_>,
        output: &mut Output,
    ) {
        output.edits.clear();
        self.edit_classes.clear();
        for edit in &assignment.edits.all {
            let file = problem.machine.classes[edit.action.class].file;
            let [from, to] = [edit.action.from, edit.action.to].map(|place| match place {
                Place::Register(register) => Allocation::reg(preg(file.into(), register)),
                Place::Slot(slot) => self.slots.name(slot),
            });
            if to.is_some() {
                output.edits.push((ProgPoint::before(edit.site.before), Edit::Move { from, to }));
                self.edit_classes.push(edit.action.class);
            }
        }
    }
}

/// A value's register or, for `NO_REGISTER`, its slot: `Allocation::none()` if it has none.
fn place_of(
    decisions: Decisions<'_>,
    slots: &Slots,
    value: Value,
    register: Register,
) -> Allocation {
    let Decisions { problem, analysis, assignment, .. } = decisions;
    match register {
        NO_REGISTER => slots.name(assignment.edits.find_slot(&analysis.congruence, value)),
        _ => Allocation::reg(preg(problem.values[value].file.into(), register)),
    }
}
