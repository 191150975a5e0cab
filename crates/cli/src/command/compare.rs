//! `tessera compare`.

use super::allocators::every_choice;
use super::options::{GuestOptions, allocator_from_environment};
use crate::allocation::Selection;
use crate::codegen::Program;
use crate::compare::{self, Plan, html, json, table};
use crate::count::{self, Counting};
use crate::target::TargetOptions;
use crate::{input, output, progress};
use anyhow::{Result, ensure};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;
use tessera_regalloc::{Choice, Options};

const EXAMPLES: &str = "\
Examples:
  tessera compare filetests/*.clif
  tessera compare lua.wasm --allocator default --per-function
  tessera compare --run python.wasm --repeat 21 -- -c 'print(sum(range(10**7)))'
  tessera compare --run kernel.wasm -a ion -a ion -a default     Ion twice shows the noise
  tessera compare --count resvg.wasm --per-function --dir .::/ -- in.svg out.png
  tessera compare --all lua.wasm
  tessera compare *.wasm --html report.html";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, group = clap::ArgGroup::new("execution").multiple(true))]
pub struct Arguments {
    /// .clif, .wasm, .wat or .wast files, or recordings
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,

    /// An allocator to measure; may be repeated [default: ion, fastalloc, fast, default and
    /// $TESSERA_ALLOCATOR]
    #[arg(long = "allocator", short, value_name = "ALLOCATOR")]
    allocators: Vec<Selection>,

    /// Measure every choice that `tessera allocators` lists, except bytes=high and synonyms
    #[arg(long, conflicts_with = "allocators")]
    all: bool,

    /// Verify every allocation with Tessera's checker and regalloc2's, outside the timers
    #[arg(long)]
    check: bool,

    /// Allocate on these registers, with real widths, and only check and count: thesis, x86-32,
    /// x86-64, arm or a bank file
    #[arg(long, value_name = "NAME|FILE", conflicts_with_all = ["run", "count", "repeat"])]
    bank: Option<PathBuf>,

    /// Also time each file as a WASI command, and verify that its outputs agree
    #[arg(long, group = "execution")]
    run: bool,

    /// Run each WASI command, or a .clif file's run lines, with a counter in each block, and report
    /// what each allocator's code would execute; x86-64 only
    #[arg(long, group = "execution")]
    count: bool,

    /// Add a row for each Tessera allocator that gets the counted block frequencies
    #[arg(long, requires = "count")]
    true_frequencies: bool,

    /// The exit status that the program must have
    #[arg(long, value_name = "STATUS", default_value_t = 0, requires = "execution")]
    expect_status: u8,

    /// How often to run the program, or without --run, to compile it [default: 11 runs; as many
    /// compilations as fit in a moment]
    #[arg(long, value_name = "N")]
    repeat: Option<NonZeroUsize>,

    /// List the functions that are furthest above Ion in weighted cost, in frame and in code. With
    /// --count, the most executed overhead replaces cost
    #[arg(long)]
    per_function: bool,

    /// How many functions to list
    #[arg(long, value_name = "N", default_value_t = 10, requires = "per_function")]
    top: usize,

    /// Print JSON, not a table
    #[arg(long)]
    json: bool,

    /// Also draw the results, as one self-contained page
    #[arg(long, value_name = "OUT")]
    html: Option<PathBuf>,

    #[command(flatten)]
    target: TargetOptions,
    #[command(flatten)]
    guest: GuestOptions,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let (invocation, status) = (self.guest.clone().invocation(), self.expect_status);
        ensure!(
            self.run || self.count || invocation.is_empty(),
            "--dir, --env and arguments after -- need --run or --count"
        );
        if let Some(path) = &self.html {
            let files = self.files.iter().flat_map(|file| count::file::with_counts(file));
            output::admit(path, files.chain(self.bank.clone()))?;
        }
        let mut allocators = self.allocators()?;
        if self.check || self.bank.is_some() {
            allocators = allocators.iter().map(Selection::strict).collect();
        }
        let plan = Plan {
            allocators,
            bank: self.bank.as_deref().map(input::read_bank).transpose()?,
            check: self.check,
            repeat: self.repeat,
            status,
            invocation: self.run.then(|| invocation.clone()),
            counting: self.count.then_some(Counting { invocation, status }),
            true_frequencies: self.true_frequencies,
        };
        if self.true_frequencies && plan.allocators.iter().any(Selection::packs_bytes) {
            output::warn("`bytes=high` takes no true frequencies, so it gets no second row");
        }
        if self.true_frequencies && self.allocators.iter().any(Selection::is_fast) {
            output::warn("`fast` takes no frequencies, so it gets no second row");
        }
        // A bad file should not show only after the others' long measurements.
        let programs = self.files.iter().map(|path| Program::open(path, &self.target));
        let programs = programs.collect::<Result<Vec<_>>>()?;
        let report = compare::measure(&programs, &plan, &progress::bar(programs.len()))?;
        output::print(match (self.json, self.per_function) {
            (true, _) => json::render(&report, self.per_function)?,
            (false, false) => table::summary(&report),
            (false, true) => table::summary(&report) + &table::losses(&report, self.top),
        })?;
        if let Some(path) = &self.html {
            output::write_file(path, html::render(&report))?;
        }
        Ok(ExitCode::SUCCESS)
    }

    fn allocators(&self) -> Result<Vec<Selection>> {
        let mut allocators = if self.all { every_choice()? } else { self.allocators.clone() };
        let has = |list: &[Selection], choice: &Choice| list.iter().any(|a| a.choice() == choice);
        if self.bank.is_some() {
            if allocators.is_empty() {
                allocators.push(allocator_from_environment()?.unwrap_or_default());
            }
            return Ok(allocators);
        }
        if allocators.is_empty() {
            let fast = Choice::Tessera(Options::fast());
            allocators =
                [Choice::Ion, Choice::Fastalloc, fast, Choice::default()].map(Into::into).into();
            let extra = allocator_from_environment()?;
            allocators.extend(extra.filter(|extra| !has(&allocators, extra.choice())));
        }
        // Tables and pages show ratios to Ion. JSON holds only what was asked for.
        if (!self.json || self.html.is_some()) && !has(&allocators, &Choice::Ion) {
            allocators.insert(0, Choice::Ion.into());
        }
        Ok(allocators)
    }
}
