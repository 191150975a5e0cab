//! An allocated function as the proof sees it: reads and writes of places, and nothing else.

use super::graph::Graph;
use super::places::{Place, Places};
use alloc::vec::Vec;
use core::ops::Range;
use regalloc2::{Block, PRegSet, VReg};

/// What a step does. The steps of an instruction run in this order, and that alone keeps its
/// operands apart: an early def over an input, say, overwrites the place before it is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    EarlyDef,
    EarlyUse,
    /// Any def of a value that reuses an input's register.
    TiedDef,
    /// Beside a tie, an early fixed use of another value than the tied input. Other such uses count
    /// as late: Ion keeps them to the end of the instruction, and lowerings rely on that.
    FixedUse,
    LateDef,
    Clobber,
    LateUse,
    /// Reads a def back, so that even a dead one needs a place of its own.
    Result,
    /// An edit.
    Move,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    pub kind: Kind,
    /// What is read or written.
    pub place: Place,
    /// The token; for a move, the source place; for a clobber, an index in `Program::clobbers`.
    pub what: u32,
    /// The index of the instruction, or for a move, of the edit. The proof does not look at it.
    pub origin: u32,
}

pub(super) struct Program {
    pub entry: Block,
    pub graph: Graph,
    pub places: Places,
    pub steps: Vec<Step>,
    pub clobbers: Vec<PRegSet>,
    pub parameters: Vec<VReg>,
    /// By block.
    pub blocks: Vec<Extent>,
}

/// A block's share of the steps and of the parameters.
#[derive(Clone, Default)]
pub(super) struct Extent {
    pub steps: Range<usize>,
    pub parameters: Range<usize>,
}

impl Default for Program {
    fn default() -> Self {
        let (graph, places, steps, clobbers, parameters, blocks) = Default::default();
        Self { entry: Block::invalid(), graph, places, steps, clobbers, parameters, blocks }
    }
}

impl Program {
    #[inline]
    pub fn steps_of(&self, block: Block) -> &[Step] {
        &self.steps[self.blocks[block.index()].steps.clone()]
    }

    #[inline]
    pub fn parameters_of(&self, block: Block) -> &[VReg] {
        &self.parameters[self.blocks[block.index()].parameters.clone()]
    }
}
