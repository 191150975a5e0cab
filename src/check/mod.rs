//! Proves an allocation right, or says where it is wrong.
//!
//! The checker shares only the machine model with the allocator, and works by units, so one body of
//! code serves a `MachineEnv` and a bank of aliasing registers. It goes in four steps, each of
//! which relies on the ones before:
//!
//! 1. `shape`: the function and the output can be indexed without a panic.
//! 2. `local`: each instruction and each edit is legal on its own.
//! 3. `flow`: on every path from the entry, each use reads the value that it names.
//! 4. `debug`, if asked: each debug location holds its value.

mod conflict;
mod debug;
mod demands;
mod error;
mod flow;
mod holdings;
mod local;
mod order;
mod shape;
mod subject;

pub use error::CheckError;
pub(crate) use holdings::holdings;

use crate::machine::{ClassId, Machine};
use alloc::vec::Vec;
use regalloc2::{Function, MachineEnv, Output, VReg};
use subject::Subject;

/// Checks that `output` is a correct allocation of `function` on `env`.
///
/// Beyond what regalloc2's checker looks at, this covers tied operands, early defs, late uses,
/// scratch registers, classes, allocatability, the bounds, alignment and overlap of spill slots,
/// and the order of edits and debug locations. Whether those are disjoint and *true* is left to
/// [`check_debug_locations`], because Ion's are not always.
///
/// Unreachable blocks need only meet their constraints. No `output` makes this panic.
pub fn check(function: &dyn Function, env: &MachineEnv, output: &Output) -> Result<(), CheckError> {
    check_on_env(function, env, output, &[], Depth::Code)
}

/// Does all that [`check`] does, and checks that the debug locations are true.
///
/// The ranges of a label must be disjoint and lie within ranges that the function asked for, and
/// the named place must hold the labelled value at each point of them. The point before an
/// instruction is the moment at which it starts, once the edits before it have run; the point
/// after it is the moment at which it ends, before any further edit.
///
/// Where the function's ranges of one label overlap, each value that is tried there and fails costs
/// another pass over the function.
pub fn check_debug_locations(
    function: &dyn Function,
    env: &MachineEnv,
    output: &Output,
) -> Result<(), CheckError> {
    check_on_env(function, env, output, &[], Depth::DebugLocations)
}

/// How much of an output to check.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    Code,
    DebugLocations,
}

/// [`check`] on any machine, with a class for each value and for each edit.
pub(crate) fn check_on(
    function: &dyn Function,
    machine: &Machine,
    classes: &[ClassId],
    output: &Output,
    edit_classes: &[ClassId],
    depth: Depth,
) -> Result<(), CheckError> {
    shape::check_function(function)?;
    check_subject(&Subject::new(function, machine, classes, output, edit_classes), depth)
}

/// [`check_debug_locations`], where each edit that has a value in `recomputed` rematerialises that.
/// Such an edit stands in the output as a move from its register to itself.
pub(crate) fn check_rematerialised(
    function: &dyn Function,
    env: &MachineEnv,
    output: &Output,
    recomputed: &[Option<VReg>],
) -> Result<(), CheckError> {
    check_on_env(function, env, output, recomputed, Depth::DebugLocations)
}

/// On a `MachineEnv` an edit has the class of its register.
pub(crate) fn plain_edit_classes(output: &Output) -> Vec<ClassId> {
    output.edits.iter().map(subject::class_of_plain_edit).collect()
}

fn check_on_env(
    function: &dyn Function,
    env: &MachineEnv,
    output: &Output,
    recomputed: &[Option<VReg>],
    depth: Depth,
) -> Result<(), CheckError> {
    let files = shape::check_function(function)?;
    let classes: Vec<_> = files.into_iter().map(|file| ClassId::new(file as usize)).collect();
    let edit_classes = plain_edit_classes(output);
    let mut machine = Machine::default();
    machine.load(env, function);
    let mut subject = Subject::new(function, &machine, &classes, output, &edit_classes);
    subject.recomputed = recomputed;
    check_subject(&subject, depth)
}

fn check_subject(subject: &Subject, depth: Depth) -> Result<(), CheckError> {
    shape::check_output(subject)?;
    local::check(subject)?;
    debug::check_order(subject, depth == Depth::DebugLocations)?;
    flow::check(subject, &[]).map_err(|conflict| conflict.explain(subject))?;
    if depth == Depth::DebugLocations { debug::check_truth(subject) } else { Ok(()) }
}
