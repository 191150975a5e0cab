//! `tessera explain`.

use super::job::Job;
use super::options::{CountOptions, allocator_from_environment};
use crate::allocation::{Selection, Setup};
use crate::codegen::annotate::{self, Annotated};
use crate::codegen::{FunctionFilter, Program, vcode};
use crate::count::{self, FunctionProfile, Profile};
use crate::explain::{Sheet, page, phases, text};
use crate::input::{self, Text};
use crate::output;
use crate::target::{self, TargetOptions};
use anyhow::{Context, Result, bail, ensure};
use std::cmp::Reverse;
use std::path::PathBuf;
use std::process::ExitCode;
use tessera_regalloc::bank::BankOutput;
use tessera_regalloc::options::Bytes;
use tessera_regalloc::record::Listing;
use tessera_regalloc::{Allocator, Choice, Options};

const EXAMPLES: &str = "\
Examples:
  tessera explain filetests/rare_call.clif --function fuel_check
  tessera explain filetests/rare_call.clif --function fuel_check --phases
  tessera explain lua.wasm --function 120 -a default -a ion -o lua.html
  tessera explain --count python.wasm -o hot.html -- -c 'print(sum(range(10**6)))'
  tessera explain tests/samples/figure-3-4.problem -o bytes.html
  tessera explain tests/samples/figure-3-4.problem -a assign=irc --graph | dot -Tsvg > graph.svg";

/// A module or a recording with more functions than this needs `--function` or `--count`.
const MOST_FUNCTIONS: usize = 64;
/// How many of those `--count` shows unasked.
const HOTTEST_FUNCTIONS: usize = 10;
/// Past this, Cranelift can need gigabytes for one function, before any allocator sees it.
const MOST_LOCALS_TIMES_BRANCHES: u64 = 1 << 26;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A .clif, .wasm, .wat or .wast file, a problem file or a recording
    file: PathBuf,

    /// Write a self-contained page to this file, in place of text on standard output
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,

    /// The register allocator; give two to see them side by side
    /// [default: $TESSERA_ALLOCATOR, else default]
    #[arg(long = "allocator", short, value_name = "ALLOCATOR")]
    allocators: Vec<Selection>,

    /// Write the interference graph for Graphviz instead; for pipelines that colour one
    #[arg(long)]
    graph: bool,

    /// Write the state after each phase of the default pipeline instead, as text
    #[arg(long, conflicts_with = "graph")]
    phases: bool,

    #[command(flatten)]
    filter: FunctionFilter,
    #[command(flatten)]
    target: TargetOptions,
    #[command(flatten)]
    count: CountOptions,
}

impl Arguments {
    pub fn run(mut self) -> Result<ExitCode> {
        if self.phases {
            self.admit_phases()?;
            self.allocators = vec![Selection::default()];
        } else if self.allocators.is_empty() {
            self.allocators.push(allocator_from_environment()?.unwrap_or_else(Selection::implicit));
        }
        let inputs = count::file::with_counts(&self.file);
        self.output.iter().try_for_each(|path| output::admit(path, &inputs))?;
        let (functions, profile) = self.allocate()?;
        ensure!(!functions.is_empty(), "{}: there is no function in it", self.file.display());
        let result = self.render(&functions, profile.as_ref());
        let result = result.with_context(|| self.file.display().to_string())?;
        match &self.output {
            Some(path) => output::write_file(path, result)?,
            None => output::print(result)?,
        }
        Ok(ExitCode::SUCCESS)
    }

    /// Another pipeline in the environment is passed over, but `fast` is nothing like `default`.
    fn admit_phases(&self) -> Result<()> {
        let mut named = self.allocators.clone();
        if named.is_empty() {
            named.extend(allocator_from_environment().ok().flatten().filter(Selection::is_fast));
        }
        let Some(other) = named.iter().find(|own| *own.choice() != Choice::default()) else {
            return Ok(());
        };
        let why = if other.is_fast() { ", which has none" } else { "" };
        bail!("--phases shows the phases of `default`, and cannot be used with `{other}`{why}")
    }

    fn render(&self, functions: &[Vec<Annotated>], profile: Option<&Profile>) -> Result<String> {
        let functions = match profile {
            Some(profile) => hottest_first(functions, profile),
            None => functions.iter().map(|own| (&own[..], None)).collect(),
        };
        if self.phases {
            return functions.into_iter().map(|(own, _)| phases::render(&own[0])).collect();
        }
        let by_function =
            functions.into_iter().map(|(own, runs)| (self.allocators.iter().zip(own), runs));
        if self.graph {
            let allocations = by_function.flat_map(|(allocations, _)| allocations);
            return allocations.map(|(selection, own)| graph(selection, &own.listing)).collect();
        }
        let sheets = by_function.map(|(allocations, runs)| Sheet::counted(allocations, runs));
        let sheets = sheets.collect::<Result<Vec<_>>>()?;
        if self.output.is_some() { page::render(&sheets) } else { Ok(text::render(&sheets)) }
    }

    /// For each chosen function, what each allocator makes of it; and the counts, if asked for.
    fn allocate(&mut self) -> Result<(Vec<Vec<Annotated>>, Option<Profile>)> {
        let counting = self.count.counting()?;
        if let Some(text) = self.problem_text()? {
            ensure!(
                counting.is_none(),
                "{}: a problem file cannot run, so it takes no --count",
                self.file.display()
            );
            let job = Job::parsed(&text, None)?;
            self.filter.select(&self.file, [&job], |job| job.listing.problem().name())?;
            return Ok((vec![self.solve(&job)?], None));
        }
        let program = Program::open(&self.file, &self.target)?;
        if let Program::Wasm(file, _) = &program {
            ensure!(
                file.most_locals_times_branches() <= MOST_LOCALS_TIMES_BRANCHES,
                "{}: too large to explain: a function has so many locals and branches that \
                 Cranelift may exhaust the memory; if `tessera record` gets through, explain that \
                 recording",
                self.file.display()
            );
        }
        if self.allocators[0].is_implicit() && wants_single_pass(&program)? {
            self.allocators[0] = Choice::Tessera(Options::fast()).into();
        }
        let profile = counting.map(|counting| counting.profile(&program, None)).transpose()?;
        let filter = self.choose(&program, profile.as_ref())?;
        let Program::Recording(recording) = program else {
            let setup =
                |allocator: &Selection| Setup { allocator: allocator.clone(), check: false };
            let setups: Vec<_> = self.allocators.iter().map(setup).collect();
            return Ok((annotate::compile(&program, &filter, &setups)?, profile));
        };
        let wanted = filter.select(&self.file, recording.problems, |problem| problem.name())?;
        let solved =
            wanted.into_iter().map(|problem| self.solve(&Job::recorded(problem, &self.file)?));
        Ok((solved.collect::<Result<_>>()?, profile))
    }

    /// The functions that were asked for, or else all of a small program, or else the hottest.
    fn choose(&self, program: &Program, profile: Option<&Profile>) -> Result<FunctionFilter> {
        let count = function_count(program);
        if !self.filter.is_empty() || count <= MOST_FUNCTIONS {
            return Ok(self.filter.clone());
        }
        let Some(profile) = profile else {
            bail!(
                "{}: it has {count} functions, so choose with --function or --count; \
                 `tessera compare --per-function` lists the costly ones",
                self.file.display()
            );
        };
        let hottest = profile.hottest_first().into_iter().take(HOTTEST_FUNCTIONS);
        Ok(FunctionFilter::named(hottest.map(|function| function.name.clone()).collect()))
    }

    /// The file's text, if it is a problem file.
    fn problem_text(&self) -> Result<Option<Text>> {
        let text = Text::decode(&self.file, &input::read_bytes(&self.file)?);
        let text = text.ok().filter(input::is_problem);
        ensure!(
            text.is_none() || self.target.is_empty(),
            "{}: a problem file has its own registers, and takes no --target, --set, -W or -D",
            self.file.display()
        );
        Ok(text)
    }

    fn solve(&self, job: &Job<'_>) -> Result<Vec<Annotated>> {
        let solve = |selection| {
            let mut listing = job.listing.clone();
            listing.set_allocation(Some(job.allocate(selection)?));
            Ok(listing.into())
        };
        self.allocators.iter().map(solve).collect()
    }
}

/// Each of `functions` with its counts, the one that executed the most instructions first.
fn hottest_first<'a>(
    functions: &'a [Vec<Annotated>],
    profile: &'a Profile,
) -> Vec<(&'a [Annotated], Option<&'a FunctionProfile>)> {
    let counts_of = |own: &[Annotated]| {
        profile.functions.iter().find(|counts| counts.name == own[0].listing.problem().name())
    };
    let mut pairs: Vec<_> = functions.iter().map(|own| (&own[..], counts_of(own))).collect();
    pairs.sort_by_cached_key(|(_, counts)| Reverse(counts.map(FunctionProfile::instructions)));
    pairs
}

fn wants_single_pass(program: &Program) -> Result<bool> {
    Ok(match program {
        Program::Clif(_, isa) => target::wants_single_pass(&**isa),
        Program::Wasm(_, options) => target::wants_single_pass(&*vcode::wasmtime_isa(options)?),
        Program::Recording(_) => false,
    })
}

/// CLIF files are written by hand, so they count as small.
fn function_count(program: &Program) -> usize {
    match program {
        Program::Clif(..) => 0,
        Program::Wasm(file, _) => file.function_count(),
        Program::Recording(recording) => recording.problems.len(),
    }
}

fn graph(selection: &Selection, listing: &Listing) -> Result<String> {
    let lacks = || {
        format!("`{selection}` colours no interference graph; `assign=irc` and `assign=brute` do")
    };
    let Choice::Tessera(options) = selection.choice() else { bail!(lacks()) };
    ensure!(!selection.is_fast(), lacks());
    let options = options.clone().with_bytes(Bytes::Whole);
    let (mut allocator, mut output) = (Allocator::new(options), BankOutput::default());
    listing.bank().allocate(&mut allocator, listing.problem(), listing.classes(), &mut output)?;
    allocator.graph_in_graphviz().with_context(lacks)
}
