//! `tessera test`.

use super::options::AllocatorOptions;
use crate::allocation::Setup;
use crate::filetest::{self, Runner, Summary, isolate};
use crate::target::TargetOptions;
use crate::{execute, output, progress};
use anyhow::Result;
use rayon::prelude::*;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

const EXAMPLES: &str = "\
Every allocation is checked, with or without --check.

Examples:
  tessera test filetests
  tessera test wasmtime/cranelift/filetests/filetests/runtests --qemu
  tessera test filetests --allocator ion --assert-counts";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// .clif files, or folders to search for them
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,

    /// Also execute aarch64 and riscv64 code, under qemu-aarch64 and qemu-riscv64
    #[arg(long)]
    qemu: bool,

    /// Apply `; assert:` lines to this allocator, although they describe `default`
    #[arg(long)]
    assert_counts: bool,

    /// Fail a file that takes longer than this
    #[arg(long, value_name = "SECONDS", default_value_t = 600)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    timeout: u32,

    /// List the files that pass too
    #[arg(long, short)]
    verbose: bool,

    /// Test one file in this process, and report to the parent
    #[arg(long, hide = true)]
    worker: bool,

    #[command(flatten)]
    allocator: AllocatorOptions,
    #[command(flatten)]
    target: TargetOptions,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let setup = Setup { check: true, ..self.allocator.setup()? };
        let (qemu, assert_counts) = (self.qemu, self.assert_counts);
        let runner = Runner { setup, target: self.target.clone(), qemu, assert_counts };
        if self.worker {
            isolate::serve(&runner, &self.paths[0], self.timeout)?;
            return Ok(ExitCode::SUCCESS);
        }
        let files = filetest::find(&self.paths)?;
        if self.qemu {
            execute::require_qemu()?;
        }
        let program = std::env::current_exe()?;
        let bar = progress::bar(files.len());
        let test = |path: &PathBuf| {
            bar.set_message(path.display().to_string());
            let outcome = isolate::supervise(path, self.worker_command(&program, &runner, path));
            bar.inc(1);
            outcome
        };
        let outcomes = files.par_iter().with_max_len(1).map(test).collect::<Result<Vec<_>>>()?;
        drop(bar);
        let summary = Summary::new(files.into_iter().zip(outcomes).collect());
        output::print(summary.render(self.verbose))?;
        Ok(if summary.has_failure() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
    }

    fn worker_command(&self, program: &Path, runner: &Runner, path: &Path) -> Command {
        let (mut command, allocator) = (Command::new(program), &runner.setup.allocator);
        command
            .args(["test", "--worker"])
            .args((!allocator.is_implicit()).then(|| format!("--allocator={allocator}")))
            .arg(format!("--timeout={}", self.timeout))
            .args(self.target.target.iter().map(|triple| format!("--target={triple}")))
            .args(self.target.settings.iter().map(|setting| format!("--set={setting}")))
            .args(self.qemu.then_some("--qemu"))
            .args(self.assert_counts.then_some("--assert-counts"))
            .arg("--")
            .arg(path);
        command
    }
}
