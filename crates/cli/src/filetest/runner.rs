//! Tests one file on each of its targets.

use super::Outcome;
use super::assertion::Assertion;
use super::run_line::RunLine;
use crate::allocation::Setup;
use crate::codegen::clif::{Compiled, Compiler, Refusal};
use crate::codegen::link;
use crate::execute::{self, Machine};
use crate::input::{self, ClifFile, ClifFunction, Input};
use crate::target::{self, Setting, TargetOptions};
use anyhow::{Context, Error, Result, bail};
use cranelift_codegen::ir::entities::AnyEntity;
use cranelift_codegen::isa::OwnedTargetIsa;
use std::cell::Cell;
use std::path::Path;
use tessera_regalloc::Choice;

/// The kinds of test that Cranelift has beside `compile` and `run`. They allocate no registers, or
/// compare text that depends on Ion's.
const OTHER_TESTS: [&str; 13] = [
    "alias-analysis",
    "cat",
    "dce",
    "domtree",
    "inline",
    "interpret",
    "legalizer",
    "licm",
    "optimize",
    "print-cfg",
    "safepoint",
    "unwind",
    "verifier",
];

/// How to test files.
pub struct Runner {
    /// The allocator, and whether to check it.
    pub setup: Setup,
    /// Which of a file's targets to test, and with what settings.
    pub target: TargetOptions,
    /// Whether to execute other architectures under qemu-user.
    pub qemu: bool,
    /// Whether `; assert:` lines apply to allocators other than `default`.
    pub assert_counts: bool,
}

impl Runner {
    /// Tests the file at `path`. `starting` hears of each step that might crash.
    ///
    /// # Safety
    ///
    /// The file's functions run in this process, as in [`Machine::execute`].
    pub unsafe fn test(&self, path: &Path, starting: &dyn Fn(&str)) -> Outcome {
        let mut trial =
            Trial { runner: self, starting, target: String::new(), outcome: Outcome::default() };
        if let Err(error) = trial.test_file(path) {
            trial.outcome.failures.push(format!("{error:#}"));
        }
        trial.outcome
    }
}

/// The test of one file, under way.
struct Trial<'a> {
    runner: &'a Runner,
    starting: &'a dyn Fn(&str),
    /// The current target, for messages.
    target: String,
    outcome: Outcome,
}

impl Trial<'_> {
    fn test_file(&mut self, path: &Path) -> Result<()> {
        let Input::Clif(file) = input::read(path)? else {
            bail!("{}: a filetest is a .clif file", path.display());
        };
        self.outcome.skip = self.reason_to_skip(&file)?;
        if self.outcome.skip.is_some() {
            return Ok(());
        }
        self.count_omissions(&file);
        let runs = file.tests.is_empty() || file.has_test("run", None);
        let lines = file.functions.iter().filter(|_| runs).flat_map(RunLine::all_of);
        let lines = lines.collect::<Result<Vec<_>>>()?;
        let mut options = self.runner.target.clone();
        if !lines.is_empty() {
            // Code is linked in memory, where there is no table for position-independent code.
            options.settings.push(Setting::new("is_pic", "false"));
        }
        for isa in options.all_for(&file)? {
            self.target = target::describe(&*isa);
            let result = match file.has_test("compile", Some("expect-fail")) {
                true => self.expect_refusals(&file, &isa),
                false => self.test_target(&file, &isa, &lines),
            };
            result.unwrap_or_else(|error| self.fail(&error));
        }
        Ok(())
    }

    fn reason_to_skip(&self, file: &ClifFile) -> Result<Option<String>> {
        let commands: Vec<_> = file.tests.iter().map(|test| &*test.command).collect();
        let is_ours = |command: &&str| ["compile", "run"].contains(command);
        if let Some(unknown) = commands.iter().find(|c| !is_ours(c) && !OTHER_TESTS.contains(c)) {
            bail!("{}: unknown test `{unknown}`; use `compile` or `run`", file.path.display());
        }
        if !commands.is_empty() && !commands.iter().any(is_ours) {
            let commands = commands.join("` and `test ");
            return Ok(Some(format!("only `test {commands}`, which tests no allocator")));
        }
        Ok(match (&self.runner.target.target, &file.unsupported_targets[..]) {
            (Some(wanted), _) if target::is_excluded(file, wanted) => {
                Some(format!("no `target` line for {}", wanted.architecture))
            }
            (None, [(_, line), ..]) if file.targets.is_empty() => {
                Some(format!("Cranelift has no backend for `{line}`"))
            }
            _ => None,
        })
    }

    fn count_omissions(&mut self, file: &ClifFile) {
        if file.has_test("compile", None) {
            let what =
                "files' precise-output or filecheck text, not compared: it names Ion's registers";
            let is_filecheck =
                |text: &str| text.trim_start_matches([';', ' ']).starts_with("check:");
            let mut comments = file.functions.iter().flat_map(|function| &function.comments);
            let has_text = file.has_test("compile", Some("precise-output"))
                || comments.any(|(_, text)| is_filecheck(text));
            self.outcome.count_omitted(what, has_text.into());
        }
        for (_, line) in &file.unsupported_targets {
            self.outcome.count_omitted(format!("lines `{line}`: Cranelift has no such backend"), 1);
        }
    }

    fn fail(&mut self, error: &Error) {
        self.outcome.failures.push(format!("[{}] {error:#}", self.target));
    }

    fn start(&self, step: &str) {
        (self.starting)(&format!("[{}] {step}", self.target));
    }

    /// Cranelift itself must refuse each function. An allocator's failure does not count.
    fn expect_refusals(&mut self, file: &ClifFile, isa: &OwnedTargetIsa) -> Result<()> {
        let mut compiler = Compiler::new(&**isa);
        for function in &file.functions {
            match self.compile(&mut compiler, function) {
                Err(error) if error.is::<Refusal>() => {
                    self.outcome.count_done("functions refused by Cranelift, as expected", 1);
                }
                Err(error) => return Err(error),
                Ok(_) => bail!(
                    "{}: compiles, despite `expect-fail`",
                    function.title(AnyEntity::Function)
                ),
            }
        }
        Ok(())
    }

    fn test_target(
        &mut self,
        file: &ClifFile,
        isa: &OwnedTargetIsa,
        lines: &[RunLine<'_>],
    ) -> Result<()> {
        let mut functions = file.functions.clone();
        let architecture = isa.triple().architecture;
        let machine = match self.machine(file, isa) {
            Ok(machine) => Some(machine).filter(|_| !lines.is_empty()),
            Err(reason) => {
                let what =
                    format!("run lines on {architecture}, only compiled and checked: {reason}");
                self.outcome.count_omitted(what, lines.len());
                None
            }
        };
        if machine == Some(Machine::Pulley) {
            // To Pulley, a call that is not colocated leaves the interpreter.
            let callees = functions.iter_mut().flat_map(|f| f.body.dfg.ext_funcs.values_mut());
            callees.for_each(|callee| callee.colocated = true);
        }
        if machine.is_some() {
            for group in lines.chunk_by(|a, b| std::ptr::eq(a.function, b.function)) {
                let callee = group[0].function;
                functions.push(callee.companion(execute::trampoline(&callee.body, &**isa)?));
            }
        }
        let mut compiler = Compiler::new(&**isa);
        let mut compiled = Vec::new();
        for function in &functions {
            match self.compile(&mut compiler, function) {
                Ok(code) => compiled.push(code),
                Err(error) => self.fail(&error),
            }
        }
        match machine {
            Some(machine) if compiled.len() == functions.len() => {
                self.execute(machine, isa, &compiled, lines)
            }
            _ => Ok(()),
        }
    }

    fn machine(&self, file: &ClifFile, isa: &OwnedTargetIsa) -> Result<Machine, String> {
        let machine = Machine::find(&**isa, self.runner.qemu)?;
        let bodies: Vec<_> = file.functions.iter().map(|function| &function.body).collect();
        match link::first_import(&bodies) {
            Some(name) if !machine.has_runtime() => {
                Err(format!("only native code can call {name}"))
            }
            _ => Ok(machine),
        }
    }

    /// Compiles and checks one function, and verifies its assertions.
    fn compile(
        &mut self,
        compiler: &mut Compiler<'_>,
        function: &ClifFunction,
    ) -> Result<Compiled> {
        let Runner { setup, assert_counts, .. } = self.runner;
        let mut assertions = Assertion::all_of(function)?;
        if !assert_counts && *setup.allocator.choice() != Choice::default() {
            let what = "count assertions: they describe the allocator `default`";
            self.outcome.count_omitted(what, assertions.drain(..).count());
        }
        self.start(&function.title(AnyEntity::Function));
        let mut verdicts = Vec::new();
        let compiled = compiler.compile(function, &mut |request, ctx| {
            setup.allocate(request, ctx)?;
            verdicts.extend(assertions.iter().map(|a| a.verify(request, &ctx.output)));
            Ok(())
        })?;
        self.outcome.count_done("functions compiled and checked", 1);
        self.outcome.count_done("count assertions", verdicts.len());
        verdicts.into_iter().filter_map(Result::err).for_each(|error| self.fail(&error));
        Ok(compiled)
    }

    fn execute(
        &mut self,
        machine: Machine,
        isa: &OwnedTargetIsa,
        functions: &[Compiled],
        lines: &[RunLine<'_>],
    ) -> Result<()> {
        let calls: Vec<_> = lines.iter().map(RunLine::call).collect();
        let current = Cell::new(None);
        let mut starting = |index: usize| {
            current.set(Some(index));
            self.start(&lines[index].title);
        };
        // SAFETY: the caller of `Runner::test` has agreed to run this file's code.
        let results = unsafe { machine.execute(isa, functions, &calls, &mut starting) };
        let results = results.with_context(|| match current.get() {
            Some(index) => lines[index].title.clone(),
            None => format!("{}: cannot be executed", lines[0].title),
        })?;
        for (line, results) in lines.iter().zip(results) {
            match line.judge(&results) {
                Ok(printed) => self.outcome.printed.extend(printed),
                Err(error) => self.fail(&error),
            }
        }
        let what = format!("run lines executed on {}", isa.triple().architecture);
        self.outcome.count_done(what, lines.len());
        Ok(())
    }
}
