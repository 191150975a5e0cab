//! What stands behind Cranelift's call to the register allocator.

mod counts;
mod edit;
mod executed;
pub mod heap;
pub mod panics;
mod prologue;
pub mod session;

pub use counts::Counts;
pub use edit::EditKind;
pub use executed::Executed;
pub use prologue::Convention;

use anyhow::{Context, Error, Result, anyhow};
use regalloc2::hook::Request;
use regalloc2::{Algorithm, Ctx, Output};
use std::fmt;
use std::str::FromStr;
use tessera_bytes::driver;
use tessera_regalloc::options::{Bytes, Fallback, Method, Verify};
use tessera_regalloc::{Allocator, Choice, GraphSize, Options};

/// An allocator, with the text that the user named it by.
#[derive(Clone)]
pub struct Selection {
    name: String,
    choice: Choice,
    /// Nobody named it, so Cranelift's `regalloc_algorithm=single_pass` makes it `fast`.
    is_implicit: bool,
}

impl FromStr for Selection {
    type Err = anyhow::Error;

    fn from_str(name: &str) -> Result<Self> {
        let choice = name.parse().map_err(|error| anyhow!("{error}"))?;
        Ok(Self { name: name.into(), choice, is_implicit: false })
    }
}

impl fmt::Display for Selection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl From<Choice> for Selection {
    fn from(choice: Choice) -> Self {
        Self { name: choice.to_string(), choice, is_implicit: false }
    }
}

impl Default for Selection {
    fn default() -> Self {
        Choice::default().into()
    }
}

impl Selection {
    /// What the drop-in takes if no allocator is named: `default`, or `fast` where the compiler asks
    /// for a single pass.
    pub fn implicit() -> Self {
        Self { is_implicit: true, ..Self::default() }
    }

    /// Whether it is [`implicit`](Self::implicit).
    pub fn is_implicit(&self) -> bool {
        self.is_implicit
    }

    /// What the name stands for.
    pub fn choice(&self) -> &Choice {
        &self.choice
    }

    /// The same allocator, except that a fault is an error and is not rescued.
    #[must_use]
    pub fn strict(&self) -> Self {
        let choice = match &self.choice {
            Choice::Tessera(options) if options.verify() == Verify::On => {
                Choice::Tessera(options.clone().with_verify(Verify::Strict))
            }
            other => other.clone(),
        };
        Self { choice, ..self.clone() }
    }

    /// Whether it is the preset `fast`, which has no phases and takes no frequencies.
    pub fn is_fast(&self) -> bool {
        matches!(&self.choice, Choice::Tessera(options) if options.method() == Method::OnePass)
    }

    /// Whether it has `bytes=high`, and so needs the widths of values.
    pub fn packs_bytes(&self) -> bool {
        matches!(&self.choice, Choice::Tessera(options) if options.bytes() == Bytes::High)
    }

    /// Allocates into `ctx.output`. The context keeps the allocator's buffers and options, so it
    /// serves one selection only.
    pub fn allocate(&self, request: &Request<'_>, ctx: &mut Ctx) -> Result<()> {
        let result = match &self.choice {
            Choice::Ion => request.run_upstream(Algorithm::Ion, ctx).map_err(Into::into),
            Choice::Fastalloc => {
                request.run_upstream(Algorithm::Fastalloc, ctx).map_err(Into::into)
            }
            Choice::Upstream => {
                request.run_upstream(request.options().algorithm, ctx).map_err(Into::into)
            }
            Choice::Tessera(options) if self.packs_bytes() && session::has_widths() => {
                let result = driver::allocate(options, request, ctx);
                result.map_err(Into::into).flatten().map_err(Into::into)
            }
            Choice::Tessera(options) => {
                let (allocator, output) = ctx.state(|| self.new_allocator(options, request));
                let result = allocator.allocate(request.function(), request.env(), output);
                let result = result.inspect(|()| warn_of_fault(allocator));
                match result.map(|()| warn_if_unproved(allocator)) {
                    Err(error) if falls_back(options) => self.fall_back(request, ctx, error.into()),
                    result => result.map_err(Into::into),
                }
            }
            _ => Err(anyhow!("this command does not know how to run it")),
        };
        result.with_context(|| format!("allocator `{self}` failed"))
    }

    fn new_allocator(&self, options: &Options, request: &Request<'_>) -> Allocator {
        let wants_one_pass = matches!(request.options().algorithm, Algorithm::Fastalloc);
        Allocator::new(match self.is_implicit && wants_one_pass {
            true => options.clone().with_method(Method::OnePass),
            false => options.clone(),
        })
    }

    /// Gives Ion the function that Tessera failed on with `error`, and proves the result.
    fn fall_back(&self, request: &Request<'_>, ctx: &mut Ctx, error: Error) -> Result<()> {
        let ion = Setup { allocator: Choice::Ion.into(), check: true };
        ion.allocate(request, ctx).with_context(|| format!("{error:#}; and then"))?;
        let name = session::function_name().unwrap_or_else(|| "a function".into());
        crate::output::warn(&format!("{name}: Ion allocated it, since `{self}` failed: {error:#}"));
        Ok(())
    }

    /// As [`check`](Self::check), on the output in `ctx`. One with high bytes has been checked
    /// unit by unit already, and means nothing to a checker of whole registers.
    pub fn check_last(&self, request: &Request<'_>, ctx: &mut Ctx) -> Result<()> {
        if self.packs_bytes() && driver::has_markers(ctx) {
            return Ok(());
        }
        self.check(request, &ctx.output)
    }

    /// The size of the graph that the last allocation into `ctx` built, if it built one.
    pub fn graph_size(&self, ctx: &mut Ctx) -> Option<GraphSize> {
        self.last_allocator(ctx)?.graph_size()
    }

    /// The allocator of Tessera's that last allocated into `ctx`, to ask how that went.
    pub fn last_allocator<'a>(&self, ctx: &'a mut Ctx) -> Option<&'a Allocator> {
        let Choice::Tessera(options) = &self.choice else { return None };
        if self.packs_bytes() {
            return None;
        }
        Some(ctx.state(|| Allocator::new(options.clone())).0)
    }

    /// Runs Tessera's checker and regalloc2's on what this allocator made.
    pub fn check(&self, request: &Request<'_>, output: &Output) -> Result<()> {
        // regalloc2's allocators do not promise true debug locations.
        let check = match self.choice {
            Choice::Tessera(_) => tessera_regalloc::check_debug_locations,
            _ => tessera_regalloc::check,
        };
        // Ours first: regalloc2's panics on an output of the wrong shape.
        check(request.function(), request.env(), output)
            .with_context(|| format!("Tessera's checker rejects the allocation by `{self}`"))?;
        request.check_upstream(output).map_err(|errors| {
            let errors: String = format!("{errors:?}").chars().take(600).collect();
            anyhow!("regalloc2's checker rejects the allocation by `{self}`: {errors}")
        })
    }
}

/// `verify=strict` fails at once, whatever `fallback` says.
fn falls_back(options: &Options) -> bool {
    options.fallback() == Fallback::Ion && options.verify() != Verify::Strict
}

/// Says so if the function that it has just allocated had to be rescued.
fn warn_of_fault(allocator: &Allocator) {
    if let Some(fault) = allocator.fault() {
        let name = session::function_name().unwrap_or_else(|| "a function".into());
        crate::output::warn(&format!(
            "{name}: a bug in Tessera spoilt its first allocation, and a proved one has replaced it: {fault}"
        ));
    }
}

/// Says so if `spill=opt` ran out of its budget on the function that it has just allocated.
pub fn warn_if_unproved(allocator: &Allocator) {
    let count = allocator.unproved_blocks();
    if count > 0 {
        let name = session::function_name().unwrap_or_else(|| "a function".into());
        crate::output::warn(&format!(
            "{name}: spill=opt has not proved {count} of its blocks optimal"
        ));
    }
}

/// How to allocate the functions of a compilation. By default it is Tessera, with its own proof.
#[derive(Clone, Default)]
pub struct Setup {
    /// The allocator.
    pub allocator: Selection,
    /// Whether both checkers judge each allocation as well, and the first fault is an error.
    pub check: bool,
}

impl Setup {
    /// Allocates into `ctx.output`, and checks the result if asked to.
    pub fn allocate(&self, request: &Request<'_>, ctx: &mut Ctx) -> Result<()> {
        if !self.check {
            return self.allocator.allocate(request, ctx);
        }
        self.allocator.strict().allocate(request, ctx)?;
        self.allocator.check_last(request, ctx)
    }

    /// A [`session::Handler`] that does no more than that.
    pub fn handler(&self) -> impl FnMut(&Request<'_>, &mut Ctx) -> Result<()> {
        |request, ctx| self.allocate(request, ctx)
    }
}
