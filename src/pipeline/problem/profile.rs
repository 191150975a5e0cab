//! Block frequencies that the client passes in place of the estimate.

use super::outline::Chain;
use super::{BlockId, EdgeId, Problem};
use crate::Error;
use crate::index::Table;
use regalloc2::{Block, Function, RegAllocError};

/// Both tables are empty if the frequencies are to be estimated.
#[derive(Default)]
pub(crate) struct Profile {
    /// Runs for each call of the function.
    pub blocks: Table<BlockId, f32>,
    /// The same for the client's block that each edge first leads to. The client's function has no
    /// critical edge, so where a branch has several targets, that is the edge's own frequency.
    pub targets: Table<EdgeId, f32>,
}

pub(super) fn weigh(
    function: &dyn Function,
    frequencies: &[f64],
    chains: &[Chain],
    problem: &mut Problem,
) -> Result<(), Error> {
    let Problem { profile, blocks, .. } = problem;
    profile.blocks.clear();
    profile.targets.clear();
    if frequencies.is_empty() {
        return Ok(());
    }
    validate(frequencies, function.num_blocks())?;
    // A profile that began within the function has no count for its entry.
    let least = frequencies.iter().copied().filter(|&frequency| frequency > 0.0).reduce(f64::min);
    let Some(least) = least else { return Ok(()) };
    let calls = frequencies[function.entry_block().index()].max(least);
    let scaled = |block: &Block| (frequencies[block.index()] / calls) as f32;
    for (chain, block) in chains.iter().zip(blocks.iter()) {
        profile.blocks.push(scaled(&chain.first));
        let targets = function.block_succs(chain.last).iter().take(block.successors.len());
        profile.targets.extend(targets.map(scaled));
    }
    Ok(())
}

fn validate(frequencies: &[f64], blocks: usize) -> Result<(), Error> {
    let refuse = |block, message: core::fmt::Arguments<'_>| {
        Err(Error::new(RegAllocError::BB(Block::new(block)), message))
    };
    if frequencies.len() != blocks {
        let count = frequencies.len();
        return refuse(0, format_args!("there are {count} frequencies for {blocks} blocks"));
    }
    match frequencies.iter().position(|frequency| !(0.0..f64::INFINITY).contains(frequency)) {
        Some(block) => {
            refuse(block, format_args!("the frequency of block {block} is negative or not finite"))
        }
        None => Ok(()),
    }
}
