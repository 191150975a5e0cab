//! `tessera record`.

use super::options::{AllocatorOptions, CountOptions};
use crate::allocation::session;
use crate::codegen::{FunctionFilter, Program};
use crate::target::TargetOptions;
use crate::{count, output};
use anyhow::Result;
use regalloc2::Ctx;
use regalloc2::hook::Request;
use std::path::PathBuf;
use std::process::ExitCode;
use tessera_regalloc::record::{self, Problem};

const EXAMPLES: &str = "\
Examples:
  tessera record sqlite.wasm -o sqlite.problems
  tessera record sqlite.wasm --target aarch64 --function 120 -o one.problems
  tessera compare sqlite.problems
  tessera record --count python.wasm -o python.problems -- -c 'print(1)'    also writes python.counts
  tessera compare --count python.problems";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A .clif, .wasm, .wat or .wast file, or an earlier recording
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
    #[command(flatten)]
    count: CountOptions,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let (setup, counting) = (self.allocator.setup()?, self.count.counting()?);
        let counts_path =
            counting.as_ref().map(|_| count::file::path_beside(&self.output)).transpose()?;
        let inputs = count::file::with_counts(&self.file);
        for path in counts_path.iter().chain([&self.output]) {
            output::admit(path, &inputs)?;
        }
        let program = Program::open(&self.file, &self.target)?;
        let mut problems = Vec::new();
        let mut capture = |request: &Request<'_>, ctx: &mut Ctx| {
            let name = session::function_name().unwrap_or_default();
            problems.push(Problem::capture(name, request.function(), request.env()));
            setup.allocate(request, ctx)
        };
        let profile = match counting {
            Some(counting) => Some(counting.profile_with(&program, None, &mut capture)?),
            None => program.allocate_each(&mut capture).map(|()| None)?,
        };
        let problems = self.filter.select(&self.file, problems, |problem| problem.name())?;
        output::write_file(&self.output, record::encode(&problems))?;
        if let Some((path, profile)) = counts_path.zip(profile) {
            let functions = self.filter.select(&self.file, &profile.functions, |f| &f.name)?;
            output::write_file(&path, count::file::encode(functions))?;
        }
        Ok(ExitCode::SUCCESS)
    }
}
