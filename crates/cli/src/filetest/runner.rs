//! Decides what a file asks for, and tests it on each of its targets.

use super::Outcome;
use super::run_line::RunLine;
use super::trial::{Conditions, Trial};
use crate::allocation::Setup;
use crate::codegen::clif::Compiler;
use crate::input::{self, ClifFile, Input};
use crate::target::{self, Setting, TargetOptions};
use anyhow::{Result, bail};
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
    /// The file's functions run in this process, as in [`crate::execute::Machine::execute`].
    pub unsafe fn test(&self, path: &Path, starting: &dyn Fn(&str)) -> Outcome {
        let mut outcome = Outcome::default();
        if let Err(error) = self.test_file(path, starting, &mut outcome) {
            outcome.failures.push(format!("{error:#}"));
        }
        outcome
    }

    fn test_file(&self, path: &Path, starting: &dyn Fn(&str), outcome: &mut Outcome) -> Result<()> {
        let Input::Clif(file) = input::read(path)? else {
            bail!("{}: a filetest is a .clif file", path.display());
        };
        outcome.skip = self.reason_to_skip(&file)?;
        if outcome.skip.is_some() {
            return Ok(());
        }
        count_omissions(&file, outcome);
        let runs = file.tests.is_empty() || file.has_test("run", None);
        let lines = if runs { RunLine::all_of(&file)? } else { Vec::new() };
        let mut options = self.target.clone();
        if !lines.is_empty() {
            // Code is linked in memory, where there is no table for position-independent code.
            options.settings.push(Setting::new("is_pic", "false"));
        }
        let assert_counts =
            self.assert_counts || *self.setup.allocator.choice() == Choice::default();
        let conditions =
            Conditions { setup: &self.setup, qemu: self.qemu, assert_counts, starting };
        let mut unfit = Vec::new();
        let targets = options.all_for(&file)?;
        for isa in &targets {
            match Compiler::for_allocator(&**isa, &self.setup.allocator) {
                Ok(compiler) => Trial::new(&conditions, isa, compiler, outcome).test(&file, &lines),
                Err(reason) => unfit.push(reason.to_string()),
            }
        }
        if unfit.len() == targets.len() {
            outcome.skip = unfit.into_iter().next();
        } else {
            unfit.iter().for_each(|reason| outcome.count_omitted(format!("targets: {reason}"), 1));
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
        Ok(match (&self.target.target, &file.unsupported_targets[..]) {
            (Some(wanted), _) if target::is_excluded(file, wanted) => {
                Some(format!("no `target` line for {}", wanted.architecture))
            }
            (None, [(line, text), ..]) if file.targets.is_empty() => {
                Some(format!("line {line}: Cranelift has no backend for `{text}`"))
            }
            _ => None,
        })
    }
}

fn count_omissions(file: &ClifFile, outcome: &mut Outcome) {
    if file.has_test("compile", None) {
        let what =
            "files' precise-output or filecheck text, not compared: it names Ion's registers";
        let is_filecheck = |text: &str| text.trim_start_matches([';', ' ']).starts_with("check:");
        let mut comments = file.functions.iter().flat_map(|function| &function.comments);
        let has_text = file.has_test("compile", Some("precise-output"))
            || comments.any(|(_, text)| is_filecheck(text));
        outcome.count_omitted(what, has_text.into());
    }
    for (_, line) in &file.unsupported_targets {
        outcome.count_omitted(format!("lines `{line}`: Cranelift has no such backend"), 1);
    }
}
