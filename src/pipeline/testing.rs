//! Runs the pipeline on a small problem, so that a phase's tests can look at its result.

use super::problem::{BlockId, Value};
use super::{Pipeline, Request};
use crate::inspect::record::Listing;
use alloc::format;
use regalloc2::Output;

pub(super) struct Trial {
    pub pipeline: Pipeline,
    pub output: Output,
    listing: Listing,
}

impl Trial {
    /// Allocates blocks, in the syntax of problem files, on `r0` to `r3`. Of those, `r3` is callee-saved.
    pub fn of(blocks: &str) -> Self {
        let text =
            format!("tessera problem 1 \n file int \n class int: r0..r3 \n saved r3 \n {blocks}");
        let listing = Listing::parse(&text, None).unwrap();
        let (function, mut pipeline, mut output) =
            (listing.problem(), Pipeline::default(), Output::default());
        pipeline.problem.machine.load(function.env(), function);
        pipeline.run(Request::new(function), &mut output).unwrap();
        crate::check(function, function.env(), &output).unwrap();
        Self { pipeline, output, listing }
    }

    pub fn value(&self, name: &str) -> Value {
        let vregs = &self.pipeline.problem.vregs;
        vregs.ids().find(|&value| self.listing.value_name(vregs[value]) == Some(name)).unwrap()
    }

    /// The problem's block that begins with the named one, if there is one.
    pub fn block(&self, name: &str) -> Option<BlockId> {
        let blocks = &self.pipeline.problem.blocks;
        let original = |id: BlockId| regalloc2::Block::new(blocks[id].original as usize);
        blocks.ids().find(|&id: &BlockId| self.listing.block_name(original(id)) == Some(name))
    }
}

/// `n` is used only after a loop that counts `i` down.
pub(super) const COUNTDOWN: &str = "
    block entry:
        n:int, step:int = input
        jump -> loop(n)
    block loop(i:int):
        j:int reuse 1 = sub i, step
        branch j -> again, done
    block again:
        jump -> loop(j)
    block done:
        return n";

/// `a` lives past a call that only one of two paths makes.
pub(super) const RARE_CALL: &str = "
    block top:
        a:int = input
        branch -> rare, usual
    block rare:
        call clobbers r0..r3
        jump -> join
    block usual:
        jump -> join
    block join:
        return a";
