//! `tessera adopt`.

use crate::adopt::{self, Mode, Source};
use crate::output;
use anyhow::Result;
use clap::ArgGroup;
use std::path::PathBuf;
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  tessera adopt --path ../tessera              in the project's folder
  tessera adopt my-jit --git URL --dry-run     show the change
  tessera adopt --check                        for the project's CI
  tessera adopt --undo";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, group = ArgGroup::new("action").required(true).multiple(true))]
pub struct Arguments {
    /// A folder of the package or workspace that uses Cranelift
    #[arg(default_value = ".", value_name = "DIR")]
    folder: PathBuf,

    /// Take Tessera from this checkout
    #[arg(long, value_name = "CHECKOUT", group = "action", conflicts_with = "git")]
    path: Option<PathBuf>,

    /// Take Tessera from this repository
    #[arg(long, value_name = "URL", group = "action")]
    git: Option<String>,

    /// The repository's commit or tag [default: the head of its default branch]
    #[arg(long, value_name = "REVISION", requires = "git", conflicts_with = "path")]
    rev: Option<String>,

    /// Only confirm that Cranelift allocates with Tessera; needs no --path or --git
    #[arg(long, group = "action", conflicts_with = "undo")]
    check: bool,

    /// Take Tessera out again; needs no --path or --git
    #[arg(long, group = "action")]
    undo: bool,

    /// Show the change, and do not make it
    #[arg(long, conflicts_with = "check")]
    dry_run: bool,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let mode = if self.dry_run { Mode::DryRun } else { Mode::Apply };
        let report = match (self.path, self.git) {
            _ if self.check => adopt::check(&self.folder),
            _ if self.undo => adopt::undo(&self.folder, mode),
            (Some(path), _) => adopt::adopt(&self.folder, &Source::checkout(&path)?, mode),
            (_, Some(url)) => adopt::adopt(&self.folder, &Source::repository(url, self.rev), mode),
            (None, None) => unreachable!("clap requires an action"),
        };
        output::print(report?)?;
        Ok(ExitCode::SUCCESS)
    }
}
