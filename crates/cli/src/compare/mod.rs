//! Measures allocators side by side, and presents the figures.

mod allocation;
mod banked;
mod events;
pub mod html;
pub mod json;
mod losses;
mod measures;
mod overhead;
mod plan;
mod report;
mod sample;
pub mod table;
mod workload;

pub use plan::Plan;
pub use report::{Figures, FunctionFigures, InputReport, Report};
pub use sample::{Estimate, Sample};

use crate::codegen::{Program, wasm::Image};
use crate::count::Profile;
use anyhow::{Result, ensure};
use indicatif::ProgressBar;
use plan::{Contender, turns};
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
        plan.counting.iter().try_for_each(|counting| counting.admit(program))?;
    }
    let mut report = Report::new(&plan.contenders());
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
    let contenders = &plan.contenders();
    let (estimating, informed) = contenders.split_at(plan.allocators.len());
    let mut report = InputReport::new(program.path(), contenders.len());
    let mut images = compile(program, plan, estimating, None, &mut report, show)?;
    if let Some(counting) = &plan.counting {
        show("counting");
        let profile = counting.profile(program, images.first())?;
        images.extend(compile(program, plan, informed, Some(&profile), &mut report, show)?);
        report.add_profile(&profile);
    }
    if let Some(invocation) = &plan.invocation {
        let runs = plan.repeat.map_or(DEFAULT_RUNS, NonZeroUsize::get);
        let workload = workload::Workload { invocation, contenders, runs, status: plan.status };
        workload.measure(&images, &mut report, show)?;
    }
    Ok(report)
}

/// Measures allocation and whole compilation by `contenders`, with the frequencies of `profile` if
/// there is one. Returns their images, if the program is WebAssembly.
fn compile(
    program: &Program,
    plan: &Plan,
    contenders: &[Contender<'_>],
    profile: Option<&Profile>,
    report: &mut InputReport,
    show: &dyn Fn(&str),
) -> Result<Vec<Image>> {
    let rounds = plan.repeat.filter(|_| plan.invocation.is_none());
    repeat(rounds, |round| {
        show("allocating");
        allocation::measure(program, plan, contenders, profile, round, report)
    })?;
    let mut images: Vec<Option<Image>> = contenders.iter().map(|_| None).collect();
    repeat(rounds, |round| {
        for turn in turns(contenders.len(), round) {
            let contender = &contenders[turn];
            show(&format!("compiling with {contender}"));
            let mut profiles = profile.into_iter().flat_map(|profile| &profile.functions);
            let emission = program.emit_with(contender.allocator, &mut |request, ctx| {
                contender.allocate(request, profiles.next(), ctx)
            })?;
            if let Some(emission) = emission {
                report.add_emission(contender.index, &emission);
                images[turn] = emission.image;
            }
        }
        Ok(())
    })?;
    Ok(images.into_iter().flatten().collect())
}

fn repeat(rounds: Option<NonZeroUsize>, mut work: impl FnMut(usize) -> Result<()>) -> Result<()> {
    let start = Instant::now();
    let (time, most) = rounds.map_or(SMALL_INPUT, |rounds| (Duration::MAX, rounds.get()));
    (0..most).take_while(|&round| round == 0 || start.elapsed() < time).try_for_each(&mut work)
}
