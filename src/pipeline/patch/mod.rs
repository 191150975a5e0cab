//! The last phase: writes the `Output`.
//!
//! 1. `slots` lays the slots out in the frame. Those that are needed at different times overlap, and
//!    one that nothing reads is left out, with its stores.
//! 2. The operands and the edits are written in the client's order and terms.
//!
//! ```text
//! before 1: r0 → slot of a      before 1: r0 → stack0
//! before 3: slot of a → r1      before 3: stack0 → r1
//! before 5: r2 → slot of b      before 5: r2 → stack0      a no longer needs it
//! ```

mod frame;
mod slots;

use crate::Error;
use crate::index::Table;
use crate::machine::{ClassId, preg};
use crate::pipeline::analysis::Analysis;
use crate::pipeline::assign::{Assignment, Place};
use crate::pipeline::problem::{Constraint, Inst, OperandId, Problem, Role};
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
        self.slots.find_needs(problem, analysis, residence, &mut assignment.edits);
        output.num_spillslots = self.slots.lay_out(problem, analysis, &assignment.edits)?;

        self.write_edits(problem, assignment, output);

        self.complete_operands(problem, analysis, assignment);
        write_operands(problem, &mut assignment.operands, output);
        output.stats = Default::default();
        Ok(())
    }

    /// Gives a place to each operand that has no segment.
    fn complete_operands(
        &self,
        problem: &Problem,
        analysis: &Analysis,
        assignment: &mut Assignment,
    ) {
        let Assignment { operands: places, edits, .. } = assignment;
        let slot = |value| self.slots.name(edits.find_slot(&analysis.congruence, value));
        let mut next = 0;
        while let Some(offset) = places.iter().skip(next).position(|place| place.is_none()) {
            let id = OperandId::new(next + offset);
            let operand = &problem.operands[id];
            places[id] = match (operand.role, operand.constraint) {
                (Role::Pinned, Constraint::Fixed(register)) => {
                    Allocation::reg(preg(operand.file.into(), register))
                }
                (Role::Repeat, _) if places[problem.first_definition(id)].is_some() => {
                    places[problem.first_definition(id)]
                }
                _ => slot(operand.value),
            };
            next = id.next().index();
        }
    }

    fn write_edits(&mut self, problem: &Problem, assignment: &Assignment, output: &mut Output) {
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

/// Hands over the operands' places. They are copied only if the client's blocks are in another order
/// than the problem's, which Cranelift's never are.
fn write_operands(
    problem: &Problem,
    places: &mut Table<OperandId, Allocation>,
    output: &mut Output,
) {
    let (offsets, mut count) = (&mut output.inst_alloc_offsets, 0);
    offsets.clear();
    offsets.reserve(problem.original_count);
    for block in problem.layout.iter().map(|&id| &problem.blocks[id]) {
        let run = problem.operands_of(block.insts);
        let offset = |inst: &Inst| (count + inst.operands.start.index() - run.start.index()) as u32;
        // The jumps of empty blocks have no operands.
        offsets.resize(block.original_start as usize, count as u32);
        offsets.extend(problem.insts[block.insts].iter().map(offset));
        count += run.len();
    }
    offsets.resize(problem.original_count, count as u32);
    if problem.layout.is_sorted() {
        return core::mem::swap(&mut output.allocs, places);
    }
    output.allocs.clear();
    for &block in &problem.layout {
        output.allocs.extend_from_slice(&places[problem.operands_of(problem.blocks[block].insts)]);
    }
}
