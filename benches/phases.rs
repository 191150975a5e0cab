//! Times each phase of the default pipeline, the whole of it, and Ion.
//!
//! `TESSERA_PROBLEMS=FILE cargo bench --manifest-path benches/Cargo.toml`
//!
//! The file is from `tessera record`; a relative path starts at the repository's root. Without
//! the variable it times a small sample. One iteration allocates every problem once.

use criterion::{Criterion, SamplingMode, Throughput};
use regalloc2::{Ctx, Function, Output, RegallocOptions};
use std::cell::Cell;
use std::error::Error;
use std::path::Path;
use std::process::ExitCode;
use std::time::{Duration, Instant};
use tessera_regalloc::Allocator;
use tessera_regalloc::record::{self, Problem};

const SAMPLE: &str = "benches/sample.problems";
const PHASES: [&str; 8] = ["lower", "analyse", "spill", "merge", "plan", "scan", "patch", "verify"];

thread_local! {
    /// The phase being timed, its time so far, and when the latest phase began.
    static WANTED: Cell<&'static str> = const { Cell::new("") };
    static SPENT: Cell<Duration> = const { Cell::new(Duration::ZERO) };
    static BEGAN: Cell<Instant> = Cell::new(Instant::now());
}

fn phase_ended(phase: &'static str) {
    let began = BEGAN.replace(Instant::now());
    if phase == WANTED.get() {
        SPENT.set(SPENT.get() + (BEGAN.get() - began));
    }
}

/// Runs the whole pipeline, so that the phase finds the caches as it does in use.
fn time_phase(
    phase: &'static str,
    allocator: &mut Allocator,
    problems: &[Problem],
    rounds: u64,
) -> Duration {
    let mut output = Output::default();
    WANTED.set(phase);
    for problem in (0..rounds).flat_map(|_| problems) {
        BEGAN.set(Instant::now());
        allocator
            .allocate_in_phases(problem, problem.env(), &mut output, phase_ended)
            .expect("it was allocated before");
    }
    SPENT.take()
}

fn run_default(
    allocator: &mut Allocator,
    output: &mut Output,
    problems: &[Problem],
) -> Result<(), String> {
    problems.iter().try_for_each(|problem| {
        let result = allocator.allocate(problem, problem.env(), output);
        result.map_err(|error| format!("{}: {error}", problem.name()))
    })
}

fn run_ion(context: &mut Ctx, problems: &[Problem]) -> Result<(), String> {
    problems.iter().try_for_each(|problem| {
        let result =
            regalloc2::run_with_ctx(problem, problem.env(), &RegallocOptions::default(), context);
        result.map(drop).map_err(|error| format!("Ion, {}: {error}", problem.name()))
    })
}

fn run(file: &Path) -> Result<(), Box<dyn Error>> {
    let problems = record::decode(&std::fs::read(file)?)?;
    if problems.is_empty() {
        return Err("it holds no problems".into());
    }
    let (mut allocator, mut output, mut context) = Default::default();
    run_default(&mut allocator, &mut output, &problems)?;
    run_ion(&mut context, &problems)?;
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let mut group =
        criterion.benchmark_group(file.file_stem().unwrap_or_default().to_string_lossy());
    let instructions = problems.iter().map(|problem| problem.num_insts() as u64).sum();
    group.sampling_mode(SamplingMode::Flat).throughput(Throughput::Elements(instructions));
    for phase in PHASES {
        group.bench_function(phase, |bencher| {
            bencher.iter_custom(|rounds| time_phase(phase, &mut allocator, &problems, rounds));
        });
    }
    group.bench_function("default", |bencher| {
        bencher.iter(|| run_default(&mut allocator, &mut output, &problems));
    });
    group.bench_function("ion", |bencher| bencher.iter(|| run_ion(&mut context, &problems)));
    group.finish();
    criterion.final_summary();
    Ok(())
}

fn main() -> ExitCode {
    let name = std::env::var_os("TESSERA_PROBLEMS").unwrap_or_else(|| SAMPLE.into());
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(name);
    if let Err(error) = run(&file) {
        eprintln!("error: {}: {error}", file.display());
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
