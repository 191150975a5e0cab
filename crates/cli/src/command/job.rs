//! Allocates and checks one problem without Cranelift, for `allocate` and `explain`.

use crate::allocation::{EditKind, Selection, session, warn_if_unproved};
use crate::input::Text;
use crate::output;
use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use regalloc2::{Block, Function, Inst, Output, RegClass, RegallocOptions, VReg};
use std::fmt::Display;
use std::path::Path;
use tessera_regalloc::bank::{Bank, BankOutput};
use tessera_regalloc::record::{self, Listing};
use tessera_regalloc::{Allocator, Choice};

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

    pub fn posed(listing: Listing, place: String) -> Self {
        Self { listing, text: None, place }
    }

    pub fn recorded(problem: record::Problem, path: &Path) -> Result<Self> {
        let place = format!("{}: {}", path.display(), problem.name());
        let listing = Listing::from_problem(problem)
            .with_context(|| format!("{place}: a register has two roles, or a slot size is odd"))?;
        Ok(Self::posed(listing, place))
    }

    /// Without an allocator it takes the allocation as written. A wrong one is printed all the same.
    pub fn run(mut self, selection: Option<&Selection>) -> Result<()> {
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
        if let Choice::Tessera(options) = selection.strict().choice() {
            let (mut allocator, mut output) =
                (Allocator::new(options.clone()), BankOutput::default());
            // Through a bank, `fast` would leave even plain registers to `default`.
            let result = if selection.is_fast() && bank.is_plain() {
                let mut plain = Output::default();
                let result = allocator.allocate(problem, problem.env(), &mut plain);
                result.map(|()| output = BankOutput::plain(plain))
            } else {
                bank.allocate(&mut allocator, problem, self.listing.classes(), &mut output)
            };
            result.map_err(|error| self.blame(error.instruction(), error))?;
            if allocator.handed_over() {
                output::warn(&format!("{}: `fast` handed it to `default`", self.place));
            }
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
        let (edits, env) = (&allocation.output().edits, self.listing.problem().env());
        let count = |kind| edits.iter().filter(|edit| EditKind::of(&edit.1, env) == kind).count();
        let [moves, spills, reloads] =
            [EditKind::Move, EditKind::Spill, EditKind::Reload].map(count);
        format!("moves {moves}, spills {spills}, reloads {reloads}")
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
