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
    /// The wrong answer to a question about clobbers, by its number and instruction, if it gets one.
    lie: Box<dyn Fn(usize, Inst) -> Option<PRegSet>>,
    asked: Cell<usize>,
}

impl<'a> Forgetful<'a> {
    /// It misleads the first allocation alone.
    pub fn once(function: &'a dyn Function, env: &MachineEnv) -> Self {
        let first = Self::questions(function, env, Verify::Off);
        Self::new(function, move |number| number < first)
    }

    /// It misleads the rescue too.
    pub fn twice(function: &'a dyn Function, env: &MachineEnv) -> Self {
        let [first, proved] =
            [Verify::Off, Verify::Strict].map(|verify| Self::questions(function, env, verify));
        Self::new(function, move |number| number % proved.max(1) < first)
    }

    /// When first asked about the first instruction, it says that this clobbers every register,
    /// which leaves none for a result.
    pub fn impossibly(function: &'a dyn Function, env: &MachineEnv) -> Self {
        let lie = Cell::new(Some(PRegSet::from(env)));
        Self::lying(function, move |_, inst| if inst.index() == 0 { lie.take() } else { None })
    }

    /// It panics at the first question.
    pub fn panicking(function: &'a dyn Function) -> Self {
        Self::lying(function, |number, _| {
            assert!(number > 0, "a planted panic");
            None
        })
    }

    fn new(function: &'a dyn Function, is_hidden: impl Fn(usize) -> bool + 'static) -> Self {
        Self::lying(function, move |number, _| is_hidden(number).then(PRegSet::empty))
    }

    fn lying(
        function: &'a dyn Function,
        lie: impl Fn(usize, Inst) -> Option<PRegSet> + 'static,
    ) -> Self {
        Self { function, lie: Box::new(lie), asked: Cell::new(0) }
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
        let lie = (self.lie)(self.asked.replace(self.asked.get() + 1), inst);
        lie.unwrap_or_else(|| self.function.inst_clobbers(inst))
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
