//! `tessera allocate`.

use super::job::Job;
use super::options::AllocatorOptions;
use crate::allocation::Selection;
use crate::codegen::{Program, banked};
use crate::input::{self, Text};
use crate::output;
use crate::target::TargetOptions;
use anyhow::{Context, Result, ensure};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use tessera_regalloc::bank::Bank;
use tessera_regalloc::record::{self, Listing};

const EXAMPLES: &str = "\
The allocation is always checked. docs/formats.md describes problem files and bank files.

Examples:
  tessera allocate tests/samples/figure-3-4.problem
  tessera allocate tests/samples/figure-3-4.problem --bank x86-32
  tessera allocate filetests/pixel_filter.clif --bank x86-64
  tessera allocate sqlite.problems --allocator ion";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A problem file or a recording; with --bank, also a .clif, .wasm, .wat or .wast file
    file: PathBuf,

    /// The registers to use in place of the problem's: thesis, x86-32, x86-64, arm or a bank file
    #[arg(long, value_name = "NAME|FILE")]
    bank: Option<PathBuf>,

    /// Check the allocation that is written in the file, and make no new one
    #[arg(long, conflicts_with = "allocator")]
    as_written: bool,

    #[command(flatten)]
    allocator: AllocatorOptions,
    #[command(flatten)]
    target: TargetOptions,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let selection = self.allocator.setup()?.allocator;
        let selection = (!self.as_written).then_some(&selection);
        let bank = self.bank.as_deref().map(input::read_bank).transpose()?;
        if is_program(&self.file) {
            let needs_bank = || format!("{}: a program needs --bank", self.file.display());
            let bank = bank.with_context(needs_bank)?;
            allocate_program(&Program::open(&self.file, &self.target)?, &bank, selection)?;
            return Ok(ExitCode::SUCCESS);
        }
        let (bytes, place) = (input::read_bytes(&self.file)?, self.file.display());
        if !record::is_recording(&bytes) {
            let text = Text::decode(&self.file, &bytes)?;
            Job::parsed(&text, bank.as_ref())?.run(selection)?;
            return Ok(ExitCode::SUCCESS);
        }
        ensure!(bank.is_none(), "{place}: a recording has no widths, so it cannot take --bank");
        for problem in record::decode(&bytes).with_context(|| place.to_string())? {
            Job::recorded(problem, &self.file)?.run(selection)?;
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// Prints the functions that `bank` can take, and why it cannot take the others.
fn allocate_program(program: &Program, bank: &Bank, selection: Option<&Selection>) -> Result<()> {
    let mut refusals = 0;
    banked::each_function(program, bank, |name, posed| {
        let place = format!("{}: {name}", program.path().display());
        let result = posed.context(place.clone()).and_then(|posed| {
            let listing = Listing::capture(name, posed.function(), bank, posed.classes());
            Job::posed(listing, place).run(selection)
        });
        if let Err(error) = result {
            output::warn(&format!("{error:#}"));
            refusals += 1;
        }
        Ok(())
    })?;
    ensure!(
        refusals == 0,
        "{}: {refusals} of its functions failed on this bank",
        program.path().display()
    );
    Ok(())
}

/// Whether a file is for Cranelift or Wasmtime.
fn is_program(path: &Path) -> bool {
    ["clif", "wasm", "wat", "wast"].iter().any(|extension| input::has_extension(path, extension))
}
