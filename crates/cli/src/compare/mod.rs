//! Measures allocators side by side, and presents the figures.

mod allocation;
mod banked;
pub mod html;
pub mod json;
mod measures;
mod plan;
mod report;
mod sample;
pub mod table;
mod workload;

pub use plan::Plan;
pub use report::{Figures, FunctionFigures, InputReport, Report};
pub use sample::{Estimate, Sample};

use crate::allocation::Setup;
use crate::codegen::{Program, wasm::Image};
use anyhow::{Result, ensure};
use indicatif::ProgressBar;
use plan::turns;
use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

/// Enough for a 95% interval that leaves out the slowest and the fastest run.
const DEFAULT_RUNS: usize = 11;
/// A small input is compiled again until this time or this many rounds are spent.
const SMALL_INPUT: (Duration, usize) = (Duration::from_millis(200), 31);

/// Measures each of `programs`, on this thread.
pub fn measure(programs: &[Program], plan: &Plan, bar: &ProgressBar) -> Result<Report> {
    for program in programs {
        ensure!(
            plan.invocation.is_none() || matches!(program, Program::Wasm(..)),
            "{}: --run needs a WASI command, as .wasm or .wat",
            program.path().display()
        );
    }
    let mut report = Report::new(&plan.allocators);
    for program in programs {
        let show = |step: &str| bar.set_message(format!("{}: {step}", program.path().display()));
        report.inputs.push(measure_program(program, plan, &show)?);
        bar.inc(1);
    }
    Ok(report)
}

fn measure_program(program: &Program, plan: &Plan, show: &dyn Fn(&str)) -> Result<InputReport> {
    if let Some(bank) = &plan.bank {
        return banked::measure(program, bank, plan);
    }
    let mut report = InputReport::new(program.path(), plan.allocators.len());
    let rounds = plan.repeat.filter(|_| plan.invocation.is_none());
    repeat(rounds, |round| {
        show("allocating");
        allocation::measure(program, plan, round, &mut report)
    })?;
    let mut images: Vec<Option<Image>> = plan.allocators.iter().map(|_| None).collect();
    repeat(rounds, |round| {
        for index in turns(plan.allocators.len(), round) {
            let setup = Setup { allocator: plan.allocators[index].clone(), check: false };
            show(&format!("compiling with {}", setup.allocator));
            if let Some(emission) = program.emit(&setup)? {
                report.add_emission(index, &emission);
                images[index] = emission.image;
            }
        }
        Ok(())
    })?;
    if let Some(invocation) = &plan.invocation {
        let images: Vec<_> = images.into_iter().flatten().collect();
        let runs = plan.repeat.map_or(DEFAULT_RUNS, NonZeroUsize::get);
        let workload = workload::Workload { invocation, allocators: &plan.allocators, runs };
        workload.measure(&images, &mut report, show)?;
    }
    Ok(report)
}

fn repeat(rounds: Option<NonZeroUsize>, mut work: impl FnMut(usize) -> Result<()>) -> Result<()> {
    let start = Instant::now();
    let (time, most) = rounds.map_or(SMALL_INPUT, |rounds| (Duration::MAX, rounds.get()));
    (0..most).take_while(|&round| round == 0 || start.elapsed() < time).try_for_each(&mut work)
}
