//! Decides what a file asks for, and tests it on each of its targets.

use super::run_line::RunLine;
use super::trial::{Conditions, Trial};
use super::{Outcome, header};
use crate::allocation::Setup;
use crate::codegen::clif::Compiler;
use crate::input::{self, ClifFile, Input};
use crate::target::{self, Setting, TargetOptions};
use anyhow::{Result, bail};
use std::path::Path;
use tessera_regalloc::Choice;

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
        header::validate(&file)?;
        outcome.skip = header::reason_to_skip(&file).or_else(|| self.reason_for_no_target(&file));
        if outcome.skip.is_some() {
            return Ok(());
        }
        count_omissions(&file, outcome);
        let lines =
            if header::wants_execution(&file) { RunLine::all_of(&file)? } else { Vec::new() };
        let mut options = self.target.clone();
        // Cranelift's runner verifies each function, whatever the file sets.
        options.settings.insert(0, Setting::new("enable_verifier", "true"));
        if !lines.is_empty() {
            // Code is linked in memory, where there is no table for position-independent code.
            options.settings.push(Setting::new("is_pic", "false"));
        }
        let allocator = &self.setup.allocator;
        let targets = options.all_for(&file)?;
        let becomes_fast = allocator.is_implicit() && target::wants_single_pass(&*targets[0]);
        let assert_counts =
            self.assert_counts || (*allocator.choice() == Choice::default() && !becomes_fast);
        let conditions =
            Conditions { setup: &self.setup, qemu: self.qemu, assert_counts, starting };
        let mut unfit = Vec::new();
        for isa in &targets {
            match Compiler::for_allocator(&**isa, allocator) {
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

    /// Why none of the file's targets is to be tested, if so.
    fn reason_for_no_target(&self, file: &ClifFile) -> Option<String> {
        match (&self.target.target, &file.unsupported_targets[..]) {
            (Some(wanted), _) if target::is_excluded(file, wanted) => {
                Some(format!("no `target` line for {}", wanted.architecture))
            }
            (None, [(line, text), ..]) if file.targets.is_empty() => {
                Some(format!("line {line}: Cranelift has no backend for `{text}`"))
            }
            _ => None,
        }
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
    if !header::wants_execution(file) {
        let lines = RunLine::all_of(file).map_or(0, |lines| lines.len());
        outcome.count_omitted("run lines in files without `test run`", lines);
    }
    for (_, line) in &file.unsupported_targets {
        outcome.count_omitted(format!("lines `{line}`: Cranelift has no such backend"), 1);
    }
}
