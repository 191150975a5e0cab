//! The first phase: the client's function as flat arrays, validated and normalised once for all.
//!
//! Blocks and instructions are renumbered so that every reachable block but the entry follows one
//! of its predecessors, and only loops branch backwards. Values are numbered in order of
//! definition, so those of a block are consecutive, parameters first. Blocks that only jump are left
//! out, and straight runs of blocks are joined.
//!
//! ```text
//! b0: a = op; branch b1, b2          block 0: a = op; branch
//! b1: jump b3(a)                     edge 0 → 2 passes a, and has b1 to hold its moves
//! b2: b = op; jump b3(b)             block 1: b = op; jump       edge 1 → 2 passes b
//! b3(c): jump b4                     block 2(c): jump; return c
//! b4: return c
//! ```

mod budget;
mod constraints;
mod convention;
mod float_results;
mod lower;
mod operands;
mod order;
mod outline;
mod profile;
mod recomputed;
mod repeats;
#[cfg(test)]
mod tests;
pub(crate) mod tuning;
mod validate;

pub(crate) use crate::index::Value;
pub(crate) use budget::Budget;
pub(crate) use convention::caller_saved;
pub(crate) use lower::Lowering;
pub(crate) use recomputed::MEMORY_COST;
pub(crate) use tuning::Tuning;

use crate::index::{Run, Table, define_index};
use crate::machine::{Class, ClassId, Machine, Register, Units};
use alloc::vec::Vec;

define_index! {
    /// A basic block.
    BlockId(u32)
}
define_index! {
    /// An edge between two blocks.
    EdgeId(u32)
}
define_index! {
    /// An instruction.
    InstId(u32)
}
define_index! {
    /// An operand of an instruction.
    OperandId(u32)
}
define_index! {
    /// A position in a table of concatenated lists.
    ListId(u32)
}
define_index! {
    /// The reservations of a constrained instruction.
    ReservedId(u32)
}
define_index! {
    /// One half of an instruction: the early, where it reads, or the late, where it writes.
    Point(u32)
}

impl InstId {
    pub fn early(self) -> Point {
        Point::new(self.index() * 2)
    }

    pub fn late(self) -> Point {
        self.early().next()
    }
}

impl Point {
    pub fn inst(self) -> InstId {
        InstId::new(self.index() / 2)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Block {
    pub insts: Run<InstId>,
    pub parameters: Run<Value>,
    pub successors: Run<EdgeId>,
    /// In `Problem::incoming`, ordered by source block.
    pub predecessors: Run<ListId>,
    pub reserved: Run<ReservedId>,
    /// In `Problem::first_uses`.
    pub first_uses: Run<ListId>,
    /// The client's index of this block, and of its first instruction.
    pub original: u32,
    pub original_start: u32,
    pub calls: u32,
    /// A bit for each file in which the block has an operand.
    pub files: u8,
    /// Some operand may be in a slot.
    pub allows_slots: bool,
    /// The client says that it rarely runs.
    pub cold: bool,
    /// A jump here clobbers registers after the edge's moves, so values must arrive in memory.
    pub enters_in_memory: bool,
}

impl Block {
    pub fn touches(&self, file: u8) -> bool {
        self.files >> file & 1 != 0
    }
}

/// Where a block first reads one of its parameters, or a value of an earlier block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FirstUse {
    pub value: Value,
    pub block: BlockId,
    /// The instructions of the block before it, and the calls among them.
    pub insts: u32,
    pub calls: u32,
    /// It reads from a fixed register.
    pub is_fixed: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    pub from: BlockId,
    pub to: BlockId,
    /// In `Problem::arguments`, one for each parameter of `to`.
    pub arguments: Run<ListId>,
    /// The client's jump in a block that the edge passes through, if there is one. Such an edge may
    /// be critical: its moves have that block to themselves.
    pub host: regalloc2::Inst,
}

impl Edge {
    pub fn is_backward(&self) -> bool {
        self.to <= self.from
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Inst {
    pub operands: Run<OperandId>,
    /// `NONE` for an *unconstrained* instruction: one whose operands take any register, tied or not.
    pub reserved: ReservedId,
}

/// The units of each file that an instruction claims for fixed operands and clobbers.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Reserved {
    pub inst: InstId,
    pub early: [Units; 3],
    pub late: [Units; 3],
    /// It clobbers most caller-saved registers.
    pub is_call: bool,
    /// An operand is limited to some registers, so counting them does not tell whether all fit.
    pub has_limit: bool,
}

/// When an operand holds its place. Late uses and early definitions hold it throughout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    EarlyUse,
    LateUse,
    EarlyDef,
    LateDef,
    /// It names a non-allocatable register, given by its `Fixed` constraint, and has no value.
    Pinned,
    /// It defines its value a second time, and shares the first definition's place.
    Repeat,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Constraint {
    Register,
    /// A register below this unit.
    Limit(u8),
    Fixed(Register),
    Any,
    Stack,
    /// An early use whose register, below this unit, is overwritten by a `Tied` definition.
    Overwritten(u8),
    /// A definition in the register of the operand at this position.
    Tied(u8),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Operand {
    pub value: Value,
    pub inst: InstId,
    pub role: Role,
    pub constraint: Constraint,
    pub file: u8,
}

impl Operand {
    pub fn is_use(&self) -> bool {
        matches!(self.role, Role::EarlyUse | Role::LateUse)
    }

    pub fn is_def(&self) -> bool {
        matches!(self.role, Role::EarlyDef | Role::LateDef)
    }

    pub fn may_be_in_slot(&self) -> bool {
        matches!(self.constraint, Constraint::Any | Constraint::Stack)
    }

    /// Whether an input is read from a place of its own, not from wherever its value is.
    pub fn is_copied(&self) -> bool {
        matches!(self.constraint, Constraint::Fixed(_) | Constraint::Overwritten(_))
    }

    /// Where a use has read its value, or a definition has begun.
    pub fn boundary(&self) -> Point {
        let halves = match self.role {
            Role::EarlyDef => 0,
            Role::LateUse => 2,
            Role::EarlyUse | Role::LateDef | Role::Pinned | Role::Repeat => 1,
        };
        Point::new(self.inst.early().index() + halves)
    }
}

/// A definition that overwrites an input.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tie {
    pub inst: InstId,
    pub input: OperandId,
    pub def: OperandId,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct ValueInfo {
    pub block: BlockId,
    /// The last block with an operand that names it; `NONE` for a parameter that has none.
    pub last_block: BlockId,
    pub class: ClassId,
    pub file: u8,
    /// For a parameter: some instruction reads it, directly or through other parameters. Any other
    /// value counts as used.
    pub used: bool,
}

#[derive(Default)]
pub(crate) struct Problem {
    pub machine: Machine,
    pub tuning: Tuning,
    /// The units of each file that can be written without a further save and restore.
    pub cheap: [Units; 3],
    pub exceeded: budget::Exceeded,
    pub profile: profile::Profile,
    pub blocks: Table<BlockId, Block>,
    /// The reachable blocks, in the order in which a depth-first search meets them.
    pub preorder: Vec<BlockId>,
    pub edges: Table<EdgeId, Edge>,
    pub incoming: Table<ListId, EdgeId>,
    /// `Value::NONE` stands for the argument of a parameter that is never used.
    pub arguments: Table<ListId, Value>,
    /// The block that passes each argument.
    senders: Vec<BlockId>,
    pub insts: Table<InstId, Inst>,
    pub reserved: Table<ReservedId, Reserved>,
    pub operands: Table<OperandId, Operand>,
    pub ties: Vec<Tie>,
    pub first_uses: Table<ListId, FirstUse>,
    /// In order of operand.
    repeats: Vec<repeats::Repeat>,
    pub values: Table<Value, ValueInfo>,
    /// The client's name for each value.
    pub vregs: Table<Value, regalloc2::VReg>,

    pub recomputed: recomputed::Recomputed,
    /// The blocks in the order of the client's instructions.
    pub layout: Vec<BlockId>,
    /// The client's instructions, those of empty blocks included.
    pub original_count: usize,
    /// Whether each file has any value.
    pub has_values: [bool; 3],
    pub slots_named_by_last: bool,
}

impl Problem {
    /// What budgets are proportional to. The constant keeps a small function clear of them.
    pub fn size(&self) -> usize {
        self.insts.len() + self.arguments.len() + 2048
    }

    pub fn predecessors(&self, block: BlockId) -> &[EdgeId] {
        &self.incoming[self.blocks[block].predecessors]
    }

    /// The blocks that lead to a block, in order.
    pub fn sources(&self, block: BlockId) -> impl DoubleEndedIterator<Item = BlockId> {
        self.predecessors(block).iter().map(|&edge| self.edges[edge].from)
    }

    /// The values that a block defines, its parameters first.
    pub fn values_of(&self, block: BlockId) -> Run<Value> {
        let next = self.blocks.get(block.index() + 1);
        Run::new(
            self.blocks[block].parameters.start,
            next.map_or(self.values.end(), |next| next.parameters.start),
        )
    }

    /// The used parameters of an edge's target, each with its argument.
    pub fn bindings(&self, edge: EdgeId) -> impl Iterator<Item = (Value, Value)> {
        let edge = &self.edges[edge];
        let arguments = self.arguments[edge.arguments].iter().copied();
        self.blocks[edge.to].parameters.iter().zip(arguments).filter(|pair| pair.1.is_some())
    }

    /// The arguments of all used parameters, each with the block that passes it, in order.
    pub fn passed(&self) -> impl Iterator<Item = (Value, BlockId)> {
        let arguments = self.arguments.iter().copied();
        arguments.zip(self.senders.iter().copied()).filter(|pair| pair.0.is_some())
    }

    pub fn is_call(&self, inst: InstId) -> bool {
        let reserved = self.insts[inst].reserved;
        reserved.is_some() && self.reserved[reserved].is_call
    }

    /// What an instruction claims; nothing, if it is unconstrained.
    pub fn reservations(&self, inst: InstId) -> &Reserved {
        const NOTHING: Reserved = Reserved {
            inst: InstId::NONE,
            early: [0; 3],
            late: [0; 3],
            is_call: false,
            has_limit: false,
        };
        self.reserved.get(self.insts[inst].reserved.index()).unwrap_or(&NOTHING)
    }

    /// Whether a definition is fixed to a place that the allocator does not hand out.
    pub fn is_fixed_outside(&self, def: &Operand) -> bool {
        let Constraint::Fixed(register) = def.constraint else { return false };
        self.machine.files[usize::from(def.file)].allocatable >> register & 1 == 0
    }

    pub fn class_of(&self, value: Value) -> &Class {
        &self.machine.classes[self.values[value].class]
    }

    /// The class of a value at an instruction that touches it.
    pub fn touched_class_of(&self, value: Value) -> &Class {
        &self.machine.classes[self.class_of(value).touched]
    }

    pub fn is_parameter(&self, value: Value) -> bool {
        value < self.blocks[self.values[value].block].parameters.end
    }

    /// The operands of consecutive instructions, which must not be none.
    pub fn operands_of(&self, insts: Run<InstId>) -> Run<OperandId> {
        Run::new(self.insts[insts.start].operands.start, self.insts[insts.last()].operands.end)
    }

    /// The edges that leave consecutive blocks.
    pub fn edges_from(&self, blocks: Run<BlockId>) -> Run<EdgeId> {
        let first = |id: BlockId| {
            self.blocks.get(id.index()).map_or(self.edges.end(), |block| block.successors.start)
        };
        Run::new(first(blocks.start), first(blocks.end))
    }

    /// The files that have any value.
    pub fn files(&self) -> impl Iterator<Item = u8> + use<> {
        let has_values = self.has_values;
        (0..3).filter(move |&file| has_values[usize::from(file)])
    }

    /// The client's instruction before which an edge's moves go.
    pub fn site_of_moves(&self, edge: EdgeId) -> regalloc2::Inst {
        let Edge { from, to, host, .. } = self.edges[edge];
        if self.moves_at_head(edge) {
            self.original_in(to, self.blocks[to].insts.start)
        } else if host.is_valid() {
            host
        } else {
            self.original_in(from, self.blocks[from].insts.last())
        }
    }

    /// Whether an edge's moves would be all that a block holds besides its jump. A compiler
    /// branches past such a block while it is empty, so the first move there costs the jump too.
    pub fn moves_cost_a_jump(&self, edge: EdgeId) -> bool {
        let Edge { from, host, .. } = self.edges[edge];
        !self.moves_at_head(edge) & (host.is_valid() | (self.blocks[from].insts.len() == 1))
    }

    /// Whether an edge's moves go at the head of its target, not before a jump.
    pub fn moves_at_head(&self, edge: EdgeId) -> bool {
        self.blocks[self.edges[edge].to].predecessors.len() == 1
    }

    /// The block that holds an instruction, by search.
    pub fn block_of(&self, inst: InstId) -> BlockId {
        BlockId::new(self.blocks.partition_point(|block| block.insts.end <= inst))
    }

    /// The client's name for an instruction of `block`.
    pub fn original_in(&self, block: BlockId, inst: InstId) -> regalloc2::Inst {
        let block = &self.blocks[block];
        regalloc2::Inst::new(
            block.original_start as usize + inst.index() - block.insts.start.index(),
        )
    }

    /// The client's name for an instruction, by search.
    pub fn original(&self, inst: InstId) -> regalloc2::Inst {
        self.original_in(self.block_of(inst), inst)
    }
}
