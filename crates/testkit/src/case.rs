//! A problem in a form that is easy to edit.

use crate::graph::{self, Graph};
use crate::target::Target;
use regalloc2::{Block, Function, Inst, InstRange, Operand, PReg, PRegSet, RegClass, VReg};
use tessera_regalloc::record::Problem;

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
    pub fn problem(&self) -> Problem {
        Problem::capture("random", &Flat::new(self), &self.target.env)
    }

    pub(crate) fn graph(&self) -> Graph {
        let targets = |block: &CaseBlock| block.edges.iter().map(|edge| edge.target).collect();
        self.blocks.iter().map(targets).collect()
    }

    /// Keeps the blocks in `order`, which must include their successors, and numbers them so.
    pub(crate) fn reorder(&mut self, order: &[usize]) {
        let mut numbers = vec![usize::MAX; self.blocks.len()];
        order.iter().enumerate().for_each(|(new, &old)| numbers[old] = new);
        self.blocks = order.iter().map(|&old| std::mem::take(&mut self.blocks[old])).collect();
        self.entry = numbers[self.entry];
        for edge in self.blocks.iter_mut().flat_map(|block| &mut block.edges) {
            edge.target = numbers[edge.target];
        }
    }
}

/// A case, indexed as `Function` wants.
pub(crate) struct Flat<'a> {
    case: &'a Case,
    starts: Vec<usize>,
    successors: Vec<Vec<Block>>,
    predecessors: Vec<Vec<Block>>,
    /// Each instruction's operands and clobbers, and the block that it ends.
    instructions: Vec<(Vec<Operand>, PRegSet, Option<&'a CaseBlock>)>,
    labels: Vec<(VReg, Inst, Inst, u32)>,
}

impl<'a> Flat<'a> {
    pub fn new(case: &'a Case) -> Self {
        let (mut starts, mut instructions) = (vec![0], Vec::new());
        for block in &case.blocks {
            for (index, instruction) in block.instructions.iter().enumerate() {
                let operands = instruction.operands.iter().map(|planted| planted.operand).collect();
                let ends = (index + 1 == block.instructions.len()).then_some(block);
                instructions.push((operands, instruction.clobbers, ends));
            }
            starts.push(instructions.len());
        }
        // Shrinking removes instructions from under the labels.
        let end = Inst::new(instructions.len());
        let labels =
            case.labels.iter().map(|&(value, from, to, label)| (value, from, to.min(end), label));
        let labels = labels.filter(|(_, from, to, _)| from < to).collect();
        let typed = |graph: Graph| -> Vec<Vec<Block>> {
            graph.into_iter().map(|list| list.into_iter().map(Block::new).collect()).collect()
        };
        let predecessors = typed(graph::predecessors(&case.graph()));
        Self { case, starts, successors: typed(case.graph()), predecessors, instructions, labels }
    }
}

impl Function for Flat<'_> {
    fn num_insts(&self) -> usize {
        self.instructions.len()
    }

    fn num_blocks(&self) -> usize {
        self.case.blocks.len()
    }

    fn entry_block(&self) -> Block {
        Block::new(self.case.entry)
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
        &self.case.blocks[block.index()].parameters
    }

    fn is_ret(&self, inst: Inst) -> bool {
        self.instructions[inst.index()].2.is_some_and(|block| block.edges.is_empty())
    }

    fn is_branch(&self, inst: Inst) -> bool {
        self.instructions[inst.index()].2.is_some_and(|block| !block.edges.is_empty())
    }

    fn branch_blockparams(&self, block: Block, _: Inst, edge: usize) -> &[VReg] {
        &self.case.blocks[block.index()].edges[edge].arguments
    }

    fn inst_operands(&self, inst: Inst) -> &[Operand] {
        &self.instructions[inst.index()].0
    }

    fn inst_clobbers(&self, inst: Inst) -> PRegSet {
        self.instructions[inst.index()].1
    }

    fn num_vregs(&self) -> usize {
        self.case.kinds.len()
    }

    fn debug_value_labels(&self) -> &[(VReg, Inst, Inst, u32)] {
        &self.labels
    }

    fn spillslot_size(&self, class: RegClass) -> usize {
        self.case.target.slot_sizes[class as usize]
    }

    fn multi_spillslot_named_by_last_slot(&self) -> bool {
        self.case.slots_named_by_last
    }

    fn allow_multiple_vreg_defs(&self) -> bool {
        self.case.repeated_defs
    }

    fn is_block_cold(&self, block: Block) -> bool {
        self.case.blocks[block.index()].cold
    }
}
