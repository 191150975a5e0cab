//! `tessera record`.

use super::options::AllocatorOptions;
use crate::allocation::session;
use crate::codegen::{FunctionFilter, Program};
use crate::output;
use crate::target::TargetOptions;
use anyhow::Result;
use std::path::PathBuf;
use std::process::ExitCode;
use tessera_regalloc::record::{self, Problem};

const EXAMPLES: &str = "\
Examples:
  tessera record sqlite.wasm -o sqlite.problems
  tessera record sqlite.wasm --target aarch64 --function 120 -o one.problems
  tessera compare sqlite.problems";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A .clif, .wasm or .wat file, or an earlier recording
    file: PathBuf,

    /// Where to store the problems
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,

    #[command(flatten)]
    filter: FunctionFilter,
    #[command(flatten)]
    allocator: AllocatorOptions,
    #[command(flatten)]
    target: TargetOptions,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let setup = self.allocator.setup()?;
        let mut problems = Vec::new();
        Program::open(&self.file, &self.target)?.allocate_each(&mut |request, ctx| {
            let name = session::function_name().unwrap_or_default();
            problems.push(Problem::capture(name, request.function(), request.env()));
            setup.allocate(request, ctx)
        })?;
        let problems = self.filter.select(&self.file, problems, |problem| problem.name())?;
        output::write_file(&self.output, record::encode(&problems))?;
        Ok(ExitCode::SUCCESS)
    }
}
