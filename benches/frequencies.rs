//! How far the estimate of block frequencies is from counted runs.
//!
//! `cargo bench -p tessera-regalloc --bench frequencies -- NAME.problems...`
//!
//! Each recording needs its `NAME.counts` beside it. Only means over the recordings are printed, so
//! that a run on the suite's reporting half gives nothing to tune by.

use regalloc2::{Block, Function, Output};
use std::error::Error;
use std::path::Path;
use std::process::ExitCode;
use tessera_regalloc::record::{self, Problem};
use tessera_regalloc::{Allocator, Options, block_profiles};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const PREDICTORS: [&str; 3] = ["the estimate", "even odds", "the best static choice"];

/// By predictor, the share of executions that leave by another edge than its likeliest, and the
/// error of its chances.
type Errors = [[f64; 2]; PREDICTORS.len()];

fn add(total: &mut Errors, part: Errors, weight: f64) {
    let pairs = total.as_flattened_mut().iter_mut().zip(part.as_flattened());
    pairs.for_each(|(total, part)| *total += weight * part);
}

fn chances(weights: Vec<f64>) -> Vec<f64> {
    let total: f64 = weights.iter().sum();
    weights.into_iter().map(|weight| weight / total).collect()
}

/// The errors of one branch. Among edges that are predicted alike, the choice is taken as random.
fn errors(predicted: &[f64], counted: &[f64]) -> [f64; 2] {
    let highest = predicted.iter().copied().fold(0.0, f64::max);
    let pairs = predicted.iter().zip(counted);
    let chosen: Vec<_> =
        pairs.clone().filter(|pair| *pair.0 == highest).map(|pair| *pair.1).collect();
    let distance: f64 = pairs.map(|(predicted, counted)| (predicted - counted).abs()).sum();
    // Chance that one edge has too much, another lacks, so `distance` counts it twice.
    [1.0 - chosen.iter().sum::<f64>() / chosen.len() as f64, distance / 2.0]
}

/// Adds the errors of each execution of a branch to `total`, and returns how many there were.
fn add_branches(problem: &Problem, counts: &[f64], total: &mut Errors) -> Result<f64> {
    let (mut output, mut executions) = (Output::default(), 0.0);
    Allocator::new(Options::default()).allocate(problem, problem.env(), &mut output)?;
    let profiles = block_profiles(problem, problem.env(), &output)?;
    for block in (0..problem.num_blocks()).map(Block::new) {
        // No edge is critical, so a branch's target runs as often as the edge to it is taken.
        let mut targets: Vec<_> = problem.block_succs(block).iter().map(|to| to.index()).collect();
        targets.sort_unstable();
        targets.dedup();
        let runs: f64 = targets.iter().map(|&target| counts[target]).sum();
        if targets.len() > 1 && runs > 0.0 {
            let counted = chances(targets.iter().map(|&to| counts[to]).collect());
            let estimated = chances(targets.iter().map(|&to| profiles[to].frequency()).collect());
            let even = chances(vec![1.0; targets.len()]);
            add(total, [&estimated, &even, &counted].map(|own| errors(own, &counted)), runs);
            executions += runs;
        }
    }
    Ok(executions)
}

/// By function and block.
fn read_counts(path: &Path, problems: &[Problem]) -> Result<Vec<Vec<f64>>> {
    let text = std::fs::read_to_string(path)?;
    let mut lines = text.lines();
    if lines.next() != Some("tessera counts 1") {
        return Err("it does not start with `tessera counts 1`".into());
    }
    let parse = |word: &str| Ok(word.parse::<u64>()? as f64);
    let counts: Vec<Vec<f64>> =
        lines.map(|line| line.split_whitespace().map(parse).collect()).collect::<Result<_>>()?;
    if !counts.iter().map(Vec::len).eq(problems.iter().map(Function::num_blocks)) {
        return Err("it does not have one count for each block of the recording".into());
    }
    Ok(counts)
}

/// The mean over the branches that a workload executes.
fn errors_of_workload(path: &Path) -> Result<Errors> {
    let (problems, path) = (record::decode(&std::fs::read(path)?)?, path.with_extension("counts"));
    let counts =
        read_counts(&path, &problems).map_err(|error| format!("{}: {error}", path.display()))?;
    let (mut total, mut executions) = (Errors::default(), 0.0);
    for (problem, counts) in problems.iter().zip(&counts) {
        if counts.iter().any(|&count| count > 0.0) {
            executions += add_branches(problem, counts, &mut total)?;
        }
    }
    if executions == 0.0 {
        return Err("no branch was executed".into());
    }
    Ok(total.map(|row| row.map(|sum| sum / executions)))
}

fn run() -> Result<()> {
    // Cargo adds `--bench`.
    let files: Vec<_> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    if files.is_empty() {
        eprintln!("nothing to measure: name some recordings from `scripts/suite.py record`");
        return Ok(());
    }
    let mut mean = Errors::default();
    for file in &files {
        let own = errors_of_workload(file.as_ref()).map_err(|error| format!("{file}: {error}"))?;
        add(&mut mean, own, 1.0 / files.len() as f64);
    }
    println!("| mean of {} | mispredicted | error of the chance |\n|---|--:|--:|", files.len());
    for (name, [missed, error]) in PREDICTORS.iter().zip(mean) {
        println!("| {name} | {:.1}% | {error:.3} |", 100.0 * missed);
    }
    Ok(())
}

fn main() -> ExitCode {
    run()
        .inspect_err(|error| eprintln!("error: {error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
