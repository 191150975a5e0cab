//! Problems that outlive the compiler that posed them.
//!
//! A [`Problem`] owns all that an allocator can ask of a function and its machine, so it can be
//! stored, sent with a bug report and replayed without Cranelift. A [`Listing`] is one as text.

mod binary;
mod listing;
mod lists;
mod wire;

pub use binary::{decode, encode, is_recording};
pub use listing::Listing;
pub use wire::DecodeError;

use crate::machine::FILES;
use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;
use lists::Lists;
use regalloc2::{Block, Function, Inst, InstRange, MachineEnv, Operand, PRegSet, RegClass, VReg};

/// A named function with the machine to allocate it on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    name: String,
    env: Env,
    slot_sizes: [usize; 3],
    slots_named_by_last: bool,
    repeated_defs: bool,
    value_count: usize,
    entry: Block,
    blocks: Vec<BlockRecord>,
    parameters: Lists<VReg>,
    predecessors: Lists<Block>,
    successors: Lists<Block>,
    /// One list an edge, in the order of `successors`' items.
    arguments: Lists<VReg>,
    instructions: Vec<InstructionRecord>,
    operands: Lists<Operand>,
    /// The distinct sets, the empty one first.
    clobber_sets: Vec<PRegSet>,
    labels: Vec<(VReg, Inst, Inst, u32)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct BlockRecord {
    start: u32,
    end: u32,
    cold: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct InstructionRecord {
    clobber_set: u32,
    branch: bool,
    ret: bool,
}

/// A `MachineEnv` that can be compared.
#[derive(Clone, Debug)]
struct Env(MachineEnv);

impl PartialEq for Env {
    fn eq(&self, Self(other): &Self) -> bool {
        self.0.preferred_regs_by_class == other.preferred_regs_by_class
            && self.0.non_preferred_regs_by_class == other.non_preferred_regs_by_class
            && self.0.scratch_by_class == other.scratch_by_class
            && self.0.fixed_stack_slots == other.fixed_stack_slots
    }
}

impl Eq for Env {}

impl Problem {
    /// Copies `function` and `env`.
    ///
    /// A class with no allocatable register and no value gets the slot size 1: Cranelift panics
    /// when asked.
    pub fn capture(name: impl Into<String>, function: &dyn Function, env: &MachineEnv) -> Self {
        let mut problem = Self::empty(name.into(), env.clone());
        problem.slots_named_by_last = function.multi_spillslot_named_by_last_slot();
        problem.repeated_defs = function.allow_multiple_vreg_defs();
        problem.value_count = function.num_vregs();
        problem.entry = function.entry_block();
        problem.labels = function.debug_value_labels().to_vec();
        for block in (0..function.num_blocks()).map(Block::new) {
            problem.capture_block(function, block);
        }
        let mut known_sets = BTreeMap::new();
        let mut is_used = FILES.map(|class| !PRegSet::from(env).is_empty(class));
        for inst in (0..function.num_insts()).map(Inst::new) {
            let clobber_set = problem.intern(function.inst_clobbers(inst), &mut known_sets);
            let (branch, ret) = (function.is_branch(inst), function.is_ret(inst));
            problem.instructions.push(InstructionRecord { clobber_set, branch, ret });
            let operands = function.inst_operands(inst);
            problem.operands.push(operands);
            for operand in operands.iter().filter(|own| own.as_fixed_nonallocatable().is_none()) {
                is_used[operand.class() as usize] = true;
            }
        }
        for class in FILES.into_iter().filter(|&class| is_used[class as usize]) {
            problem.slot_sizes[class as usize] = function.spillslot_size(class);
        }
        problem
    }

    /// The name that it was captured under.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The machine to allocate on.
    pub fn env(&self) -> &MachineEnv {
        &self.env.0
    }

    /// The blocks in the order of their instructions.
    pub(crate) fn blocks_in_order(&self) -> Vec<Block> {
        let mut blocks: Vec<Block> = (0..self.blocks.len()).map(Block::new).collect();
        blocks.sort_by_key(|block| self.blocks[block.index()].start);
        blocks
    }

    fn empty(name: String, env: MachineEnv) -> Self {
        Self {
            name,
            env: Env(env),
            slot_sizes: [1; 3],
            slots_named_by_last: false,
            repeated_defs: false,
            value_count: 0,
            entry: Block::new(0),
            blocks: Vec::new(),
            parameters: Lists::new(),
            predecessors: Lists::new(),
            successors: Lists::new(),
            arguments: Lists::new(),
            instructions: Vec::new(),
            operands: Lists::new(),
            clobber_sets: alloc::vec![PRegSet::empty()],
            labels: Vec::new(),
        }
    }

    fn capture_block(&mut self, function: &dyn Function, block: Block) {
        let range = function.block_insns(block);
        let last = range.iter().next_back();
        let end = last.map_or(0, |last| last.raw_u32() + 1);
        let cold = function.is_block_cold(block);
        self.blocks.push(BlockRecord { start: end - range.len() as u32, end, cold });
        self.parameters.push(function.block_params(block));
        self.predecessors.push(function.block_preds(block));
        self.successors.push(function.block_succs(block));
        let branch = last.filter(|&last| function.is_branch(last));
        for edge in 0..function.block_succs(block).len() {
            let arguments = branch.map(|branch| function.branch_blockparams(block, branch, edge));
            self.arguments.push(arguments.unwrap_or_default());
        }
    }

    /// The index of `set` in `clobber_sets`, which `known` mirrors.
    fn intern(&mut self, set: PRegSet, known: &mut BTreeMap<PRegSet, u32>) -> u32 {
        if set == PRegSet::empty() {
            return 0;
        }
        *known.entry(set).or_insert_with(|| {
            self.clobber_sets.push(set);
            self.clobber_sets.len() as u32 - 1
        })
    }

    fn edge_arguments(&self, block: usize, edge: usize) -> &[VReg] {
        self.arguments.get(self.successors.start(block) + edge)
    }
}

impl Function for Problem {
    #[inline]
    fn num_insts(&self) -> usize {
        self.instructions.len()
    }

    #[inline]
    fn num_blocks(&self) -> usize {
        self.blocks.len()
    }

    #[inline]
    fn entry_block(&self) -> Block {
        self.entry
    }

    #[inline]
    fn block_insns(&self, block: Block) -> InstRange {
        let record = self.blocks[block.index()];
        InstRange::new(Inst(record.start), Inst(record.end))
    }

    #[inline]
    fn block_succs(&self, block: Block) -> &[Block] {
        self.successors.get(block.index())
    }

    #[inline]
    fn block_preds(&self, block: Block) -> &[Block] {
        self.predecessors.get(block.index())
    }

    #[inline]
    fn block_params(&self, block: Block) -> &[VReg] {
        self.parameters.get(block.index())
    }

    #[inline]
    fn is_ret(&self, inst: Inst) -> bool {
        self.instructions[inst.index()].ret
    }

    #[inline]
    fn is_branch(&self, inst: Inst) -> bool {
        self.instructions[inst.index()].branch
    }

    #[inline]
    fn branch_blockparams(&self, block: Block, _: Inst, edge: usize) -> &[VReg] {
        self.edge_arguments(block.index(), edge)
    }

    #[inline]
    fn inst_operands(&self, inst: Inst) -> &[Operand] {
        self.operands.get(inst.index())
    }

    #[inline]
    fn inst_clobbers(&self, inst: Inst) -> PRegSet {
        self.clobber_sets[self.instructions[inst.index()].clobber_set as usize]
    }

    #[inline]
    fn num_vregs(&self) -> usize {
        self.value_count
    }

    fn debug_value_labels(&self) -> &[(VReg, Inst, Inst, u32)] {
        &self.labels
    }

    fn spillslot_size(&self, class: RegClass) -> usize {
        self.slot_sizes[class as usize]
    }

    fn multi_spillslot_named_by_last_slot(&self) -> bool {
        self.slots_named_by_last
    }

    #[inline]
    fn allow_multiple_vreg_defs(&self) -> bool {
        self.repeated_defs
    }

    #[inline]
    fn is_block_cold(&self, block: Block) -> bool {
        self.blocks[block.index()].cold
    }
}
