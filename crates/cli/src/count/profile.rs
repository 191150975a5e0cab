//! How often each block of a program ran.

use regalloc2::{Block, Function, PRegSet};

/// The counts of one run.
pub struct Profile {
    /// In the order that they are compiled.
    pub functions: Vec<FunctionProfile>,
}

/// The counts of one function.
#[derive(Clone)]
pub struct FunctionProfile {
    /// As `--function` takes it.
    pub name: String,
    /// The runs of each block, by its index.
    pub runs: Vec<u64>,
    /// Each block's instructions, without an unconditional jump.
    sizes: Vec<u32>,
    entry: Block,
}

impl FunctionProfile {
    /// Of a function that has not run yet.
    pub(super) fn new(name: String, function: &dyn Function) -> Self {
        let size = |block| function.block_insns(block).len() - usize::from(jumps(function, block));
        let sizes: Vec<_> =
            (0..function.num_blocks()).map(|b| size(Block::new(b)) as u32).collect();
        Self { name, runs: vec![0; sizes.len()], sizes, entry: function.entry_block() }
    }

    /// Whether `function` has as many blocks as the one that was counted.
    pub fn fits(&self, function: &dyn Function) -> bool {
        self.runs.len() == function.num_blocks()
    }

    /// How often the function was entered.
    pub fn calls(&self) -> u64 {
        self.runs.get(self.entry.index()).copied().unwrap_or(0)
    }

    /// The VCode instructions that it executed, without unconditional jumps.
    pub fn instructions(&self) -> u64 {
        let blocks = self.runs.iter().zip(&self.sizes);
        blocks.fold(0, |sum, (runs, &size)| sum.saturating_add(runs.saturating_mul(size.into())))
    }
}

impl Profile {
    /// Its functions, the one that executed the most instructions first.
    pub fn hottest_first(&self) -> Vec<&FunctionProfile> {
        let mut functions: Vec<_> = self.functions.iter().collect();
        functions.sort_by_cached_key(|function| std::cmp::Reverse(function.instructions()));
        functions
    }
}

/// Whether `block` ends in an unconditional jump. A `br_table` or a `try_call` may have one
/// successor too, but it has operands or clobbers.
pub(super) fn jumps(function: &dyn Function, block: Block) -> bool {
    let insts = function.block_insns(block);
    insts.len() > 0
        && function.block_succs(block).len() == 1
        && function.inst_operands(insts.last()).is_empty()
        && function.inst_clobbers(insts.last()) == PRegSet::empty()
}
