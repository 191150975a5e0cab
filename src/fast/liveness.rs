//! What the backward pass finds out: the operands with their next uses, and what is live where.

use super::Refusal::{Invalid, Unsupported};
use super::flow::{BlockId, EdgeId, Flow, Point};
use super::operands::{Form, Instruction, Operand};
use super::registers::RegisterSet;
use super::values::LiveSet;
use super::{Result, require};
use crate::index::{Table, Value};
use crate::machine::units_of;
use alloc::vec::Vec;
use core::ops::Range;
use regalloc2::PRegSet;

/// What a branch passes to a parameter.
#[derive(Clone, Copy)]
pub(super) struct Argument {
    pub value: Value,
    pub parameter: Value,
    pub next_use: Point,
}

/// Any instruction with clobbers counts as a call.
#[derive(Clone, Copy)]
pub(super) struct Call {
    pub point: Point,
    pub clobbers: RegisterSet,
}

#[derive(Clone, Copy, Default)]
pub(super) struct BlockLiveness {
    pub has_parameters: bool,
    /// Without its parameters.
    pub live_in: LiveSet,
    /// How often the calls from here to the end of the code run.
    pub calls: f64,
    /// How many operands there are from here to the end of the code.
    pub operands: u32,
}

#[derive(Default)]
pub(super) struct Liveness {
    /// These three are in the order of the code.
    pub instructions: Vec<Instruction>,
    pub operands: Vec<Operand>,
    pub calls: Vec<Call>,
    /// It has one more row than there are blocks.
    pub blocks: Table<BlockId, BlockLiveness>,
    /// Each parameter and argument with what is live just after its definition, the last first.
    pub passed: Vec<(Value, LiveSet)>,
    /// The registers that some call spares. Without calls, none.
    pub callee_saved: RegisterSet,
    pub arguments: Vec<Argument>,
    pub argument_ranges: Table<EdgeId, Range<u32>>,
    /// The loops that the pass has left, and that no other such loop contains. The first is on top.
    pub loops: Vec<Range<Point>>,
    /// Most calls have one of a few sets of clobbers, which are slow to convert.
    known_clobbers: Vec<(PRegSet, RegisterSet)>,
}

impl Liveness {
    pub fn arguments(&self, edge: EdgeId) -> &[Argument] {
        let range = &self.argument_ranges[edge];
        &self.arguments[range.start as usize..range.end as usize]
    }

    /// Where the call with this index is, if there is one.
    pub fn call_point(&self, index: usize) -> Point {
        self.calls.get(index).map_or(Point::NONE, |call| call.point)
    }

    /// Whether a block chooses the board that it begins with, so that its edges may need moves.
    /// Any other goes on with its predecessor's.
    pub fn has_own_board(&self, flow: &Flow, block: BlockId) -> bool {
        flow.blocks[block].predecessors > 1 || self.blocks[block].has_parameters
    }

    /// Whether a block jumps to one with several predecessors. The edge's moves then precede the
    /// jump, which must therefore leave every register alone.
    #[inline(always)]
    pub fn jumps_to_join(&self, flow: &Flow, block: BlockId) -> Result<bool> {
        let block = &flow.blocks[block];
        let [edge] = flow.edges[block.successors] else { return Ok(false) };
        let (jump, is_join) =
            (self.instructions[block.last.index()], flow.blocks[edge.target].predecessors > 1);
        require(!is_join || jump.operands == 0, Invalid("a jump to a join has operands"))?;
        require(!is_join || jump.form == Form::Reads, Unsupported("a jump with clobbers"))?;
        Ok(is_join)
    }

    /// The index of the block's first operand.
    pub fn first_operand(&self, block: BlockId) -> usize {
        self.operands.len() - self.blocks[block].operands as usize
    }

    pub fn operands_in_loop(&self, flow: &Flow, header: BlockId) -> &[Operand] {
        let end = self.first_operand(flow.blocks[header].loop_end.next());
        &self.operands[self.first_operand(header)..end]
    }

    /// How often the calls in the loop that `header` heads run.
    pub fn calls_in_loop(&self, flow: &Flow, header: BlockId) -> f32 {
        (self.blocks[header].calls - self.blocks[flow.blocks[header].loop_end.next()].calls) as f32
    }

    pub fn reset(&mut self, flow: &Flow) {
        self.instructions.clear();
        self.operands.clear();
        self.calls.clear();
        self.passed.clear();
        self.arguments.clear();
        self.loops.clear();
        self.blocks.reset(flow.blocks.len() + 1, BlockLiveness::default());
        self.argument_ranges.reset(flow.edges.len(), 0..0);
    }

    /// The outermost loop around `point` among those that the pass has left.
    #[inline(always)]
    pub fn loop_around(&self, point: Point) -> Option<&Range<Point>> {
        self.loops.last().filter(|first| first.start <= point)?;
        let position = self.loops.partition_point(|later| later.start > point);
        self.loops.get(position).filter(|found| point <= found.end)
    }

    pub fn convert(&mut self, clobbers: PRegSet) -> RegisterSet {
        if let Some(known) = self.known_clobbers.iter().find(|known| known.0 == clobbers) {
            return known.1;
        }
        let units = units_of(clobbers);
        self.known_clobbers.truncate(7);
        self.known_clobbers.insert(0, (clobbers, RegisterSet::from_fn(|file| units[file])));
        self.known_clobbers[0].1
    }
}
