//! Compiles, checks and executes one file for one target.

use super::assertion::Assertion;
use super::run_line::RunLine;
use super::{Outcome, imports};
use crate::allocation::{Setup, panics::Panic, session};
use crate::codegen::clif::{Compiled, Compiler, Refusal};
use crate::codegen::link;
use crate::execute::{self, Machine};
use crate::input::{ClifFile, ClifFunction};
use crate::target;
use anyhow::{Context, Error, Result, anyhow, ensure};
use cranelift_codegen::ir::entities::AnyEntity;
use cranelift_codegen::isa::OwnedTargetIsa;
use tessera_regalloc::{Allocator, Choice};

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
        let expects_failure = file.has_test("compile", Some("expect-fail"));
        if expects_failure {
            file.functions.iter().for_each(|function| self.expect_refusal(function));
        }
        if !lines.is_empty() {
            match Machine::find(&**self.isa, self.conditions.qemu) {
                Ok(machine) => self.run(machine, file, lines).unwrap_or_else(|e| self.fail(&e)),
                Err(reason) => {
                    self.omit_lines(lines.len(), &reason);
                    file.functions.iter().for_each(|function| self.only_compile(function));
                }
            }
        } else if !expects_failure {
            self.compile_all(&file.functions);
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
        let (mut verdicts, mut is_handed_over) = (Vec::new(), false);
        let compiled = self.compiler.compile(function, &mut |request, ctx| {
            self.conditions.setup.allocate(request, ctx)?;
            let allocator = self.conditions.setup.allocator.last_allocator(ctx);
            is_handed_over = allocator.is_some_and(Allocator::handed_over);
            verdicts.extend(assertions.iter().map(|a| a.verify(request, &ctx.output)));
            Ok(())
        })?;
        self.outcome.count_done("functions compiled and checked", 1);
        self.outcome.count_done("functions that `fast` handed to `default`", is_handed_over.into());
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

    fn omit_lines(&mut self, count: usize, reason: &str) {
        let architecture = self.isa.triple().architecture;
        let what = format!("run lines on {architecture}, only compiled and checked: {reason}");
        self.outcome.count_omitted(what, count);
    }

    /// For a function that cannot run here. Cranelift's own files have a few such that it panics
    /// on, whatever the allocator.
    fn only_compile(&mut self, function: &ClifFunction) {
        let Err(error) = self.compile(function) else { return };
        if !self.recurs_with_ion(function, &error) {
            return self.fail(&error);
        }
        let (architecture, title) =
            (self.isa.triple().architecture, function.title(AnyEntity::Function));
        let what = format!("on {architecture}, where Cranelift panics with Ion too: {title}");
        self.outcome.count_omitted(what, 1);
    }

    fn recurs_with_ion(&mut self, function: &ClifFunction, error: &Error) -> bool {
        let ion = Setup { allocator: Choice::Ion.into(), check: false };
        Panic::of(error, session::COMPILER).is_some_and(|panic| {
            let again = self.compiler.compile(function, &mut ion.handler());
            again.is_err_and(|error| Panic::of(&error, session::COMPILER) == Some(panic))
        })
    }

    fn run(&mut self, machine: Machine, file: &ClifFile, lines: &[RunLine<'_>]) -> Result<()> {
        // The pinned register is one that the host expects a callee to save.
        ensure!(
            machine != Machine::Native || !self.isa.flags().enable_pinned_reg(),
            "{}: run lines cannot execute natively with `enable_pinned_reg`; use `test compile`",
            file.path.display()
        );
        let (functions, lines) = self.keep_runnable(machine, file, lines)?;
        if lines.is_empty() {
            self.compile_all(&functions);
            return Ok(());
        }
        let functions = self.with_trampolines(machine, functions, &lines)?;
        let Some(code) = self.compile_all(&functions) else { return Ok(()) };
        let calls: Vec<_> = lines.iter().map(|line| line.call()).collect();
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

    /// The functions and the lines that `machine` can execute. The others are only compiled.
    fn keep_runnable<'l>(
        &mut self,
        machine: Machine,
        file: &ClifFile,
        lines: &'l [RunLine<'l>],
    ) -> Result<(Vec<ClifFunction>, Vec<&'l RunLine<'l>>)> {
        let imports = match machine.has_runtime() {
            true => Default::default(),
            false => imports::by_function(&file.functions)?,
        };
        let import_of = |function: &ClifFunction| imports.get(&link::symbol(&function.body.name));
        let (mut functions, mut runnable) = (Vec::new(), Vec::new());
        for function in &file.functions {
            match import_of(function) {
                Some(_) => self.only_compile(function),
                None => functions.push(function.clone()),
            }
        }
        for line in lines {
            match import_of(line.function) {
                Some(name) => self.omit_lines(1, &format!("only native code can call {name}")),
                None => runnable.push(line),
            }
        }
        Ok((functions, runnable))
    }

    fn with_trampolines(
        &self,
        machine: Machine,
        mut functions: Vec<ClifFunction>,
        lines: &[&RunLine<'_>],
    ) -> Result<Vec<ClifFunction>> {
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
