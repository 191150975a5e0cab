//! The verifier: proves an allocation right, or says where it is wrong.
//!
//! It reads the client's function, the machine and the output, and nothing of the allocator's.
//! docs/verification.md has the argument. Whether it accepts depends on these modules alone:
//!
//! 1. `translate` applies the `rules` to each operand and edit, and turns the allocation into a
//!    `program`: a `graph` of blocks that only read and write `places`, or their `parts`. An
//!    `instruction` does so in the order that its `timing` makes the least favourable, and a
//!    `usual` one takes a short cut.
//! 2. `flow` proves that on every path each read finds its value. It keeps its state in `sets`,
//!    where it finds the demands for block `parameters`.
//!
//! `blame` and `error` put a refusal into words. `locations` reads debug locations off the proof,
//! `debug` checks those of any allocator, and `holdings` shows the proof to `explain`.

mod blame;
mod debug;
mod error;
mod flow;
mod graph;
mod holdings;
mod instruction;
mod locations;
mod parameters;
mod parts;
mod places;
mod program;
mod rules;
mod sets;
mod subject;
mod timing;
mod translate;
mod usual;

pub use error::CheckError;
pub(crate) use holdings::{Change, holdings};
pub(crate) use subject::{Classes, Subject, class_of_plain_edit};

use crate::machine::Machine;
use alloc::vec::Vec;
use flow::Flow;
use locations::DebugLocation;
use program::Program;
use regalloc2::{Function, MachineEnv, Output};
use rules::{Reserved, Rules};

/// Checks that `output` is a correct allocation of `function` on `env`.
///
/// Beyond what regalloc2's checker looks at, this covers tied operands, early defs, late uses,
/// scratch registers, classes, allocatability, the bounds, alignment and overlap of spill slots,
/// and the order of edits and debug locations. Whether those are disjoint and *true* is left to
/// [`check_debug_locations`], because Ion's are not always.
///
/// Unreachable blocks need only meet their constraints. No `output` makes this panic.
pub fn check(function: &dyn Function, env: &MachineEnv, output: &Output) -> Result<(), CheckError> {
    check_subject(&Subject::new(function, &Machine::of(env, function), output), Depth::Code)
}

/// Does all that [`check`] does, and checks that the debug locations are true.
///
/// The ranges of a label must be disjoint and lie within ranges that the function asked for, and
/// the named place must hold the labelled value at each point of them. The point before an
/// instruction is the moment at which it starts, once the edits before it have run; the point
/// after it is the moment at which it ends, before any further edit.
pub fn check_debug_locations(
    function: &dyn Function,
    env: &MachineEnv,
    output: &Output,
) -> Result<(), CheckError> {
    let machine = Machine::of(env, function);
    check_subject(&Subject::new(function, &machine, output), Depth::DebugLocations)
}

/// How much of an output to check.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    Code,
    DebugLocations,
}

/// Checks an allocation by any allocator.
pub(crate) fn check_subject(subject: &Subject, depth: Depth) -> Result<(), CheckError> {
    let (mut proof, rules) = (Proof::default(), Rules::new(*subject, Reserved::Open));
    proof.run(subject, &rules)?;
    if depth == Depth::DebugLocations {
        debug::check_order(subject, true)?;
        debug::check_truth(subject, &rules, proof.program, proof.flow)?;
    }
    Ok(())
}

/// The proof that an [`Allocator`](crate::Allocator) runs on each of its results. It reuses its
/// buffers between functions.
///
/// It is [`check`] with one more rule, which Ion does not keep: a register that is not allocatable
/// is written only for an operand that is fixed to it, and no other operand is put there.
#[derive(Default)]
pub struct Verifier {
    machine: Machine,
    proof: Proof,
}

impl Verifier {
    /// Proves that `output` is a correct allocation of `function` on `env`.
    ///
    /// # Errors
    ///
    /// With the place and the cause of a fault.
    pub fn verify(
        &mut self,
        function: &dyn Function,
        env: &MachineEnv,
        output: &Output,
    ) -> Result<(), CheckError> {
        self.machine.load(env, function);
        let subject = Subject::new(function, &self.machine, output);
        self.proof.run(&subject, &Rules::new(subject, Reserved::FixedOnly))
    }

    /// The same on any machine, and with rematerialisation.
    pub(crate) fn prove(&mut self, subject: &Subject) -> Result<Proved, CheckError> {
        self.proof.run(subject, &Rules::new(*subject, Reserved::FixedOnly))?;
        let has_labels = !subject.function.debug_value_labels().is_empty();
        Ok(if has_labels { locations::locate(subject, &mut self.proof) } else { Proved::default() })
    }
}

/// What a proof finds on its way.
#[derive(Default)]
pub(crate) struct Proved {
    pub debug_locations: Vec<DebugLocation>,
    /// Some of them were left out.
    pub is_past_budget: bool,
}

#[derive(Default)]
struct Proof {
    program: Program,
    flow: Flow,
}

impl Proof {
    fn run(&mut self, subject: &Subject, rules: &Rules) -> Result<(), CheckError> {
        let Self { program, flow } = self;
        translate::translate(subject, rules, program)?;
        debug::check_order(subject, false)?;
        flow.reset(program);
        flow.run(program).map_err(|_| blame::blame(subject, program, flow))
    }
}
