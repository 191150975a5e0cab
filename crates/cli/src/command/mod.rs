//! The command line. Each subcommand has a file with its `Arguments` and a `run` method.

mod adopt;
mod allocate;
mod allocators;
mod classic;
mod compare;
mod compile;
mod explain;
mod job;
mod local;
mod options;
mod record;
mod run;
mod test;

use crate::output;
use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use std::ffi::OsString;
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  tessera compare filetests/dispatch.clif     default and fast against Ion and fastalloc
  tessera compile f.clif --emit vcode         the registers that were chosen
  tessera test filetests                      run and check a folder of filetests
  tessera run python.wasm -- -c 'print(1)'    run a WASI command

`tessera help COMMAND` has more.";

/// Compiles, tests, runs and compares programs with the Tessera register allocator
#[derive(Parser)]
#[command(name = "tessera", version, after_help = EXAMPLES)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Compile CLIF or WebAssembly to a disassembly, to VCode or to an object file
    Compile(compile::Arguments),
    /// Compile, check and run Cranelift filetests
    Test(test::Arguments),
    /// Run a WASI command in Wasmtime
    Run(run::Arguments),
    /// Measure allocators side by side on the same functions
    Compare(compare::Arguments),
    /// Score the default spiller and the local allocators against the optimum, block by block
    Local(local::Arguments),
    /// Count what the graph colourers and the splitting forms do, as their papers count it
    Classic(classic::Arguments),
    /// List what --allocator takes, with each method's source
    Allocators,
    /// Show where each value is, and why it was moved, spilled or reloaded
    Explain(explain::Arguments),
    /// Store a program's allocation problems, to replay them without Cranelift
    Record(record::Arguments),
    /// Allocate, print and check a problem file, on any register bank
    Allocate(allocate::Arguments),
    /// Make a Cargo project's Cranelift allocate with Tessera
    Adopt(adopt::Arguments),
    /// Print a script that completes this command in a shell
    #[command(after_help = "Example:\n  source <(tessera completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Does what the process's arguments ask, and reports any error.
pub fn main() -> ExitCode {
    let result = match parse_command_line().command {
        Command::Compile(arguments) => arguments.run(),
        Command::Test(arguments) => arguments.run(),
        Command::Run(arguments) => arguments.run(),
        Command::Compare(arguments) => arguments.run(),
        Command::Local(arguments) => arguments.run(),
        Command::Classic(arguments) => arguments.run(),
        Command::Allocators => allocators::run(),
        Command::Explain(arguments) => arguments.run(),
        Command::Record(arguments) => arguments.run(),
        Command::Allocate(arguments) => arguments.run(),
        Command::Adopt(arguments) => arguments.run(),
        Command::Completions { shell } => print_completions(shell),
    };
    result.unwrap_or_else(|error| {
        output::report(&error);
        ExitCode::FAILURE
    })
}

/// Exits at a wrong command line. clap would echo a control character in it to a terminal.
fn parse_command_line() -> CommandLine {
    CommandLine::try_parse().unwrap_or_else(|error| {
        let spell = |word: OsString| output::printable(&word.to_string_lossy()).into_owned();
        CommandLine::try_parse_from(std::env::args_os().map(spell)).err().unwrap_or(error).exit()
    })
}

fn print_completions(shell: clap_complete::Shell) -> Result<ExitCode> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut CommandLine::command(), "tessera", &mut script);
    output::print(script)?;
    Ok(ExitCode::SUCCESS)
}
