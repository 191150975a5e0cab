//! Says which read does not find its value, and why. It runs only after the proof has failed.
//!
//! A demand does not remember its reader. But reads are independent of each other, so a binary
//! search for the shortest failing prefix of them ends at one that fails by itself.

use super::error::CheckError;
use super::flow::{Conflict, Flow};
use super::places::Place;
use super::program::{Action, Program, Step, Time};
use super::subject::Subject;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use regalloc2::{Allocation, Inst, OperandKind, SpillSlot};

pub(super) fn blame(subject: &Subject, program: &mut Program, flow: &mut Flow) -> CheckError {
    let (steps, blocks) = (program.steps.clone(), program.blocks.clone());
    let (index, conflict) = first_failure(steps.len(), |count| {
        program.steps.clear();
        for (extent, original) in program.blocks.iter_mut().zip(&blocks) {
            let kept =
                original.steps.clone().filter(|&at| at < count || steps[at].action != Action::Read);
            let first = program.steps.len();
            program.steps.extend(kept.map(|at| steps[at]));
            extent.steps = first..program.steps.len();
        }
        flow.reset(program);
        flow.run(program)
    });
    let (read, inst) = (steps[index], Inst(steps[index].origin));
    let cause =
        match conflict.step.filter(|step| step.action != Action::Move && step.origin == inst.0) {
            Some(write) if write.time <= read.time && read.time != Time::Edit => {
                within_instruction(subject, program, read, write)
            }
            _ => cause(subject, program, read.what, conflict),
        };
    subject.operand_error(inst, operand_of(subject, program, read), cause)
}

/// Given a `trial` that passes on no items and fails on all `count`, returns the index of the first
/// item that makes it fail, and that failure.
pub(super) fn first_failure(
    count: usize,
    mut trial: impl FnMut(usize) -> Result<(), Conflict>,
) -> (usize, Conflict) {
    let (mut passing, mut failing) = (0, count);
    while failing - passing > 1 {
        let middle = passing.midpoint(failing);
        if trial(middle).is_ok() { passing = middle } else { failing = middle }
    }
    (passing, trial(failing).expect_err("it has failed before"))
}

/// Why `read` fails, when `write` is of the same instruction and comes first.
fn within_instruction(subject: &Subject, program: &Program, read: Step, write: Step) -> String {
    if write.action == Action::Clobber {
        return "the instruction clobbers that register".into();
    }
    let def = subject.describe_operand(Inst(write.origin), operand_of(subject, program, write));
    match read.time {
        Time::ReadBack => format!("it overlaps {def}"),
        _ => format!("{def} may overwrite it before it is read"),
    }
}

/// Why a demand that began as one for `token` ends in `conflict`.
pub(super) fn cause(
    subject: &Subject,
    program: &Program,
    token: u32,
    conflict: Conflict,
) -> String {
    let (places, value) = (&program.places, program.places.split(token).0);
    let reason = match conflict.step {
        None => "nothing brings it there on some path from the entry".into(),
        Some(Step { action: Action::Clobber, origin, .. }) => format!("inst{origin} clobbers it"),
        Some(Step { action: Action::Move, origin, .. }) => {
            format!("{} overwrites it", subject.describe_edit(origin as usize))
        }
        Some(def) => {
            let operand =
                subject.describe_operand(Inst(def.origin), operand_of(subject, program, def));
            format!("inst{}, {operand} overwrites it", def.origin)
        }
    };
    match (location(subject, program, conflict.place), conflict.step) {
        (Some(place), _) => {
            let all = if places.is_rest(token) { "all of " } else { "" };
            format!("it needs {all}v{value} in {place}, but {reason}")
        }
        (None, Some(def)) => {
            format!(
                "it needs v{value}, but gets v{} from a rematerialisation",
                places.split(def.what).0
            )
        }
        (None, None) => format!("it needs v{value}, but a rematerialisation comes before its def"),
    }
}

/// The register or slot that a place lies in, by its name in the output. A phantom has none.
pub(super) fn location(subject: &Subject, program: &Program, place: Place) -> Option<Allocation> {
    if place < program.places.end_of_registers() {
        return Some(Allocation::reg(program.places.unit(place)));
    }
    let (shape, first) = program.places.slot(place)?;
    let is_named_by_last = subject.function.multi_spillslot_named_by_last_slot();
    let name = first + if is_named_by_last { subject.slot_size(shape) - 1 } else { 0 };
    Some(Allocation::stack(SpillSlot::new(name as usize)))
}

/// The index of the operand that a read or a write stands for.
fn operand_of(subject: &Subject, program: &Program, step: Step) -> usize {
    let (inst, (value, part)) = (Inst(step.origin), program.places.split(step.what));
    let is_use = step.action == Action::Read && step.time != Time::ReadBack;
    let kind = if is_use { OperandKind::Use } else { OperandKind::Def };
    let operands = subject.function.inst_operands(inst).iter().enumerate();
    let alike: Vec<usize> = operands
        .filter(|(_, operand)| (operand.vreg().vreg(), operand.kind()) == (value, kind))
        .map(|(index, _)| index)
        .collect();
    let (place, allocations) =
        (location(subject, program, step.place - part), subject.output.inst_allocs(inst));
    alike.iter().copied().find(|&index| Some(allocations[index]) == place).unwrap_or(alike[0])
}
