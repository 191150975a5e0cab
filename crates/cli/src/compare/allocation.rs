//! Times the allocators on the same functions, as Cranelift poses them.

use super::plan::{Contender, Plan, turns};
use super::report::{FunctionFigures, InputReport};
use crate::allocation::heap::Account;
use crate::allocation::{Counts, session};
use crate::codegen::Program;
use crate::count::{Costs, FunctionProfile, Profile};
use crate::stopwatch::Stopwatch;
use anyhow::Result;
use regalloc2::Ctx;
use regalloc2::hook::Request;
use std::time::Duration;

/// One allocator, with the buffers that it reuses from function to function.
struct Lane<'a> {
    contender: &'a Contender<'a>,
    ctx: Ctx,
    time: Duration,
    heap: Account,
}

impl<'a> Lane<'a> {
    fn new(contender: &'a Contender<'a>) -> Self {
        Self { contender, ctx: Ctx::default(), time: Duration::ZERO, heap: Account::default() }
    }

    /// The timer spans what Cranelift waits for: from the function to the finished output.
    fn allocate(&mut self, request: &Request<'_>, profile: Option<&FunctionProfile>) -> Result<()> {
        self.heap.charge(|| {
            let start = Stopwatch::start();
            let result = self.contender.allocate(request, profile, &mut self.ctx);
            self.time += start.elapsed();
            result
        })
    }

    /// Adds its last allocation, of the function at `position`, to `report`.
    fn count(
        &mut self,
        request: &Request<'_>,
        plan: &Plan,
        position: usize,
        report: &mut InputReport,
    ) -> Result<()> {
        let Contender { index, allocator, .. } = *self.contender;
        if plan.check {
            allocator.check_last(request, &mut self.ctx)?;
        }
        if position == report.functions.len() {
            let name = session::function_name().unwrap_or_default();
            report.add_function(FunctionFigures::new(
                name,
                vec![Counts::default(); report.figures.len()],
            ));
        }
        let counts = Counts::of_function(request, &self.ctx.output)?;
        let counts = counts.with_events(allocator.last_allocator(&mut self.ctx));
        report.figures[index].counts += counts;
        let function = &mut report.functions[position];
        function.counts[index] = counts;
        if plan.counting.is_some() {
            function.costs[index] = Costs::new(
                request.function(),
                request.env(),
                &self.ctx.output,
                counts.callee_saves,
            );
        }
        Ok(())
    }
}

/// Gives each function to all `contenders`, with the frequencies of `profile` if there is one, and
/// adds one timing each to `report`. Allocations are the same in every round, so only round 0 checks
/// and counts them.
pub fn measure(
    program: &Program,
    plan: &Plan,
    contenders: &[Contender<'_>],
    profile: Option<&Profile>,
    round: usize,
    report: &mut InputReport,
) -> Result<()> {
    let mut lanes: Vec<_> = contenders.iter().map(Lane::new).collect();
    // The labels that carry widths would slow the other allocators, so those get a lowering apart.
    for packs_bytes in [false, true] {
        let is_member =
            |lane: &&mut Lane<'_>| lane.contender.allocator.packs_bytes() == packs_bytes;
        let mut group: Vec<_> = lanes.iter_mut().filter(is_member).collect();
        let Some(first) = group.first().map(|lane| lane.contender.allocator) else { continue };
        let mut position = 0;
        program.allocate_each_for(first, &mut |request, ctx| {
            let profile = profile.map(|profile| &profile.functions[position]);
            turns(group.len(), round + position)
                .try_for_each(|index| group[index].allocate(request, profile))?;
            if round == 0 {
                group
                    .iter_mut()
                    .try_for_each(|lane| lane.count(request, plan, position, report))?;
            }
            position += 1;
            // Cranelift goes on to emit code, from any valid allocation.
            ctx.output.clone_from(&group[0].ctx.output);
            Ok(())
        })?;
    }
    for lane in lanes {
        let figures = &mut report.figures[lane.contender.index];
        figures.allocation_ns.push_time(lane.time);
        figures.peak_bytes = lane.heap.peak_bytes();
    }
    Ok(())
}
