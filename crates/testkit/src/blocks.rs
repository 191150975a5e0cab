//! Blocks and instructions in a form that is easy to edit, and a `Function` over them.

use crate::graph::{self, Graph};
use regalloc2::{Block, Function, Inst, InstRange, Operand, PReg, PRegSet, RegClass, VReg};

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

pub(crate) fn graph_of(blocks: &[CaseBlock]) -> Graph {
    blocks.iter().map(|block| block.edges.iter().map(|edge| edge.target).collect()).collect()
}

/// Keeps the blocks in `order`, which must include their successors. Returns their new numbers.
pub(crate) fn reorder(blocks: &mut Vec<CaseBlock>, order: &[usize]) -> Vec<usize> {
    let mut numbers = vec![usize::MAX; blocks.len()];
    order.iter().enumerate().for_each(|(new, &old)| numbers[old] = new);
    *blocks = order.iter().map(|&old| std::mem::take(&mut blocks[old])).collect();
    for edge in blocks.iter_mut().flat_map(|block| &mut block.edges) {
        edge.target = numbers[edge.target];
    }
    numbers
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
    pub entry: usize,
    pub slots_named_by_last: bool,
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
        let graph = graph_of(blocks);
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
