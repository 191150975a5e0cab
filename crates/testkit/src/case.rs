//! A problem in a form that is easy to edit.

use crate::graph::{self, Graph};
use crate::target::Target;
use regalloc2::{Block, Function, Inst, InstRange, Operand, PReg, PRegSet, RegClass, VReg};
use tessera_regalloc::record::Listing;

/// A valid problem, with a place for each operand that shows it to be satisfiable.
#[derive(Clone, Debug)]
pub struct Case {
    pub(crate) target: Target,
    /// By value, its index in the target's kinds.
    pub(crate) kinds: Vec<usize>,
    pub(crate) blocks: Vec<CaseBlock>,
    pub(crate) entry: usize,
    pub(crate) labels: Vec<(VReg, Inst, Inst, u32)>,
    pub(crate) slots_named_by_last: bool,
    pub(crate) repeated_defs: bool,
}

/// Its last instruction is a branch if it has edges, and otherwise a return.
#[derive(Clone, Debug, Default)]
pub(crate) struct CaseBlock {
    pub parameters: Vec<VReg>,
    pub instructions: Vec<Instruction>,
    pub edges: Vec<Edge>,
    pub cold: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Edge {
    pub target: usize,
    pub arguments: Vec<VReg>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Instruction {
    pub operands: Vec<Planted>,
    pub clobbers: PRegSet,
}

/// An operand and a place that suits it: a `PReg`, or else its value's spill slot.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Planted {
    pub operand: Operand,
    pub place: Option<PReg>,
}

impl Case {
    /// The problem to allocate.
    pub fn listing(&self) -> Listing {
        let mut function = Flat::new(&self.blocks, self.kinds.len());
        function.entry = self.entry;
        function.slots_named_by_last = self.slots_named_by_last;
        function.repeated_defs = self.repeated_defs;
        // Shrinking removes instructions from under the labels.
        let end = Inst::new(function.num_insts());
        let labels =
            self.labels.iter().map(|&(value, from, to, label)| (value, from, to.min(end), label));
        function.labels = labels.filter(|(_, from, to, _)| from < to).collect();
        let classes: Vec<_> =
            self.kinds.iter().map(|&kind| self.target.kinds[kind].class).collect();
        Listing::capture("", &function, &self.target.bank, &classes)
    }

    pub(crate) fn graph(&self) -> Graph {
        graph::of(&self.blocks)
    }

    /// Keeps the blocks in `order`, which must include the entry and their successors.
    pub(crate) fn reorder(&mut self, order: &[usize]) {
        self.entry = graph::reorder(&mut self.blocks, order)[self.entry];
    }
}

/// Blocks, indexed as `Function` wants.
#[derive(Default)]
pub(crate) struct Flat<'a> {
    blocks: &'a [CaseBlock],
    value_count: usize,
    starts: Vec<usize>,
    successors: Vec<Vec<Block>>,
    predecessors: Vec<Vec<Block>>,
    /// Each instruction's operands and clobbers, and the block that it ends.
    instructions: Vec<(Vec<Operand>, PRegSet, Option<&'a CaseBlock>)>,
    pub labels: Vec<(VReg, Inst, Inst, u32)>,
    entry: usize,
    slots_named_by_last: bool,
    pub repeated_defs: bool,
}

impl<'a> Flat<'a> {
    pub fn new(blocks: &'a [CaseBlock], value_count: usize) -> Self {
        let (mut starts, mut instructions) = (vec![0], Vec::new());
        for block in blocks {
            for (index, instruction) in block.instructions.iter().enumerate() {
                let operands = instruction.operands.iter().map(|planted| planted.operand).collect();
                let ends = (index + 1 == block.instructions.len()).then_some(block);
                instructions.push((operands, instruction.clobbers, ends));
            }
            starts.push(instructions.len());
        }
        let typed = |graph: Graph| -> Vec<Vec<Block>> {
            graph.into_iter().map(|list| list.into_iter().map(Block::new).collect()).collect()
        };
        let graph = graph::of(blocks);
        let (predecessors, successors) = (typed(graph::predecessors(&graph)), typed(graph));
        Self {
            blocks,
            value_count,
            starts,
            successors,
            predecessors,
            instructions,
            ..Self::default()
        }
    }
}

impl Function for Flat<'_> {
    fn num_insts(&self) -> usize {
        self.instructions.len()
    }

    fn num_blocks(&self) -> usize {
        self.blocks.len()
    }

    fn entry_block(&self) -> Block {
        Block::new(self.entry)
    }

    fn block_insns(&self, block: Block) -> InstRange {
        let bound = |index: usize| Inst::new(self.starts[index]);
        InstRange::new(bound(block.index()), bound(block.index() + 1))
    }

    fn block_succs(&self, block: Block) -> &[Block] {
        &self.successors[block.index()]
    }

    fn block_preds(&self, block: Block) -> &[Block] {
        &self.predecessors[block.index()]
    }

    fn block_params(&self, block: Block) -> &[VReg] {
        &self.blocks[block.index()].parameters
    }

    fn is_ret(&self, inst: Inst) -> bool {
        self.instructions[inst.index()].2.is_some_and(|block| block.edges.is_empty())
    }

    fn is_branch(&self, inst: Inst) -> bool {
        self.instructions[inst.index()].2.is_some_and(|block| !block.edges.is_empty())
    }

    fn branch_blockparams(&self, block: Block, _: Inst, edge: usize) -> &[VReg] {
        &self.blocks[block.index()].edges[edge].arguments
    }

    fn inst_operands(&self, inst: Inst) -> &[Operand] {
        &self.instructions[inst.index()].0
    }

    fn inst_clobbers(&self, inst: Inst) -> PRegSet {
        self.instructions[inst.index()].1
    }

    fn num_vregs(&self) -> usize {
        self.value_count
    }

    fn debug_value_labels(&self) -> &[(VReg, Inst, Inst, u32)] {
        &self.labels
    }

    fn spillslot_size(&self, _: RegClass) -> usize {
        // A listing takes its slot sizes from its bank.
        1
    }

    fn multi_spillslot_named_by_last_slot(&self) -> bool {
        self.slots_named_by_last
    }

    fn allow_multiple_vreg_defs(&self) -> bool {
        self.repeated_defs
    }

    fn is_block_cold(&self, block: Block) -> bool {
        self.blocks[block.index()].cold
    }
}
