//! Lets one signature call any function: values go through a buffer, in slots of one size.

use anyhow::{Context, Result};
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;

/// Holds any value, at any value's alignment.
pub(super) type Slot = u128;
pub(super) const SLOT_BYTES: usize = size_of::<Slot>();

/// A C function that takes a buffer, calls `callee` with the values in it, and stores the results
/// in their place.
pub fn trampoline(callee: &Function, isa: &dyn TargetIsa) -> Result<Function> {
    let (name, signature) = (&callee.name, &callee.signature);
    let (parameters, results) = (signature.params.len(), signature.returns.len());
    let mut text = format!(
        "function %{}({pointer}) {} {{\nfn0 = colocated {name}{signature}\nblock0(v0: {pointer}):\n",
        symbol(callee),
        isa.default_call_conv(),
        pointer = isa.pointer_type(),
    );
    for (index, parameter) in signature.params.iter().enumerate() {
        let (value, offset) = (index + 1, index * SLOT_BYTES);
        text += &format!("v{value} = load.{} notrap aligned v0+{offset}\n", parameter.value_type);
    }
    let list = |first: usize, count: usize| {
        (first..first + count).map(|value| format!("v{value}")).collect::<Vec<_>>().join(", ")
    };
    let assignment = if results == 0 { "" } else { " = " };
    text += &format!(
        "{}{assignment}call fn0({})\n",
        list(1 + parameters, results),
        list(1, parameters)
    );
    for index in 0..results {
        text += &format!(
            "store notrap aligned v{}, v0+{}\n",
            1 + parameters + index,
            index * SLOT_BYTES
        );
    }
    parse(&(text + "return\n}")).with_context(|| format!("cannot make a caller for {name}"))
}

fn parse(text: &str) -> Result<Function> {
    cranelift_reader::parse_functions(text)?.pop().context("no function")
}

/// The linker's name for the trampoline of `callee`.
pub(super) fn symbol(callee: &Function) -> String {
    format!("__tessera_call_{}", crate::codegen::link::symbol(&callee.name))
}

/// A buffer with `arguments` in it, and room for the results of `callee`.
pub(super) fn pack(callee: &Function, arguments: &[DataValue]) -> Vec<Slot> {
    let slot = |value: &DataValue| {
        let mut bytes = [0; SLOT_BYTES];
        value.write_to_slice_ne(&mut bytes);
        Slot::from_ne_bytes(bytes)
    };
    let mut slots: Vec<_> = arguments.iter().map(slot).collect();
    slots.resize(slots.len().max(callee.signature.returns.len()).max(1), 0);
    slots
}

/// The results that `callee` left in a buffer.
pub(super) fn unpack(callee: &Function, slots: &[Slot]) -> Vec<DataValue> {
    let results = callee.signature.returns.iter().zip(slots);
    results
        .map(|(r, slot)| DataValue::read_from_slice_ne(&slot.to_ne_bytes(), r.value_type))
        .collect()
}
