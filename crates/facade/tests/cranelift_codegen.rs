//! By its name, this crate passes for a Cranelift whose release the facade cannot tell.
//! `scripts/check-install.py limits` tries two real ones.

#![cfg(feature = "tessera")]

use regalloc2::*;

/// One block, of one instruction more than Tessera takes.
struct Huge;

const LAST: usize = 1 << 24;

impl Function for Huge {
    fn num_insts(&self) -> usize {
        LAST + 1
    }
    fn num_blocks(&self) -> usize {
        1
    }
    fn entry_block(&self) -> Block {
        Block::new(0)
    }
    fn block_insns(&self, _: Block) -> InstRange {
        InstRange::new(Inst::new(0), Inst::new(LAST + 1))
    }
    fn block_succs(&self, _: Block) -> &[Block] {
        &[]
    }
    fn block_preds(&self, _: Block) -> &[Block] {
        &[]
    }
    fn block_params(&self, _: Block) -> &[VReg] {
        &[]
    }
    fn is_ret(&self, inst: Inst) -> bool {
        inst.index() == LAST
    }
    fn is_branch(&self, _: Inst) -> bool {
        false
    }
    fn branch_blockparams(&self, _: Block, _: Inst, _: usize) -> &[VReg] {
        &[]
    }
    fn inst_operands(&self, _: Inst) -> &[Operand] {
        &[]
    }
    fn inst_clobbers(&self, _: Inst) -> PRegSet {
        PRegSet::empty()
    }
    fn num_vregs(&self) -> usize {
        0
    }
    fn spillslot_size(&self, _: RegClass) -> usize {
        1
    }
}

#[test]
#[should_panic(expected = "past Tessera's limits: the function has 16777217 instructions")]
fn a_function_past_the_limits_gets_no_made_up_result() {
    let env = MachineEnv {
        preferred_regs_by_class: Default::default(),
        non_preferred_regs_by_class: Default::default(),
        scratch_by_class: [None; 3],
        fixed_stack_slots: Vec::new(),
    };
    _ = run(&Huge, &env, &RegallocOptions::default());
}
