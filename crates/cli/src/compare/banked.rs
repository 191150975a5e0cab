//! Counts what Tessera's pipelines make of a program on a register bank. No code comes of it.

use super::Plan;
use super::report::{FunctionFigures, InputReport};
use crate::allocation::{Counts, Selection};
use crate::codegen::{Program, banked};
use crate::output;
use crate::stopwatch::Stopwatch;
use anyhow::{Context, Error, Result, bail, ensure};
use std::time::Duration;
use tessera_bytes::driver::Projection;
use tessera_regalloc::bank::{Bank, BankOutput};
use tessera_regalloc::{Allocator, Choice};

struct Lane<'a> {
    selection: &'a Selection,
    allocator: Allocator,
    output: BankOutput,
    time: Duration,
}

impl<'a> Lane<'a> {
    fn new(selection: &'a Selection) -> Result<Self> {
        let Choice::Tessera(options) = selection.choice() else {
            bail!("`{selection}` cannot allocate on a bank: it knows no aliasing and no widths");
        };
        ensure!(
            !selection.packs_bytes(),
            "`bytes=high` has its own bank, so it cannot take --bank"
        );
        let allocator = Allocator::new(options.clone());
        Ok(Self { selection, allocator, output: BankOutput::default(), time: Duration::ZERO })
    }

    fn allocate(&mut self, bank: &Bank, posed: &Projection<'_>) -> Result<()> {
        let start = Stopwatch::start();
        bank.allocate(&mut self.allocator, posed.function(), posed.classes(), &mut self.output)?;
        self.time += start.elapsed();
        Ok(())
    }

    fn check_and_count(&self, bank: &Bank, posed: &Projection<'_>) -> Result<Counts> {
        bank.check(posed.function(), posed.classes(), &self.output).with_context(|| {
            format!("Tessera's checker rejects the allocation by `{}`", self.selection)
        })?;
        let (statistics, frame_bytes) = posed.measure(bank, &self.output)?;
        let mut counts = Counts::of_code(&statistics).with_events(Some(&self.allocator));
        counts.frame_bytes = frame_bytes;
        Ok(counts)
    }
}

/// Every allocation is checked. Functions that the bank cannot take are left out, with a warning.
pub fn measure(program: &Program, bank: &Bank, plan: &Plan) -> Result<InputReport> {
    let mut report = InputReport::new(program.path(), plan.allocators.len());
    let mut lanes = plan.allocators.iter().map(Lane::new).collect::<Result<Vec<_>>>()?;
    let mut refusals: Vec<Error> = Vec::new();
    banked::each_function(program, bank, |name, posed| {
        let allocated = posed.and_then(|posed| {
            lanes.iter_mut().try_for_each(|lane| lane.allocate(bank, &posed)).map(|()| posed)
        });
        match allocated {
            Ok(posed) => {
                let counts = lanes.iter().map(|lane| lane.check_and_count(bank, &posed));
                report.add_function(FunctionFigures::new(name, counts.collect::<Result<_>>()?));
            }
            Err(error) => refusals.push(error.context(name)),
        }
        Ok(())
    })?;
    if let Some(first) = refusals.first() {
        let (count, total) = (refusals.len(), refusals.len() + report.functions.len());
        let message = format!(
            "{}: the bank cannot take {count} of {total} functions, such as {first:#}",
            report.path
        );
        ensure!(count < total, message);
        output::warn(&message);
    }
    for (figures, lane) in report.figures.iter_mut().zip(lanes) {
        figures.allocation_ns.push_time(lane.time);
    }
    Ok(report)
}
