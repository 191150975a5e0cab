//! Times the allocators on the same functions, as Cranelift poses them.

use super::report::{FunctionFigures, InputReport};
use super::{Plan, turns};
use crate::allocation::heap::Account;
use crate::allocation::{Counts, Selection, session};
use crate::codegen::Program;
use crate::stopwatch::Stopwatch;
use anyhow::Result;
use regalloc2::Ctx;
use regalloc2::hook::Request;
use std::time::Duration;

/// One allocator, with the buffers that it reuses from function to function.
struct Lane<'a> {
    allocator: &'a Selection,
    ctx: Ctx,
    time: Duration,
    heap: Account,
}

impl<'a> Lane<'a> {
    fn new(allocator: &'a Selection) -> Self {
        Self { allocator, ctx: Ctx::default(), time: Duration::ZERO, heap: Account::default() }
    }

    /// The timer spans what Cranelift waits for: from the function to the finished output.
    fn allocate(&mut self, request: &Request<'_>) -> Result<()> {
        self.heap.charge(|| {
            let start = Stopwatch::start();
            let result = self.allocator.allocate(request, &mut self.ctx);
            self.time += start.elapsed();
            result
        })
    }

    fn count(&self, request: &Request<'_>, check: bool) -> Result<Counts> {
        if check {
            self.allocator.check(request, &self.ctx.output)?;
        }
        Counts::of_function(request, &self.ctx.output)
    }
}

/// Gives each function to every allocator, and adds one timing each to `report`. Allocations are
/// the same in every round, so only round 0 checks and counts them.
pub fn measure(
    program: &Program,
    plan: &Plan,
    round: usize,
    report: &mut InputReport,
) -> Result<()> {
    let mut lanes: Vec<_> = plan.allocators.iter().map(Lane::new).collect();
    let mut turn = round;
    program.allocate_each(&mut |request, ctx| {
        turns(lanes.len(), turn).try_for_each(|index| lanes[index].allocate(request))?;
        turn += 1;
        if round == 0 {
            let counts = lanes.iter().map(|lane| lane.count(request, plan.check));
            let name = session::function_name().unwrap_or_default();
            report.add_function(FunctionFigures::new(name, counts.collect::<Result<_>>()?));
        }
        // Cranelift goes on to emit code, from any valid allocation.
        ctx.output.clone_from(&lanes[0].ctx.output);
        Ok(())
    })?;
    for (figures, lane) in report.figures.iter_mut().zip(lanes) {
        figures.allocation_ns.push_time(lane.time);
        figures.peak_bytes = lane.heap.peak_bytes();
    }
    Ok(())
}
