//! What the backward pass finds out: the operands with their next uses, and what is live where.

use super::Refusal::{Invalid, Unsupported};
use super::flow::{BlockId, ENTRY, EdgeId, Flow, Point};
use super::operands::{Form, Instruction, Operand};
use super::registers::RegisterSet;
use super::sparse::Sparse;
use super::values::{Columns, LiveSet, OVERFLOW, SPARSE, ValueInfo, Values};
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

pub(super) struct Loop {
    pub start: Point,
    pub end: Point,
    /// The values that are defined before it, and live anywhere in it.
    pub columns: Columns,
}

#[derive(Clone, Copy, Default)]
pub(super) struct BlockLiveness {
    pub has_parameters: bool,
    /// Without its parameters.
    pub live_in: LiveSet,
    /// For a header, the values that are live all through its loop.
    pub loop_columns: Columns,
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
    pub loops: Vec<Loop>,
    pub sparse: Sparse,
    /// Most calls have one of a few sets of clobbers, which are slow to convert.
    known_clobbers: Vec<(PRegSet, RegisterSet)>,
}

impl Liveness {
    /// Whether a value is in a set. It errs only towards yes.
    #[inline(always)]
    pub fn contains(&self, live: &LiveSet, values: &Values, value: Value) -> bool {
        let info = &values[value];
        let may_reach_use = if info.column == SPARSE {
            // The scan cannot tell its last use in a block, so it lasts to the end of that.
            info.definition >= self.blocks[live.block].live_in.point
                || self.sparse.live_in(live.block).binary_search(&value).is_ok()
        } else {
            // No path to a use needs a back edge unless the value is defined before the loop, since
            // it would pass the definition again.
            let round = if info.definition < live.loop_start { live.loop_columns } else { 0 };
            (live.columns | round) >> info.column & 1 != 0
        };
        (info.definition < live.point) & (live.point < info.end) & may_reach_use
    }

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
        self.sparse.clear();
        self.blocks.reset(flow.blocks.len() + 1, BlockLiveness::default());
        self.argument_ranges.reset(flow.edges.len(), 0..0);
    }

    /// The outermost loop around `point` among those that the pass has left.
    #[inline(always)]
    pub fn loop_around(&self, point: Point) -> Option<&Loop> {
        self.loops.last().filter(|first| first.start <= point)?;
        let position = self.loops.partition_point(|later| later.start > point);
        self.loops.get(position).filter(|found| point <= found.end)
    }

    /// What is live all through a loop is so in its inner loops too. That is known only once the
    /// backward pass has ended.
    pub fn spread_through_loops(&mut self, flow: &Flow) {
        self.blocks[ENTRY].loop_columns = 0;
        for (id, block) in flow.blocks.ids().zip(flow.blocks.iter()) {
            let outer = self.blocks[block.outer_header].loop_columns;
            self.blocks[id].live_in.loop_columns = outer;
            self.blocks[id].loop_columns |= outer;
        }
    }

    /// Adds the same to the set that `passed` has for a value.
    pub fn complete(&self, flow: &Flow, live: LiveSet, value: &ValueInfo) -> LiveSet {
        let block = &flow.blocks[live.block];
        let header = if value.is_parameter() { block.outer_header } else { block.header };
        LiveSet { loop_columns: self.blocks[header].loop_columns, ..live }
    }

    /// Lets `sparse` follow the values that have no column. Returns whether it reached them all.
    pub fn refine(&mut self, flow: &Flow, values: &mut Values) -> bool {
        let lacks_column = |info: &ValueInfo| info.column == OVERFLOW && info.is_used();
        if !self.passed.iter().any(|&(value, _)| lacks_column(&values[value])) {
            return true;
        }
        let mut sparse = core::mem::take(&mut self.sparse);
        for (id, block) in flow.blocks.ids().zip(flow.blocks.iter()) {
            let operands = &self.operands[self.first_operand(id)..self.first_operand(id.next())];
            let arguments = block.successors.iter().flat_map(|edge| self.arguments(edge));
            let named = operands.iter().map(|operand| operand.value);
            for value in named.chain(arguments.map(|argument| argument.value)) {
                sparse.mention(flow, values, id, value);
            }
        }
        self.sparse = sparse;
        self.sparse.explore(flow, values, self.instructions.len() + self.arguments.len())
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
