//! Carries each value's width from CLIF to the allocator.
//!
//! An operand has no width, but debug labels arrive by vreg. So each value gets a label that stands
//! for its size.

use crate::Error;
use cranelift_codegen::ir::{
    DataFlowGraph, Opcode, Value, ValueLabel, ValueLabelAssignments, ValueLabelStart,
};
use regalloc2::{Function, Inst, VReg};
use std::collections::BTreeMap;
use std::ops::Range;

/// The label `LABELS.start + n` says that a value has `n` bytes.
const LABELS: Range<u32> = 0xffff_0000..0xffff_0100;
/// How many aliases Cranelift follows to find a value's labels.
const MAX_ALIASES: usize = 10;

/// A value's size in bytes.
pub(crate) type Width = u8;
/// Stands for a whole register, whatever its size.
pub(crate) const WHOLE: Width = Width::MAX;

pub(crate) type Label = (VReg, Inst, Inst, u32);
type Assignments = BTreeMap<Value, ValueLabelAssignments>;

/// The function's own labels, and a width for each value that has none. A labelled value keeps a
/// whole register, since a debug location cannot name a high byte.
pub(crate) fn labels(graph: &DataFlowGraph) -> Result<Assignments, Error> {
    let none = Assignments::new();
    let own = graph.values_labels.as_ref().unwrap_or(&none);
    let mut labels = Assignments::new();
    for value in graph.values().filter(|&value| graph.value_is_real(value)) {
        let starts = starts_of(own, value);
        if let Some(start) = starts.iter().find(|start| LABELS.contains(&start.label.as_u32())) {
            let label = start.label.as_u32();
            let cause = format!("the debug label {label:#x} of {value} is reserved for widths");
            return Err(Error::Unsupported(cause));
        }
        let assignment = if starts.is_empty() {
            let label = ValueLabel::from_u32(LABELS.start + u32::from(width(graph, value)));
            ValueLabelAssignments::Starts(vec![ValueLabelStart { from: Default::default(), label }])
        } else {
            own[&value].clone()
        };
        labels.insert(value, assignment);
    }
    Ok(labels)
}

fn starts_of(labels: &Assignments, mut value: Value) -> &[ValueLabelStart] {
    for _ in 0..=MAX_ALIASES {
        match labels.get(&value) {
            Some(ValueLabelAssignments::Starts(starts)) => return starts,
            Some(ValueLabelAssignments::Alias { value: other, .. }) => value = *other,
            None => break,
        }
    }
    &[]
}

/// `ireduce` shares its input's vreg, and the halves of an `i128` get no label to say so.
fn width(graph: &DataFlowGraph, value: Value) -> Width {
    let inst = graph.value_def(value).inst();
    let reduction = inst.filter(|&inst| graph.insts[inst].opcode() == Opcode::Ireduce);
    let widest = reduction.map_or(value, |inst| graph.inst_args(inst)[0]);
    let bytes = Width::try_from(graph.value_type(widest).bytes());
    bytes.ok().filter(|&bytes| bytes > 0).unwrap_or(WHOLE)
}

/// The width of each vreg: the widest that its labels claim, or without any, `WHOLE`.
pub(crate) fn read(function: &dyn Function) -> Vec<Width> {
    let mut widths = vec![None; function.num_vregs()];
    for &(value, _, _, label) in function.debug_value_labels() {
        let width = if LABELS.contains(&label) { (label - LABELS.start) as Width } else { WHOLE };
        if let Some(widest) = widths.get_mut(value.vreg()) {
            *widest = Some(width).max(*widest);
        }
    }
    widths.into_iter().map(|width| width.unwrap_or(WHOLE)).collect()
}

/// The labels that the function had before it was given widths.
pub(crate) fn own_labels(function: &dyn Function) -> Vec<Label> {
    let labels = function.debug_value_labels().iter().copied();
    labels.filter(|label| !LABELS.contains(&label.3)).collect()
}
