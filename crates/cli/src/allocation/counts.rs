//! What an allocation costs, in figures that add up over blocks and functions.

use anyhow::Result;
use regalloc2::hook::Request;
use regalloc2::{Output, RegClass};
use std::ops::{Add, AddAssign};
use tessera_regalloc::{GraphSize, Statistics};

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
    /// Callee-saved registers that are written.
    pub callee_saves: u64,
    /// The allocator's share of the frame: spill slots and saved registers.
    pub frame_bytes: u64,
    /// Edits, stack operands and saves, weighed by estimated block frequency.
    pub weighted_cost: f64,
    /// Nodes of the interference graph, for a pipeline that builds one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub graph_nodes: Option<u64>,
    /// The nodes that it would have without spilling or splitting.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub graph_values: Option<u64>,
    /// Copies that its coalescer was given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub graph_affinities: Option<u64>,
}

impl Counts {
    /// The counts of a whole function.
    pub fn of_function(request: &Request<'_>, output: &Output) -> Result<Self> {
        let statistics = tessera_regalloc::measure(request.function(), request.env(), output)?;
        let counts = Self::of_code(&statistics);
        // An integer register has eight bytes on every target, and Cranelift pads both areas.
        let slot_bytes = 8 / request.function().spillslot_size(RegClass::Int).max(1);
        let spill_area = (output.num_spillslots * slot_bytes).next_multiple_of(16) as u64;
        let save_area = (counts.callee_saves * 8).next_multiple_of(16);
        Ok(Self { frame_bytes: spill_area + save_area, ..counts })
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
        let add =
            |sum: Option<u64>, part: Option<u64>| sum.into_iter().chain(part).reduce(Add::add);
        self.graph_nodes = add(self.graph_nodes, part.graph_nodes);
        self.graph_values = add(self.graph_values, part.graph_values);
        self.graph_affinities = add(self.graph_affinities, part.graph_affinities);
    }
}
