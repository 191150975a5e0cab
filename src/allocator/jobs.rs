//! The kinds of problem that an `Allocator` takes: how each is allocated, proved and recorded.

use super::proof::Job;
use super::runner::Runner;
use crate::Error;
use crate::check::{self, CheckError, Classes, Proved, Subject, Verifier};
use crate::fast::{Fast, Refusal};
use crate::inspect::record::{self, Listing, Problem};
use crate::machine::bank::{Bank, BankOutput, Class};
use crate::machine::{ClassId, Machine};
use crate::pipeline::Request;
use crate::rematerialise::{Marks, Rematerialised};
use alloc::borrow::ToOwned;
use alloc::string::ToString;
use alloc::vec::Vec;
use regalloc2::{Function, MachineEnv, Output};

/// What a recorded function is called.
const NAME: &str = "fault";

pub(super) struct Plain<'a> {
    pub request: Request<'a>,
    pub env: &'a MachineEnv,
    pub output: &'a mut Output,
}

impl Job for Plain<'_> {
    fn function(&self) -> &dyn Function {
        self.request.function
    }

    fn output(&mut self) -> &mut Output {
        self.output
    }

    fn load(&self, machine: &mut Machine) {
        machine.load(self.env, self.request.function);
    }

    fn allocate(&mut self, runner: &mut Runner) -> Result<(), Error> {
        runner.run(self.request, self.output)
    }

    fn allocate_fast(&mut self, fast: &mut Fast, machine: &Machine) -> Result<(), Refusal> {
        fast.run(self.request.function, machine, self.request.frequencies, self.output)
    }

    fn verify(&self, machine: &Machine, verifier: &mut Verifier) -> Result<Proved, CheckError> {
        verifier.prove(&Subject::new(self.request.function, machine, self.output))
    }

    fn record(&self) -> (&'static str, Vec<u8>) {
        recording(self.request.function, self.env)
    }
}

pub(super) struct Rematerialising<'a> {
    pub function: &'a dyn Function,
    pub env: &'a MachineEnv,
    pub marks: &'a Marks,
    pub result: &'a mut Rematerialised,
}

impl Job for Rematerialising<'_> {
    fn function(&self) -> &dyn Function {
        self.function
    }

    fn output(&mut self) -> &mut Output {
        &mut self.result.output
    }

    fn load(&self, machine: &mut Machine) {
        machine.load(self.env, self.function);
    }

    fn allocate(&mut self, runner: &mut Runner) -> Result<(), Error> {
        runner.pipeline.problem.recomputed.marks.clone_from(&self.marks.costs);
        let outcome = runner.run(Request::new(self.function), &mut self.result.output);
        runner.pipeline.problem.recomputed.marks.clear();
        outcome.map(|()| self.result.remove_phantoms(&runner.pipeline.problem))
    }

    fn allocate_fast(&mut self, _: &mut Fast, _: &Machine) -> Result<(), Refusal> {
        Err(Refusal::Unsupported("rematerialisation"))
    }

    fn verify(&self, machine: &Machine, verifier: &mut Verifier) -> Result<Proved, CheckError> {
        self.result.judge(self.function, machine, self.marks, |subject| verifier.prove(subject))
    }

    fn record(&self) -> (&'static str, Vec<u8>) {
        recording(self.function, self.env)
    }
}

pub(super) struct OnBank<'a> {
    pub function: &'a dyn Function,
    pub bank: &'a Bank,
    pub classes: &'a [ClassId],
    pub result: &'a mut BankOutput,
}

impl Job for OnBank<'_> {
    fn function(&self) -> &dyn Function {
        self.function
    }

    fn output(&mut self) -> &mut Output {
        &mut self.result.output
    }

    fn load(&self, machine: &mut Machine) {
        machine.clone_from(&self.bank.machine);
    }

    fn allocate(&mut self, runner: &mut Runner) -> Result<(), Error> {
        let request = Request { classes: self.classes, ..Request::new(self.function) };
        let outcome = runner.run(request, &mut self.result.output);
        runner.pipeline.patcher.edit_classes().clone_into(&mut self.result.edit_classes);
        outcome
    }

    fn allocate_fast(&mut self, fast: &mut Fast, machine: &Machine) -> Result<(), Refusal> {
        let BankOutput { output, edit_classes } = self.result;
        fast.run(self.function, machine, &[], output)?;
        edit_classes.clear();
        edit_classes.extend(output.edits.iter().map(|(_, edit)| check::class_of_plain_edit(edit)));
        Ok(())
    }

    fn verify(&self, machine: &Machine, verifier: &mut Verifier) -> Result<Proved, CheckError> {
        let classes = Some(Classes { values: self.classes, edits: &self.result.edit_classes });
        let subject = Subject::new(self.function, machine, &self.result.output);
        verifier.prove(&Subject { classes, ..subject })
    }

    /// A recording has no banks, so this is a problem file.
    fn record(&self) -> (&'static str, Vec<u8>) {
        let classes: Vec<_> = self.classes.iter().copied().map(Class).collect();
        let listing = Listing::capture(NAME, self.function, self.bank, &classes);
        ("problem", listing.to_string().into_bytes())
    }
}

fn recording(function: &dyn Function, env: &MachineEnv) -> (&'static str, Vec<u8>) {
    ("problems", record::encode(&[Problem::capture(NAME, function, env)]))
}
