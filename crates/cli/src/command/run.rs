//! `tessera run`.

use super::options::{AllocatorOptions, GuestOptions};
use crate::codegen::wasm::Compiler;
use crate::execute::wasi::{Ending, Guest};
use crate::input::{self, Input};
use crate::output;
use crate::target::TargetOptions;
use anyhow::{Result, bail};
use std::path::PathBuf;
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  tessera run python.wasm -- -c 'print(6 * 7)'
  tessera run resvg.wasm --check --dir pictures::/ -- in.svg out.png
  tessera run hello.wat --target pulley64";

/// What a shell shows for a native program that aborts.
const TRAP_STATUS: u8 = 134;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A WASI command, as .wasm or .wat
    file: PathBuf,

    #[command(flatten)]
    allocator: AllocatorOptions,
    #[command(flatten)]
    target: TargetOptions,
    #[command(flatten)]
    guest: GuestOptions,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let setup = self.allocator.setup()?;
        let Input::Wasm(file) = input::read(&self.file)? else {
            bail!(
                "{}: not a WebAssembly module; `tessera test` runs a .clif file's `; run:` lines",
                self.file.display()
            );
        };
        let image = Compiler::new(&file, &self.target)?.compile(&setup)?;
        Ok(match Guest::load(&file.path, &image)?.run(&self.guest.invocation())? {
            Ending::Exit(status) => status.into(),
            Ending::Trap(error) => {
                output::report(&error);
                TRAP_STATUS.into()
            }
        })
    }
}
