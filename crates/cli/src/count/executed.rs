//! Multiplies what an allocator put in each block by the block's runs.

use super::FunctionProfile;
use super::profile::jumps;
use crate::allocation::{EditKind, Executed};
use regalloc2::{Block, Function, MachineEnv, Output};

/// What one allocation adds to a function. It is small enough to keep until the program has run.
#[derive(Clone, Default)]
pub struct Costs {
    /// For one run of each block that has any.
    blocks: Vec<BlockCosts>,
    saved_registers: u64,
}

#[derive(Clone, Copy, Default, PartialEq)]
struct BlockCosts {
    block: u32,
    moves: u32,
    spills: u32,
    reloads: u32,
    stack_operands: u32,
    jumps: u32,
}

impl Costs {
    /// Those of `output`, whose prologue saves `saved_registers`.
    pub fn new(
        function: &dyn Function,
        env: &MachineEnv,
        output: &Output,
        saved_registers: u64,
    ) -> Self {
        let blocks = (0..function.num_blocks()).map(Block::new);
        let blocks = blocks.map(|block| BlockCosts::new(function, env, output, block));
        let blocks =
            blocks.filter(|own| *own != BlockCosts { block: own.block, ..Default::default() });
        Self { blocks: blocks.collect(), saved_registers }
    }

    /// What the allocation would execute in the run that gave `profile`.
    pub fn executed(&self, profile: &FunctionProfile) -> Executed {
        let total = |cost: fn(&BlockCosts) -> u32| {
            self.blocks.iter().fold(0u64, |sum, own| {
                sum.saturating_add(
                    profile.runs[own.block as usize].saturating_mul(cost(own).into()),
                )
            })
        };
        Executed {
            instructions: profile.instructions(),
            moves: total(|block| block.moves),
            spills: total(|block| block.spills),
            reloads: total(|block| block.reloads),
            stack_operands: total(|block| block.stack_operands),
            callee_saves: profile.calls().saturating_mul(2 * self.saved_registers),
            jumps: total(|block| block.jumps),
        }
    }
}

impl BlockCosts {
    fn new(function: &dyn Function, env: &MachineEnv, output: &Output, block: Block) -> Self {
        let mut costs = Self { block: block.0, ..Self::default() };
        let insts = function.block_insns(block);
        let start = output.edits.partition_point(|edit| edit.0.inst() < insts.first());
        let end = output.edits.partition_point(|edit| edit.0.inst() <= insts.last());
        for (_, edit) in &output.edits[start..end] {
            *match EditKind::of(edit, env) {
                EditKind::Move => &mut costs.moves,
                EditKind::Spill => &mut costs.spills,
                EditKind::Reload => &mut costs.reloads,
            } += 1;
        }
        let places = insts.iter().flat_map(|inst| output.inst_allocs(inst));
        costs.stack_operands = places.filter(|place| place.is_stack()).count() as u32;
        // Cranelift threads a block that only jumps, unless an edit keeps it.
        costs.jumps = (insts.len() == 1 && jumps(function, block) && start < end).into();
        costs
    }
}
