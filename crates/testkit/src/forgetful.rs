//! Plants a bug in the allocator from outside, so that no build needs a switch for one.

use regalloc2::{
    Block, Function, Inst, InstRange, MachineEnv, Operand, Output, PRegSet, RegClass, VReg,
};
use std::cell::Cell;
use tessera_regalloc::options::Verify;
use tessera_regalloc::{Allocator, Options};

/// A function that hides its clobbers for a while. An allocator that reads it then keeps values in
/// registers that calls destroy, while the verifier, which reads it later, sees the truth.
pub struct Forgetful<'a> {
    function: &'a dyn Function,
    /// Which questions about clobbers, by their number, get a wrong answer.
    is_hidden: Box<dyn Fn(usize) -> bool>,
    asked: Cell<usize>,
}

impl<'a> Forgetful<'a> {
    /// It misleads the first allocation by `default` alone.
    pub fn once(function: &'a dyn Function, env: &MachineEnv) -> Self {
        let first = Self::questions(function, env, Verify::Off);
        Self::new(function, move |number| number < first)
    }

    /// It misleads the retry too.
    pub fn twice(function: &'a dyn Function, env: &MachineEnv) -> Self {
        let [first, proved] =
            [Verify::Off, Verify::Strict].map(|verify| Self::questions(function, env, verify));
        Self::new(function, move |number| number % proved.max(1) < first)
    }

    fn new(function: &'a dyn Function, is_hidden: impl Fn(usize) -> bool + 'static) -> Self {
        Self { function, is_hidden: Box::new(is_hidden), asked: Cell::new(0) }
    }

    /// How often an allocator asks for clobbers.
    fn questions(function: &'a dyn Function, env: &MachineEnv, verify: Verify) -> usize {
        let counter = Self::new(function, |_| true);
        let mut allocator = Allocator::new(Options::default().with_verify(verify));
        allocator.allocate(&counter, env, &mut Output::default()).expect("it can be allocated");
        counter.asked.get()
    }
}

macro_rules! delegate {
    ($($name:ident($($argument:ident: $kind:ty),*) -> $result:ty;)*) => {$(
        fn $name(&self, $($argument: $kind),*) -> $result {
            self.function.$name($($argument),*)
        }
    )*};
}

impl Function for Forgetful<'_> {
    fn inst_clobbers(&self, inst: Inst) -> PRegSet {
        let is_hidden = (self.is_hidden)(self.asked.replace(self.asked.get() + 1));
        if is_hidden { PRegSet::empty() } else { self.function.inst_clobbers(inst) }
    }

    delegate! {
        num_insts() -> usize;
        num_blocks() -> usize;
        num_vregs() -> usize;
        entry_block() -> Block;
        block_insns(block: Block) -> InstRange;
        block_succs(block: Block) -> &[Block];
        block_preds(block: Block) -> &[Block];
        block_params(block: Block) -> &[VReg];
        is_block_cold(block: Block) -> bool;
        is_ret(inst: Inst) -> bool;
        is_branch(inst: Inst) -> bool;
        branch_blockparams(block: Block, inst: Inst, edge: usize) -> &[VReg];
        inst_operands(inst: Inst) -> &[Operand];
        debug_value_labels() -> &[(VReg, Inst, Inst, u32)];
        spillslot_size(class: RegClass) -> usize;
        multi_spillslot_named_by_last_slot() -> bool;
        allow_multiple_vreg_defs() -> bool;
    }
}
