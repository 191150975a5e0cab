//! `tessera allocate`.

use super::options::AllocatorOptions;
use crate::allocation::{Selection, session, warn_if_unproved};
use crate::codegen::{Program, banked};
use crate::input::{self, Text};
use crate::output;
use crate::target::TargetOptions;
use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use regalloc2::{Allocation, Block, Edit, Function, Inst, RegClass, RegallocOptions, VReg};
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use tessera_regalloc::bank::{Bank, BankOutput};
use tessera_regalloc::record::{self, Listing};
use tessera_regalloc::{Allocator, Choice};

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
    /// A problem file or a recording; with --bank, also a .clif, .wasm or .wat file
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
            Job { listing, text: None, place }.run(selection)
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
    path.extension()
        .is_some_and(|extension| ["clif", "wasm", "wat"].iter().any(|known| extension == *known))
}

/// One problem, and where it came from.
pub(super) struct Job<'a> {
    pub listing: Listing,
    text: Option<&'a Text>,
    place: String,
}

impl<'a> Job<'a> {
    pub fn parsed(text: &'a Text, bank: Option<&Bank>) -> Result<Self> {
        let listing = Listing::parse(text.content(), bank);
        let listing = listing.map_err(|error| text.error_at(error.line(), error.cause()))?;
        Ok(Self { listing, text: Some(text), place: text.path().display().to_string() })
    }

    pub fn recorded(problem: record::Problem, path: &Path) -> Result<Self> {
        let place = format!("{}: {}", path.display(), problem.name());
        let listing = Listing::from_problem(problem)
            .with_context(|| format!("{place}: a register has two roles, or a slot size is odd"))?;
        Ok(Self { listing, text: None, place })
    }

    /// Without an allocator it takes the allocation as written. A wrong one is printed all the same.
    fn run(mut self, selection: Option<&Selection>) -> Result<()> {
        if let Some(selection) = selection {
            let allocation = self.allocate(selection)?;
            self.listing.set_allocation(Some(allocation));
        }
        let Some(allocation) = self.listing.allocation() else {
            bail!("{}: there is no allocation in it to check", self.place);
        };
        output::print(self.listing.to_string())?;
        // regalloc2's allocators do not promise true debug locations.
        let is_upstream = selection.is_some_and(|s| !matches!(s.choice(), Choice::Tessera(_)));
        let check = if is_upstream { Bank::check } else { Bank::check_debug_locations };
        check(self.listing.bank(), self.listing.problem(), self.listing.classes(), allocation)
            .map_err(|error| {
                self.blame(error.instruction(), format!("the allocation is wrong: {error}"))
            })?;
        let checkers =
            if self.check_upstream(allocation)? { "both checkers" } else { "Tessera's checker" };
        output::print(format!("# {}; passes {checkers}\n", self.counts(allocation)))
    }

    pub fn allocate(&self, selection: &Selection) -> Result<BankOutput> {
        let (bank, problem) = (self.listing.bank(), self.listing.problem());
        if let Choice::Tessera(options) = selection.choice() {
            let (mut allocator, mut output) =
                (Allocator::new(options.clone()), BankOutput::default());
            (bank.allocate(&mut allocator, problem, self.listing.classes(), &mut output))
                .map_err(|error| self.blame(error.instruction(), error))?;
            warn_if_unproved(&allocator);
            return Ok(output);
        }
        ensure!(
            bank.is_plain(),
            "{}: `{selection}` cannot allocate registers that alias",
            self.place
        );
        let options = RegallocOptions {
            validate_ssa: !problem.allow_multiple_vreg_defs(),
            ..RegallocOptions::default()
        };
        let run = || regalloc2::run(problem, problem.env(), &options);
        let output = session::run(&mut |request, ctx| selection.allocate(request, ctx), run);
        Ok(BankOutput::plain(output.with_context(|| self.place.clone())??))
    }

    /// Returns whether regalloc2's checker could judge. It knows no aliasing, and raises false
    /// alarms unless each block but the entry follows one of its predecessors.
    fn check_upstream(&self, allocation: &BankOutput) -> Result<bool> {
        let problem = self.listing.problem();
        let follows = |block| {
            block == problem.entry_block()
                || problem.block_preds(block).iter().any(|&from| from < block)
        };
        if !self.listing.bank().is_plain()
            || !(0..problem.num_blocks()).map(Block::new).all(follows)
        {
            return Ok(false);
        }
        let mut checker = regalloc2::checker::Checker::new(problem, problem.env());
        checker.prepare(allocation.output());
        checker.run().map_err(|errors| {
            self.blame(None, format!("regalloc2's checker objects: {errors:?}"))
        })?;
        Ok(true)
    }

    fn counts(&self, allocation: &BankOutput) -> String {
        let fixed = &self.listing.problem().env().fixed_stack_slots;
        let on_stack = |place: Allocation| place.as_reg().is_none_or(|unit| fixed.contains(&unit));
        let ends = allocation
            .output()
            .edits
            .iter()
            .map(|&(_, Edit::Move { from, to })| (on_stack(from), on_stack(to)));
        let count = |kind| ends.clone().filter(|&ends| ends == kind).count();
        format!(
            "moves {}, spills {}, reloads {}",
            count((false, false)),
            count((false, true)),
            count((true, false))
        )
    }

    /// An error at the line of `inst`, that calls values what the text calls them.
    fn blame(&self, inst: Option<Inst>, cause: impl Display) -> Error {
        let cause = cause.to_string();
        let words = cause.split_inclusive(|letter: char| !letter.is_ascii_alphanumeric());
        let cause: String =
            words.map(|word| self.rename(word).unwrap_or_else(|| word.into())).collect();
        match self.text.zip(inst.and_then(|inst| self.listing.line(inst))) {
            Some((text, line)) => text.error_at(line, cause),
            None => anyhow!("{}: {cause}", self.place),
        }
    }

    /// regalloc2 writes a value as `v7`, or with its class as `v7i`.
    fn rename(&self, word: &str) -> Option<String> {
        let word = word.strip_prefix('v')?;
        let rest = word.trim_start_matches(|letter: char| letter.is_ascii_digit());
        let number = word.strip_suffix(rest)?.parse().ok().filter(|&number| number < VReg::MAX)?;
        let name = self.listing.value_name(VReg::new(number, RegClass::Int))?;
        Some(format!("{name}{}", rest.trim_start_matches(['i', 'f', 'v'])))
    }
}
