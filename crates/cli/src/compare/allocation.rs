//! Times the allocators on the same functions, as Cranelift poses them.

use super::plan::{Plan, turns};
use super::report::{FunctionFigures, InputReport};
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

    fn count(&mut self, request: &Request<'_>, check: bool) -> Result<Counts> {
        if check {
            self.allocator.check_last(request, &mut self.ctx)?;
        }
        let counts = Counts::of_function(request, &self.ctx.output)?;
        Ok(counts.with_graph(self.allocator.graph_size(&mut self.ctx)))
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
    let mut functions: Vec<FunctionFigures> = Vec::new();
    // The labels that carry widths would slow the other allocators, so those get a lowering apart.
    for packs_bytes in [false, true] {
        let group = lanes.iter_mut().enumerate();
        let mut group: Vec<_> =
            group.filter(|(_, lane)| lane.allocator.packs_bytes() == packs_bytes).collect();
        let Some(first) = group.first().map(|(_, lane)| lane.allocator) else { continue };
        let mut position = 0;
        program.allocate_each_for(first, &mut |request, ctx| {
            turns(group.len(), round + position)
                .try_for_each(|index| group[index].1.allocate(request))?;
            if round == 0 {
                if position == functions.len() {
                    let name = session::function_name().unwrap_or_default();
                    let counts = vec![Counts::default(); plan.allocators.len()];
                    functions.push(FunctionFigures::new(name, counts));
                }
                for (index, lane) in &mut group {
                    functions[position].counts[*index] = lane.count(request, plan.check)?;
                }
            }
            position += 1;
            // Cranelift goes on to emit code, from any valid allocation.
            ctx.output.clone_from(&group[0].1.ctx.output);
            Ok(())
        })?;
    }
    functions.into_iter().for_each(|function| report.add_function(function));
    for (figures, lane) in report.figures.iter_mut().zip(lanes) {
        figures.allocation_ns.push_time(lane.time);
        figures.peak_bytes = lane.heap.peak_bytes();
    }
    Ok(())
}
