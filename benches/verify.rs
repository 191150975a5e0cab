//! What the verifier costs.
//!
//! `cargo bench -p tessera-regalloc --bench verify -- [RECORDING]...`
//!
//! With files from `tessera record`, its time over Ion's. Without, how its time and peak heap grow
//! on each of our shapes, and those of `check_debug_locations` on the shapes that have labels.
//! Times are the thread's processor time, the least of some rounds.

#[allow(dead_code, reason = "only its instruments are needed")]
mod cost;

use cost::{heap, return_freed_memory, stopwatch};
use regalloc2::{Ctx, Function, Output, RegallocOptions};
use std::error::Error;
use std::process::ExitCode;
use std::time::Duration;
use tessera_regalloc::options::Verify;
use tessera_regalloc::record::{self, Problem};
use tessera_regalloc::{Allocator, CheckError, Options, Verifier, check_debug_locations};
use tessera_testkit::shapes::{SHAPES, Shape};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const ROUNDS: usize = 3;

fn timed<E: Error + 'static>(
    least: &mut Duration,
    work: impl FnOnce() -> std::result::Result<(), E>,
) -> Result<()> {
    let stopwatch = stopwatch::Stopwatch::start();
    work()?;
    *least = stopwatch.elapsed().min(*least);
    Ok(())
}

fn allocator_alone() -> Allocator {
    Allocator::new(Options::default().with_verify(Verify::Off))
}

/// Seconds in Ion, in the allocator alone and in the verifier, which follows it as it does in use.
fn measure(problems: &[Problem]) -> Result<[f64; 3]> {
    let mut allocator = allocator_alone();
    let (mut verifier, mut output) = (Verifier::default(), Output::default());
    let (mut context, options) = (Ctx::default(), RegallocOptions::default());
    let mut times = vec![[Duration::MAX; 3]; problems.len()];
    for _ in 0..ROUNDS {
        for (problem, [ion, _, _]) in problems.iter().zip(&mut times) {
            let env = problem.env();
            timed(ion, || regalloc2::run_with_ctx(problem, env, &options, &mut context).map(drop))?;
        }
        for (problem, [_, alone, proof]) in problems.iter().zip(&mut times) {
            timed(alone, || allocator.allocate(problem, problem.env(), &mut output))?;
            timed(proof, || verifier.verify(problem, problem.env(), &output))?;
        }
    }
    Ok([0, 1, 2].map(|column| times.iter().map(|row| row[column].as_secs_f64()).sum()))
}

type Judge = fn(&Problem, &Output) -> std::result::Result<(), CheckError>;

/// Milliseconds and megabytes, with new buffers whose pages are yet to be faulted in.
fn cost(judge: Judge, problem: &Problem, output: &Output) -> Result<[f64; 2]> {
    let (mut least, mut account) = (Duration::MAX, heap::Account::default());
    for _ in 0..ROUNDS {
        return_freed_memory();
        timed(&mut least, || account.charge(|| judge(problem, output)))?;
    }
    let bytes = account.peak_bytes().ok_or("no use of the heap was counted")?;
    Ok([least.as_secs_f64() * 1e3, bytes as f64 / 1e6])
}

fn print_growth(shape: &Shape) -> Result<()> {
    let problems = [shape.size, 10 * shape.size].map(shape.build);
    let mut outputs = [Output::default(), Output::default()];
    for (problem, output) in problems.iter().zip(&mut outputs) {
        allocator_alone().allocate(problem, problem.env(), output)?;
    }
    let mut judges: Vec<(_, Judge)> =
        vec![("", |problem, output| Verifier::default().verify(problem, problem.env(), output))];
    if !problems[0].debug_value_labels().is_empty() {
        judges.push((" with debug locations", |problem, output| {
            check_debug_locations(problem, problem.env(), output)
        }));
    }
    for (suffix, judge) in judges {
        let (small, large) =
            (cost(judge, &problems[0], &outputs[0])?, cost(judge, &problems[1], &outputs[1])?);
        let [time, bytes] = [0, 1].map(|at| {
            format!("{:.1} → {:.1} (×{:.1})", small[at], large[at], large[at] / small[at])
        });
        println!("| {}{suffix}, {} | {time} | {bytes} |", shape.name, shape.size);
    }
    Ok(())
}

fn run() -> Result<()> {
    let files: Vec<_> = cost::arguments().collect();
    if !files.is_empty() {
        return print_ratios(&files);
    }
    println!("| shape, N | ms | MB |\n|---|--:|--:|");
    SHAPES.iter().try_for_each(|shape| {
        print_growth(shape).map_err(|error| format!("{}: {error}", shape.name).into())
    })
}

fn print_ratios(files: &[String]) -> Result<()> {
    println!("| recording | Ion, ns an instruction | `verify=off` ÷ Ion | verifier ÷ Ion |");
    println!("|---|--:|--:|--:|");
    let mut logarithms = [0.0; 2];
    for file in files {
        let in_file = |error: &dyn Error| format!("{file}: {error}");
        let bytes = std::fs::read(file).map_err(|error| in_file(&error))?;
        let problems = record::decode(&bytes).map_err(|error| in_file(&error))?;
        let [ion, alone, proof] = measure(&problems).map_err(|error| in_file(&*error))?;
        let each = ion * 1e9 / problems.iter().map(Function::num_insts).sum::<usize>() as f64;
        println!("| {file} | {each:.0} | {:.3} | {:.3} |", alone / ion, proof / ion);
        logarithms = [logarithms[0] + (alone / ion).ln(), logarithms[1] + (proof / ion).ln()];
    }
    let [alone, proof] = logarithms.map(|sum| (sum / files.len() as f64).exp());
    println!("| geometric mean | | {alone:.3} | {proof:.3} |");
    Ok(())
}

fn main() -> ExitCode {
    cost::exit_code(run())
}
