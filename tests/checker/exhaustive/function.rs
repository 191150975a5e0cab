//! A tiny allocated function, and its form for regalloc2's interface.

use regalloc2::{
    Allocation, Block, Edit, Function, Inst, InstRange, MachineEnv, Operand, OperandConstraint,
    OperandKind, OperandPos, Output, PReg, PRegSet, ProgPoint, RegClass, SpillSlot, VReg,
};

/// Place 1 is a spill slot, and places 0 and 2 are registers.
pub const PLACES: usize = 3;
pub const SLOT: usize = 1;
/// All values are below this.
pub const VALUES: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Constraint {
    Any,
    /// To place 0.
    Fixed,
    /// To the operand with this index.
    Tied(usize),
}

#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub value: usize,
    pub place: usize,
    pub is_def: bool,
    pub is_late: bool,
    pub constraint: Constraint,
}

#[derive(Clone, Debug)]
pub enum Statement {
    /// Its operands, and the places that it clobbers.
    Instruction(Vec<Access>, Vec<usize>),
    Move {
        from: usize,
        to: usize,
    },
}

/// A terminator with no operands follows the statements.
#[derive(Clone, Debug, Default)]
pub struct TinyBlock {
    pub parameters: Vec<usize>,
    pub statements: Vec<Statement>,
    /// Each successor with its arguments.
    pub edges: Vec<(usize, Vec<usize>)>,
}

/// The first block is the entry, and starts with an instruction.
#[derive(Debug)]
pub struct Tiny(pub Vec<TinyBlock>);

fn register(place: usize) -> PReg {
    PReg::new(place, RegClass::Int)
}

fn allocation(place: usize) -> Allocation {
    if place == SLOT {
        Allocation::stack(SpillSlot::new(0))
    } else {
        Allocation::reg(register(place))
    }
}

fn values(numbers: &[usize]) -> Vec<VReg> {
    numbers.iter().map(|&number| VReg::new(number, RegClass::Int)).collect()
}

fn operand(access: &Access) -> Operand {
    let constraint = match access.constraint {
        Constraint::Any => OperandConstraint::Any,
        Constraint::Fixed => OperandConstraint::FixedReg(register(0)),
        Constraint::Tied(input) => OperandConstraint::Reuse(input),
    };
    let kind = if access.is_def { OperandKind::Def } else { OperandKind::Use };
    let position = if access.is_late { OperandPos::Late } else { OperandPos::Early };
    Operand::new(VReg::new(access.value, RegClass::Int), constraint, kind, position)
}

pub fn env() -> MachineEnv {
    let none = PRegSet::empty();
    MachineEnv {
        preferred_regs_by_class: [none.with(register(0)).with(register(2)), none, none],
        non_preferred_regs_by_class: [none; 3],
        scratch_by_class: [None; 3],
        fixed_stack_slots: Vec::new(),
    }
}

#[derive(Default)]
pub struct Lowered {
    instructions: Vec<(Vec<Operand>, PRegSet)>,
    blocks: Vec<LoweredBlock>,
}

struct LoweredBlock {
    instructions: InstRange,
    parameters: Vec<VReg>,
    successors: Vec<Block>,
    arguments: Vec<Vec<VReg>>,
}

impl Tiny {
    pub fn lower(&self) -> (Lowered, Output) {
        let (mut function, mut output) =
            (Lowered::default(), Output { num_spillslots: 1, ..Output::default() });
        let terminator = Statement::Instruction(Vec::new(), Vec::new());
        for block in &self.0 {
            let first = Inst::new(function.instructions.len());
            for statement in block.statements.iter().chain([&terminator]) {
                match *statement {
                    Statement::Instruction(ref operands, ref clobbers) => {
                        output.inst_alloc_offsets.push(output.allocs.len() as u32);
                        output
                            .allocs
                            .extend(operands.iter().map(|access| allocation(access.place)));
                        let clobbers = clobbers.iter().copied().map(register).collect();
                        function
                            .instructions
                            .push((operands.iter().map(operand).collect(), clobbers));
                    }
                    Statement::Move { from, to } => {
                        let point = ProgPoint::before(Inst::new(function.instructions.len()));
                        output.edits.push((
                            point,
                            Edit::Move { from: allocation(from), to: allocation(to) },
                        ));
                    }
                }
            }
            function.blocks.push(LoweredBlock {
                instructions: InstRange::new(first, Inst::new(function.instructions.len())),
                parameters: values(&block.parameters),
                successors: block.edges.iter().map(|edge| Block::new(edge.0)).collect(),
                arguments: block.edges.iter().map(|edge| values(&edge.1)).collect(),
            });
        }
        (function, output)
    }
}

impl Lowered {
    fn ended_by(&self, inst: Inst) -> Option<&LoweredBlock> {
        self.blocks.iter().find(|block| block.instructions.last() == inst)
    }
}

impl Function for Lowered {
    fn num_insts(&self) -> usize {
        self.instructions.len()
    }

    fn num_blocks(&self) -> usize {
        self.blocks.len()
    }

    fn num_vregs(&self) -> usize {
        VALUES
    }

    fn entry_block(&self) -> Block {
        Block::new(0)
    }

    fn block_insns(&self, block: Block) -> InstRange {
        self.blocks[block.index()].instructions
    }

    fn block_succs(&self, block: Block) -> &[Block] {
        &self.blocks[block.index()].successors
    }

    fn block_preds(&self, _: Block) -> &[Block] {
        unreachable!("the verifier finds the predecessors itself")
    }

    fn block_params(&self, block: Block) -> &[VReg] {
        &self.blocks[block.index()].parameters
    }

    fn is_ret(&self, inst: Inst) -> bool {
        self.ended_by(inst).is_some_and(|block| block.successors.is_empty())
    }

    fn is_branch(&self, inst: Inst) -> bool {
        self.ended_by(inst).is_some_and(|block| !block.successors.is_empty())
    }

    fn branch_blockparams(&self, block: Block, _: Inst, edge: usize) -> &[VReg] {
        &self.blocks[block.index()].arguments[edge]
    }

    fn inst_operands(&self, inst: Inst) -> &[Operand] {
        &self.instructions[inst.index()].0
    }

    fn inst_clobbers(&self, inst: Inst) -> PRegSet {
        self.instructions[inst.index()].1
    }

    fn spillslot_size(&self, _: RegClass) -> usize {
        1
    }
}
