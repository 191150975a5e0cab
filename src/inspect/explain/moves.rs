//! Finds why a value changes register, by looking at what happens to the two registers next.

use super::reason::{Cause, Finding};
use super::timeline::{Step, Timeline, Transport, overlap};
use regalloc2::{Allocation, Function, Inst, InstPosition, OperandConstraint, OperandKind, VReg};

/// An edit to or from a place that holds the value only between two edits at one point.
pub(super) fn temporary(timeline: &Timeline<'_>, copy: Transport) -> Option<Finding> {
    let is_stopover = |place, step| {
        timeline.span_at(copy.value, place, step).is_some_and(|steps| timeline.is_stopover(steps))
    };
    let is_fetched = timeline.is_memory(copy.from) && is_stopover(copy.from, copy.step - 1);
    let finding = Finding { cause: Cause::Temporary, value: copy.value, step: copy.step };
    (is_fetched || is_stopover(copy.to, copy.step)).then_some(finding)
}

/// A cause at the next instruction comes first, and then the most compelling one further on.
pub(super) fn explain(timeline: &Timeline<'_>, copy: Transport) -> Finding {
    let is_after = copy.point.pos() == InstPosition::After;
    let next = timeline.step_of(copy.point.inst()) + usize::from(is_after);
    let rank = |&(cause, _, step): &(Cause, VReg, usize)| {
        let is_near = (copy.step..=next).contains(&step);
        match cause {
            Cause::Constrained(_) | Cause::Overwritten(..) if is_near => 0,
            Cause::Joins(..) if is_next_head(timeline, copy, step) => 1,
            Cause::Clobbered(_) | Cause::MakesWay(..) if is_near => 2,
            Cause::Clobbered(_) => 3,
            Cause::Constrained(_) => 4,
            Cause::MakesWay(..) => 5,
            _ => 6,
        }
    };
    let causes = timeline.follow(copy).flat_map(|(value, steps)| {
        let later = steps.filter(move |&step| step != copy.step);
        later.filter_map(move |step| Some((cause_at(timeline, copy, value, step)?, value, step)))
    });
    let mut best = None;
    for found in causes {
        best = best.filter(|best| rank(best) <= rank(&found)).or(Some(found));
        if best.as_ref().map(rank) == Some(0) {
            break;
        }
    }
    let (cause, value) = match best {
        Some((Cause::Joins(block, _), name, _)) => {
            let is_parameter = timeline.function.block_params(block).contains(&name);
            (Cause::Joins(block, is_parameter.then_some(name)), copy.value)
        }
        Some((cause, value, _)) => (cause, value),
        None => (Cause::Preferred, copy.value),
    };
    Finding { cause, value, step: copy.step }
}

/// Whether only a jump lies between the copy and this head.
fn is_next_head(timeline: &Timeline<'_>, copy: Transport, head: usize) -> bool {
    let block = timeline.block_at(copy.step);
    timeline.function.block_insns(block).last() == copy.point.inst()
        && timeline.function.block_succs(block) == [timeline.block_at(head)]
}

/// What a step, which the copy lives to see as `value`, has to do with either of its registers.
fn cause_at(timeline: &Timeline<'_>, copy: Transport, value: VReg, step: usize) -> Option<Cause> {
    match timeline.steps[step] {
        Step::Head(block) => {
            let is_join = timeline.function.block_preds(block).len() > 1;
            is_join.then_some(Cause::Joins(block, None))
        }
        Step::Edit(edit) => {
            let mut others = timeline.cargo[edit].iter().filter(|held| held.0 != value);
            let &(other, _) = others.find(|&&(other, place)| {
                takes_source(timeline, copy, place, timeline.class_of(other).width)
            })?;
            Some(Cause::MakesWay(timeline.allocation.output.edits[edit].0.inst(), other))
        }
        Step::Instruction(inst) => {
            demand(timeline, copy, value, inst).or_else(|| threat(timeline, copy, value, inst))
        }
    }
}

/// What an instruction that reads the copy asks of that operand.
fn demand(timeline: &Timeline<'_>, copy: Transport, value: VReg, inst: Inst) -> Option<Cause> {
    let operands = timeline.function.inst_operands(inst);
    let places = timeline.allocation.output.inst_allocs(inst);
    let is_read = |position: usize| {
        let operand = operands[position];
        (operand.kind(), operand.vreg(), places[position]) == (OperandKind::Use, value, copy.to)
    };
    // A value may rest where no instruction can read it, as in a high byte.
    let readable = timeline.machine.classes[timeline.class_of(value).touched].registers;
    let was_hidden = copy.from.as_reg().is_some_and(|unit| readable >> unit.hw_enc() & 1 == 0)
        && timeline.class_of(value).registers != readable;
    operands.iter().enumerate().find_map(|(position, operand)| match operand.constraint() {
        OperandConstraint::FixedReg(_) | OperandConstraint::Limit(_) if is_read(position) => {
            Some(Cause::Constrained(inst))
        }
        OperandConstraint::Reuse(input) if is_read(input) => {
            Some(Cause::Overwritten(inst, operand.vreg()))
        }
        _ => (was_hidden && is_read(position)).then_some(Cause::Constrained(inst)),
    })
}

/// What an instruction would have done to the value, had it stayed in its old register.
fn threat(timeline: &Timeline<'_>, copy: Transport, value: VReg, inst: Inst) -> Option<Cause> {
    // An input that ends here loses nothing.
    timeline.span_at(value, copy.to, timeline.step_of(inst))?;
    let mut clobbers = timeline.function.inst_clobbers(inst).into_iter();
    if clobbers.any(|unit| takes_source(timeline, copy, Allocation::reg(unit), 1)) {
        return Some(Cause::Clobbered(inst));
    }
    let (result, _) = timeline.operands(inst, OperandKind::Def).find(|&(result, place)| {
        let touched = timeline.class_of(result.vreg()).touched;
        takes_source(timeline, copy, place, timeline.machine.classes[touched].width)
    })?;
    Some(Cause::MakesWay(inst, result.vreg()))
}

fn takes_source(timeline: &Timeline<'_>, copy: Transport, place: Allocation, width: u8) -> bool {
    overlap((copy.from, timeline.class_of(copy.value).width), (place, width))
}
