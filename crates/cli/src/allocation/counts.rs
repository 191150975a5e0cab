//! What an allocation costs, in figures that add up over blocks and functions.

use super::prologue::Prologue;
use super::{Convention, Executed, session};
use anyhow::Result;
use regalloc2::hook::Request;
use regalloc2::{Function, MachineEnv, Output};
use std::ops::{Add, AddAssign};
use tessera_regalloc::{Allocator, GraphSize, Statistics};

/// The weighted cost of a save and its restore. The library keeps its own private; see the test.
const SAVE_COST: f64 = 2.0;

/// Static counts for a block, a function or a whole input.
#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// VCode instructions, before allocation.
    pub instructions: u64,
    /// Copies between registers.
    pub moves: u64,
    /// Stores to spill slots.
    pub spills: u64,
    /// Loads from spill slots.
    pub reloads: u64,
    /// Operands that an instruction takes straight from a slot.
    pub stack_operands: u64,
    /// Registers that the prologue saves.
    pub callee_saves: u64,
    /// The allocator's share of the frame: spill slots and saved registers.
    pub frame_bytes: u64,
    /// Edits, stack operands and saves, weighed by estimated block frequency.
    pub weighted_cost: f64,
    /// Functions that `fast` left to `default`.
    pub handed_over: u64,
    /// Budgets of time and memory that Tessera exceeded, once for each function and budget.
    pub exceeded_budgets: u64,
    /// Nodes of the interference graph, for a pipeline that builds one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub graph_nodes: Option<u64>,
    /// The nodes that it would have without spilling or splitting.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub graph_values: Option<u64>,
    /// Copies that its coalescer was given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub graph_affinities: Option<u64>,
    /// What a run executes, if one was counted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub executed: Option<Executed>,
}

impl Counts {
    /// The counts of the whole function that this thread is compiling.
    pub fn of_function(request: &Request<'_>, output: &Output) -> Result<Self> {
        Self::under(session::convention(), request.function(), request.env(), output)
    }

    /// The counts of a whole function. Without its convention, the registers suggest one.
    pub fn under(
        convention: Option<Convention>,
        function: &dyn Function,
        env: &MachineEnv,
        output: &Output,
    ) -> Result<Self> {
        let counts = Self::of_code(&tessera_regalloc::measure(function, env, output)?);
        // The library sees only `env`, from which it can merely guess what is saved.
        let Prologue { saves, frame_bytes } = Prologue::new(function, env, output, convention);
        let correction = SAVE_COST * (saves as f64 - counts.callee_saves as f64);
        let weighted_cost = counts.weighted_cost + correction;
        Ok(Self { callee_saves: saves, frame_bytes, weighted_cost, ..counts })
    }

    /// The counts of a stretch of code, which has no frame of its own.
    pub fn of_code(statistics: &Statistics) -> Self {
        Self {
            instructions: statistics.instructions(),
            moves: statistics.moves(),
            spills: statistics.spills(),
            reloads: statistics.reloads(),
            stack_operands: statistics.stack_operands(),
            callee_saves: statistics.callee_saves(),
            frame_bytes: 0,
            weighted_cost: statistics.weighted_cost(),
            ..Self::default()
        }
    }

    /// With what `allocator`, if it is Tessera's, tells of the function that it has just allocated.
    pub fn with_events(self, allocator: Option<&Allocator>) -> Self {
        let Some(allocator) = allocator else { return self };
        let handed_over = allocator.handed_over().into();
        let exceeded_budgets = allocator.exceeded_budgets() as u64;
        Self { handed_over, exceeded_budgets, ..self }.with_graph(allocator.graph_size())
    }

    /// With the size of the function's graph, if it had one.
    pub fn with_graph(self, size: Option<GraphSize>) -> Self {
        let graph_nodes = size.map(|size| size.nodes());
        let graph_values = size.map(|size| size.values());
        Self {
            graph_nodes,
            graph_values,
            graph_affinities: size.map(|size| size.affinities()),
            ..self
        }
    }

    /// Spills, reloads and stack operands together.
    pub fn spill_code(&self) -> u64 {
        self.spills + self.reloads + self.stack_operands
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, part: Self) {
        self.instructions += part.instructions;
        self.moves += part.moves;
        self.spills += part.spills;
        self.reloads += part.reloads;
        self.stack_operands += part.stack_operands;
        self.callee_saves += part.callee_saves;
        self.frame_bytes += part.frame_bytes;
        self.weighted_cost += part.weighted_cost;
        self.handed_over += part.handed_over;
        self.exceeded_budgets += part.exceeded_budgets;
        let add =
            |sum: Option<u64>, part: Option<u64>| sum.into_iter().chain(part).reduce(Add::add);
        self.graph_nodes = add(self.graph_nodes, part.graph_nodes);
        self.graph_values = add(self.graph_values, part.graph_values);
        self.graph_affinities = add(self.graph_affinities, part.graph_affinities);
        self.executed = self.executed.into_iter().chain(part.executed).reduce(Add::add);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tessera_regalloc::{measure, record::Listing};

    #[test]
    fn a_save_costs_what_the_library_charges() {
        let text = "tessera problem 1
            file int
                class int: r0 r1
                saved r1
            block entry:
                a:int in r1 = op
                return";
        let listing = Listing::parse(text, None).unwrap();
        let (function, mut output) = (listing.problem(), Output::default());
        Allocator::default().allocate(function, function.env(), &mut output).unwrap();
        let statistics = measure(function, function.env(), &output).unwrap();
        assert!(output.edits.is_empty());
        assert_eq!((statistics.callee_saves(), statistics.weighted_cost()), (1, SAVE_COST));
    }
}
