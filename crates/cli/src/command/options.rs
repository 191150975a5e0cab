//! Options that several subcommands share.

use crate::allocation::{Selection, Setup};
use crate::count::Counting;
use crate::execute::wasi::{Invocation, Mount};
use anyhow::{Context, Result, ensure};

/// `--allocator` and `--check`.
#[derive(clap::Args)]
pub struct AllocatorOptions {
    /// The register allocator, such as default, fast, best, ion or fastalloc
    /// [default: $TESSERA_ALLOCATOR, else default, or fast with regalloc_algorithm=single_pass]
    #[arg(long, short)]
    allocator: Option<Selection>,

    /// Verify every allocation with Tessera's checker and regalloc2's
    #[arg(long)]
    check: bool,
}

impl AllocatorOptions {
    pub fn setup(&self) -> Result<Setup> {
        let allocator = match &self.allocator {
            Some(allocator) => allocator.clone(),
            None => allocator_from_environment()?.unwrap_or_else(Selection::implicit),
        };
        Ok(Setup { allocator, check: self.check })
    }
}

/// What `TESSERA_ALLOCATOR` names, unless it is unset or empty.
pub fn allocator_from_environment() -> Result<Option<Selection>> {
    const VARIABLE: &str = "TESSERA_ALLOCATOR";
    let value = std::env::var_os(VARIABLE).unwrap_or_default();
    let text = value.to_string_lossy();
    (!text.trim().is_empty()).then(|| text.parse().context(VARIABLE)).transpose()
}

/// What a WASI command is given.
#[derive(clap::Args, Clone)]
pub struct GuestOptions {
    /// Let the program use the folder HOST, under the name GUEST; may be repeated
    #[arg(long = "dir", value_name = "HOST[::GUEST]")]
    mounts: Vec<Mount>,

    /// Set an environment variable for the program; may be repeated
    #[arg(long = "env", value_name = "NAME=VALUE", value_parser = parse_variable)]
    variables: Vec<(String, String)>,

    /// The program's own arguments
    #[arg(last = true, value_name = "ARGS")]
    arguments: Vec<String>,
}

impl GuestOptions {
    pub fn invocation(self) -> Invocation {
        Invocation { arguments: self.arguments, variables: self.variables, mounts: self.mounts }
    }
}

/// `--count`, and how to run the program for it.
#[derive(clap::Args)]
pub struct CountOptions {
    /// Run the program, or a .clif file's run lines, and count each block; x86-64 only
    #[arg(long)]
    count: bool,

    /// The exit status that the program must have
    #[arg(long, value_name = "STATUS", default_value_t = 0, requires = "count")]
    expect_status: u8,

    #[command(flatten)]
    guest: GuestOptions,
}

impl CountOptions {
    pub fn counting(&self) -> Result<Option<Counting>> {
        let invocation = self.guest.clone().invocation();
        ensure!(
            self.count || invocation.is_empty(),
            "--dir, --env and arguments after -- need --count"
        );
        Ok(self.count.then_some(Counting { invocation, status: self.expect_status }))
    }
}

fn parse_variable(text: &str) -> Result<(String, String)> {
    let (name, value) = text.split_once('=').context("expected NAME=VALUE")?;
    Ok((name.into(), value.into()))
}
