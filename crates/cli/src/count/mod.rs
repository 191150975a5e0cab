//! Counts exactly what a program executes.
//!
//! VCode's blocks are the same for every allocator, and so is how often each runs. One run with a
//! counter in each block therefore tells what any allocation would execute: the edits in a block,
//! times its count.

mod clif;
mod executed;
pub mod file;
mod markers;
mod profile;
mod wasm;

pub use executed::Costs;
pub use profile::{FunctionProfile, Profile};

use crate::allocation::Setup;
use crate::allocation::session::Handler;
use crate::codegen::Program;
use crate::codegen::wasm::Image;
use crate::execute::wasi::Invocation;
use anyhow::{Result, ensure};
use target_lexicon::{Architecture, Triple};

/// How to run a program whose blocks are counted.
#[derive(Clone, Default)]
pub struct Counting {
    /// What a WASI command is given.
    pub invocation: Invocation,
    /// The exit status that it must have.
    pub status: u8,
}

impl Counting {
    /// Fails if it is plain, without compiling, that `program` cannot be counted.
    pub fn admit(&self, program: &Program) -> Result<()> {
        let place = program.path().display();
        ensure!(
            matches!(program, Program::Wasm(..))
                || (self.invocation.is_empty() && self.status == 0),
            "{place}: only a WASI command takes --dir, --env, --expect-status and arguments after --"
        );
        match program {
            Program::Clif(file, isa) => {
                require_x86_64(program, isa.triple())?;
                clif::run_lines(file, isa).map(drop)
            }
            Program::Wasm(_, options) => {
                require_x86_64(program, options.target.as_ref().unwrap_or(&Triple::host()))
            }
            Program::Recording(recording) => file::read(recording).map(drop),
        }
    }

    /// Counts the blocks of `program`, and verifies that counting leaves its behaviour as it is.
    /// `plain` saves a compilation, if a module has been compiled already. A recording's counts
    /// come from the file beside it.
    pub fn profile(&self, program: &Program, plain: Option<&Image>) -> Result<Profile> {
        match program {
            Program::Recording(recording) => self.admit(program).and(file::read(recording)),
            _ => self.profile_with(program, plain, &mut Setup::default().handler()),
        }
    }

    /// As [`profile`](Self::profile), with `handler` to allocate each function that is counted.
    pub fn profile_with(
        &self,
        program: &Program,
        plain: Option<&Image>,
        handler: &mut Handler<'_>,
    ) -> Result<Profile> {
        self.admit(program)?;
        match program {
            Program::Clif(file, isa) => clif::profile(file, isa, handler),
            Program::Wasm(file, options) => wasm::profile(file, options, self, plain, handler),
            Program::Recording(recording) => {
                program.allocate_each(handler).and(file::read(recording))
            }
        }
    }
}

fn require_x86_64(program: &Program, target: &Triple) -> Result<()> {
    for (role, triple) in [("the target", target), ("this machine", &Triple::host())] {
        ensure!(
            triple.architecture == Architecture::X86_64,
            "{}: --count works on x86-64 only, and {role} is {}",
            program.path().display(),
            triple.architecture
        );
    }
    Ok(())
}
