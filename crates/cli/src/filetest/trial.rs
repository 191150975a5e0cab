//! Compiles, checks and executes one file for one target.

use super::Outcome;
use super::assertion::Assertion;
use super::run_line::RunLine;
use crate::allocation::{Setup, panics::Panic, session};
use crate::codegen::clif::{Compiled, Compiler, Refusal};
use crate::codegen::link;
use crate::execute::{self, Machine};
use crate::input::{ClifFile, ClifFunction};
use crate::target;
use anyhow::{Context, Error, Result, anyhow};
use cranelift_codegen::ir::entities::AnyEntity;
use cranelift_codegen::isa::OwnedTargetIsa;
use tessera_regalloc::Choice;

/// What is the same for all of a file's targets.
pub struct Conditions<'a> {
    pub setup: &'a Setup,
    pub qemu: bool,
    pub assert_counts: bool,
    pub starting: &'a dyn Fn(&str),
}

pub struct Trial<'a> {
    conditions: &'a Conditions<'a>,
    isa: &'a OwnedTargetIsa,
    /// The target, for messages.
    label: String,
    compiler: Compiler<'a>,
    outcome: &'a mut Outcome,
}

impl<'a> Trial<'a> {
    pub fn new(
        conditions: &'a Conditions<'a>,
        isa: &'a OwnedTargetIsa,
        compiler: Compiler<'a>,
        outcome: &'a mut Outcome,
    ) -> Self {
        Self { conditions, isa, label: target::describe(&**isa), compiler, outcome }
    }

    pub fn test(mut self, file: &ClifFile, lines: &[RunLine<'_>]) {
        if file.has_test("compile", Some("expect-fail")) {
            file.functions.iter().for_each(|function| self.expect_refusal(function));
        } else if lines.is_empty() {
            self.compile_all(&file.functions);
        } else {
            match self.machine(file) {
                Ok(machine) => self.run(machine, file, lines).unwrap_or_else(|e| self.fail(&e)),
                Err(reason) => self.compile_instead(file, lines.len(), &reason),
            }
        }
    }

    fn fail(&mut self, error: &Error) {
        self.outcome.failures.push(format!("[{}] {error:#}", self.label));
    }

    fn start(&self, step: &str) {
        (self.conditions.starting)(&format!("[{}] {step}", self.label));
    }

    /// Compiles and checks one function, and verifies its assertions.
    fn compile(&mut self, function: &ClifFunction) -> Result<Compiled> {
        let mut assertions = Assertion::all_of(function)?;
        if !self.conditions.assert_counts {
            let what = "count assertions: they describe the allocator `default`";
            self.outcome.count_omitted(what, std::mem::take(&mut assertions).len());
        }
        self.start(&function.title(AnyEntity::Function));
        let mut verdicts = Vec::new();
        let compiled = self.compiler.compile(function, &mut |request, ctx| {
            self.conditions.setup.allocate(request, ctx)?;
            verdicts.extend(assertions.iter().map(|a| a.verify(request, &ctx.output)));
            Ok(())
        })?;
        self.outcome.count_done("functions compiled and checked", 1);
        self.outcome.count_done("count assertions", verdicts.len());
        verdicts.into_iter().filter_map(Result::err).for_each(|error| self.fail(&error));
        Ok(compiled)
    }

    /// The code, unless some function failed.
    fn compile_all(&mut self, functions: &[ClifFunction]) -> Option<Vec<Compiled>> {
        let compile = |function| self.compile(function).map_err(|error| self.fail(&error)).ok();
        let results: Vec<_> = functions.iter().map(compile).collect();
        results.into_iter().collect()
    }

    /// Cranelift itself must refuse the function. An allocator's failure does not count.
    fn expect_refusal(&mut self, function: &ClifFunction) {
        match self.compile(function) {
            Err(error) if error.is::<Refusal>() => {
                self.outcome.count_done("functions refused by Cranelift, as expected", 1);
            }
            Err(error) => self.fail(&error),
            Ok(_) => {
                let title = function.title(AnyEntity::Function);
                self.fail(&anyhow!("{title}: compiles, despite `expect-fail`"));
            }
        }
    }

    fn machine(&self, file: &ClifFile) -> Result<Machine, String> {
        let machine = Machine::find(&**self.isa, self.conditions.qemu)?;
        let bodies: Vec<_> = file.functions.iter().map(|function| &function.body).collect();
        match link::first_import(&bodies) {
            Some(name) if !machine.has_runtime() => {
                Err(format!("only native code can call {name}"))
            }
            _ => Ok(machine),
        }
    }

    /// For a target that cannot run here. Cranelift's own files list a few such targets that it
    /// panics on, whatever the allocator.
    fn compile_instead(&mut self, file: &ClifFile, lines: usize, reason: &str) {
        let architecture = self.isa.triple().architecture;
        let what = format!("run lines on {architecture}, only compiled and checked: {reason}");
        self.outcome.count_omitted(what, lines);
        for function in &file.functions {
            let Err(error) = self.compile(function) else { continue };
            if self.recurs_with_ion(function, &error) {
                let title = function.title(AnyEntity::Function);
                let what =
                    format!("on {architecture}, where Cranelift panics with Ion too: {title}");
                self.outcome.count_omitted(what, 1);
            } else {
                self.fail(&error);
            }
        }
    }

    fn recurs_with_ion(&mut self, function: &ClifFunction, error: &Error) -> bool {
        let ion = Setup { allocator: Choice::Ion.into(), check: false };
        Panic::of(error, session::COMPILER).is_some_and(|panic| {
            let again = self.compiler.compile(function, &mut ion.handler());
            again.is_err_and(|error| Panic::of(&error, session::COMPILER) == Some(panic))
        })
    }

    fn run(&mut self, machine: Machine, file: &ClifFile, lines: &[RunLine<'_>]) -> Result<()> {
        let functions = self.with_trampolines(machine, file, lines)?;
        let Some(code) = self.compile_all(&functions) else { return Ok(()) };
        let calls: Vec<_> = lines.iter().map(RunLine::call).collect();
        let whole = format!("{}: execution", file.path.display());
        self.start(&whole);
        let mut current = &whole;
        let mut starting = |index: usize| {
            current = &lines[index].title;
            self.start(current);
        };
        // SAFETY: the caller of `Runner::test` has agreed to run this file's code.
        let results = unsafe { machine.execute(self.isa, &code, &calls, &mut starting) };
        for (line, results) in lines.iter().zip(results.context(current.clone())?) {
            match line.judge(&results) {
                Ok(printed) => self.outcome.printed.extend(printed),
                Err(error) => self.fail(&error),
            }
        }
        let what = format!("run lines executed on {}", self.isa.triple().architecture);
        self.outcome.count_done(what, lines.len());
        Ok(())
    }

    fn with_trampolines(
        &self,
        machine: Machine,
        file: &ClifFile,
        lines: &[RunLine<'_>],
    ) -> Result<Vec<ClifFunction>> {
        let mut functions = file.functions.clone();
        if machine == Machine::Pulley {
            // To Pulley, a call that is not colocated leaves the interpreter.
            let callees = functions.iter_mut().flat_map(|f| f.body.dfg.ext_funcs.values_mut());
            callees.for_each(|callee| callee.colocated = true);
        }
        let mut seen = std::collections::HashSet::new();
        for callee in lines.iter().map(|line| line.function).filter(|f| seen.insert(&f.name)) {
            functions.push(callee.companion(execute::trampoline(&callee.body, &**self.isa)?));
        }
        Ok(functions)
    }
}
