//! Writes a function of integers and floats, block by block.

use crate::blocks::{self, CaseBlock, Edge, Flat, Instruction, Planted};
use regalloc2::{Function, Inst, MachineEnv, Operand, PReg, PRegSet, RegClass, VReg};
use std::ops::Range;
use tessera_regalloc::record::Problem;

/// As on x86-64.
const CALLER_SAVED: Range<usize> = 0..9;
const CALLEE_SAVED: Range<usize> = 9..14;
const FLOATS: Range<usize> = 0..16;

/// A block that may be yet to write.
#[derive(Clone, Copy)]
pub(super) struct Label(usize);

pub(super) struct Builder {
    blocks: Vec<CaseBlock>,
    /// The blocks in the order in which they were entered. The last is being written.
    order: Vec<usize>,
    value_count: usize,
    /// How many debug labels to ask for. The values take turns, and each is asked for everywhere.
    pub debug_labels: usize,
}

impl Builder {
    pub fn new() -> Self {
        Self { blocks: vec![CaseBlock::default()], order: vec![0], value_count: 0, debug_labels: 0 }
    }

    pub fn label(&mut self) -> Label {
        self.blocks.push(CaseBlock::default());
        Label(self.blocks.len() - 1)
    }

    pub fn labels(&mut self, count: usize) -> Vec<Label> {
        (0..count).map(|_| self.label()).collect()
    }

    /// The block that is being written.
    pub fn here(&self) -> Label {
        Label(self.order[self.order.len() - 1])
    }

    /// Goes on in another block, and returns its `count` parameters.
    pub fn enter(&mut self, label: Label, count: usize) -> Vec<VReg> {
        self.enter_with(label, std::iter::repeat_n(RegClass::Int, count))
    }

    /// As `enter`, with a parameter of each of the `classes`.
    pub fn enter_with(
        &mut self,
        label: Label,
        classes: impl Iterator<Item = RegClass>,
    ) -> Vec<VReg> {
        self.order.push(label.0);
        self.current().parameters = classes.map(|class| self.fresh(class)).collect();
        self.current().parameters.clone()
    }

    /// Defines `count` integers, one by one.
    pub fn constants(&mut self, count: usize) -> Vec<VReg> {
        (0..count).map(|_| self.compute(RegClass::Int, &[])).collect()
    }

    /// An operation whose operands may be in any registers.
    pub fn compute(&mut self, class: RegClass, inputs: &[VReg]) -> VReg {
        let result = self.fresh(class);
        let uses = inputs.iter().copied().map(Operand::reg_use);
        self.push(uses.chain([Operand::reg_def(result)]), PRegSet::empty());
        result
    }

    /// A two-address operation.
    pub fn combine(&mut self, one: VReg, other: VReg) -> VReg {
        self.overwrite(one, Operand::reg_use(other))
    }

    /// A two-address operation that takes its `count` in a fixed register.
    pub fn shift(&mut self, value: VReg, count: VReg) -> VReg {
        self.overwrite(value, Operand::reg_fixed_use(count, register(1, count)))
    }

    /// An operation with a fixed input and a fixed result, which also clobbers a register.
    pub fn divide(&mut self, dividend: VReg, divisor: VReg) -> VReg {
        let quotient = self.fresh(dividend.class());
        let operands = [
            Operand::reg_fixed_use(dividend, register(0, dividend)),
            Operand::reg_use(divisor),
            Operand::reg_fixed_def(quotient, register(0, quotient)),
        ];
        self.push(operands, PRegSet::empty().with(register(2, quotient)));
        quotient
    }

    /// A call with as many results as arguments.
    pub fn call(&mut self, arguments: &[VReg]) -> Vec<VReg> {
        self.call_for(arguments.len(), arguments)
    }

    /// A call with `count` results, of the classes of its first arguments. The first six of each
    /// are in registers.
    pub fn call_for(&mut self, count: usize, arguments: &[VReg]) -> Vec<VReg> {
        const FIXED: usize = 6;
        let results: Vec<_> =
            arguments[..count].iter().map(|like| self.fresh(like.class())).collect();
        let uses = arguments.iter().enumerate().map(|(position, &value)| match position {
            ..FIXED => Operand::reg_fixed_use(value, register(position, value)),
            _ => Operand::any_use(value),
        });
        let defs = results.iter().enumerate().map(|(position, &value)| match position {
            ..FIXED => Operand::reg_fixed_def(value, register(position, value)),
            _ => Operand::any_def(value),
        });
        let mut clobbers = registers(CALLER_SAVED, RegClass::Int);
        clobbers.union_from(registers(FLOATS, RegClass::Float));
        for (position, &value) in results.iter().enumerate().take(FIXED) {
            clobbers.remove(register(position, value));
        }
        self.push(uses.chain(defs), clobbers);
        results
    }

    /// Defines `count` values twice each. It reads `input` as often from anywhere, then from one register.
    pub fn stutter(&mut self, input: VReg, count: usize) -> Vec<VReg> {
        let results: Vec<_> = (0..count).map(|_| self.fresh(RegClass::Int)).collect();
        let uses = [Operand::any_use(input), Operand::reg_fixed_use(input, register(0, input))];
        let uses = uses.into_iter().flat_map(|operand| std::iter::repeat_n(operand, count));
        let defs = results.iter().chain(&results).map(|&value| Operand::any_def(value));
        self.push(uses.chain(defs), PRegSet::empty());
        results
    }

    pub fn jump(&mut self, target: Label, arguments: &[VReg]) {
        self.jump_from(self.here(), target, arguments);
    }

    /// Ends a block that was left unfinished.
    pub fn jump_from(&mut self, source: Label, target: Label, arguments: &[VReg]) {
        let block = &mut self.blocks[source.0];
        block.instructions.push(Instruction::default());
        block.edges.push(Edge { target: target.0, arguments: arguments.to_vec() });
    }

    /// Branches to `count` new blocks, which are yet to enter.
    pub fn fork(&mut self, condition: VReg, count: usize) -> Vec<Label> {
        self.push([Operand::reg_use(condition)], PRegSet::empty());
        let arms = self.labels(count);
        let edges = arms.iter().map(|label| Edge { target: label.0, arguments: Vec::new() });
        self.current().edges.extend(edges);
        arms
    }

    /// Passes `arguments` to any of the targets. Every edge gets a block, so none is critical.
    pub fn branch(&mut self, condition: VReg, targets: &[Label], arguments: &[VReg]) {
        for (passage, &target) in self.fork(condition, targets.len()).into_iter().zip(targets) {
            self.enter(passage, 0);
            self.jump(target, arguments);
        }
    }

    /// Returns from the function.
    pub fn leave(&mut self, result: VReg) {
        self.push([Operand::reg_fixed_use(result, register(0, result))], PRegSet::empty());
    }

    /// Combines `first` with all the `others`, and returns that from the function.
    pub fn finish(mut self, first: VReg, others: &[VReg]) -> Problem {
        let result = others.iter().fold(first, |sum, &value| self.combine(sum, value));
        self.leave(result);
        blocks::reorder(&mut self.blocks, &self.order);
        let (none, integers) = (PRegSet::empty(), |numbers| registers(numbers, RegClass::Int));
        let env = MachineEnv {
            preferred_regs_by_class: [
                integers(CALLER_SAVED),
                registers(FLOATS, RegClass::Float),
                none,
            ],
            non_preferred_regs_by_class: [integers(CALLEE_SAVED), none, none],
            scratch_by_class: [None; 3],
            fixed_stack_slots: Vec::new(),
        };
        let mut function = Flat::new(&self.blocks, self.value_count);
        function.repeated_defs = true;
        if self.debug_labels > 0 {
            let (start, end) = (Inst::new(0), Inst::new(function.num_insts()));
            let label = |number| {
                (VReg::new(number, RegClass::Int), start, end, (number % self.debug_labels) as u32)
            };
            function.labels = (0..self.value_count).map(label).collect();
        }
        Problem::capture("", &function, &env)
    }

    fn current(&mut self) -> &mut CaseBlock {
        let Label(block) = self.here();
        &mut self.blocks[block]
    }

    fn fresh(&mut self, class: RegClass) -> VReg {
        self.value_count += 1;
        VReg::new(self.value_count - 1, class)
    }

    fn overwrite(&mut self, input: VReg, other: Operand) -> VReg {
        let result = self.fresh(input.class());
        self.push(
            [Operand::reg_use(input), other, Operand::reg_reuse_def(result, 0)],
            PRegSet::empty(),
        );
        result
    }

    fn push(&mut self, operands: impl IntoIterator<Item = Operand>, clobbers: PRegSet) {
        let operands = operands.into_iter().map(|operand| Planted { operand, place: None });
        self.current().instructions.push(Instruction { operands: operands.collect(), clobbers });
    }
}

/// A register that can hold `value`.
fn register(number: usize, value: VReg) -> PReg {
    PReg::new(number, value.class())
}

fn registers(numbers: Range<usize>, class: RegClass) -> PRegSet {
    numbers.map(|number| PReg::new(number, class)).fold(PRegSet::empty(), PRegSet::with)
}
