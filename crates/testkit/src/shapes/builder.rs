//! Writes a function of integers, block by block.

use crate::blocks::{self, CaseBlock, Edge, Flat, Instruction, Planted};
use regalloc2::{Function, Inst, MachineEnv, Operand, PReg, PRegSet, RegClass, VReg};
use std::ops::Range;
use tessera_regalloc::record::Problem;

/// As on x86-64.
const CALLER_SAVED: Range<usize> = 0..9;
const CALLEE_SAVED: Range<usize> = 9..14;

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

    /// Goes on in another block, and returns its `count` parameters.
    pub fn enter(&mut self, label: Label, count: usize) -> Vec<VReg> {
        self.order.push(label.0);
        self.current().parameters = self.fresh(count);
        self.current().parameters.clone()
    }

    /// Defines `count` values, one by one.
    pub fn constants(&mut self, count: usize) -> Vec<VReg> {
        let values = self.fresh(count);
        values.iter().for_each(|&value| self.push([Operand::reg_def(value)], PRegSet::empty()));
        values
    }

    /// A two-address operation.
    pub fn combine(&mut self, one: VReg, other: VReg) -> VReg {
        let result = self.fresh(1)[0];
        let operands =
            [Operand::reg_use(one), Operand::reg_use(other), Operand::reg_reuse_def(result, 0)];
        self.push(operands, PRegSet::empty());
        result
    }

    /// A call with as many results as arguments. The first six of each are in registers.
    pub fn call(&mut self, arguments: &[VReg]) -> Vec<VReg> {
        const FIXED: usize = 6;
        let results = self.fresh(arguments.len());
        let uses = arguments.iter().enumerate().map(|(position, &value)| match position {
            ..FIXED => Operand::reg_fixed_use(value, register(position)),
            _ => Operand::any_use(value),
        });
        let defs = results.iter().enumerate().map(|(position, &value)| match position {
            ..FIXED => Operand::reg_fixed_def(value, register(position)),
            _ => Operand::any_def(value),
        });
        self.push(uses.chain(defs), registers(results.len().min(FIXED)..CALLER_SAVED.end));
        results
    }

    /// Defines `count` values twice each. It reads `input` as often from anywhere, then from one register.
    pub fn stutter(&mut self, input: VReg, count: usize) -> Vec<VReg> {
        let results = self.fresh(count);
        let uses = [Operand::any_use(input), Operand::reg_fixed_use(input, register(0))];
        let uses = uses.into_iter().flat_map(|operand| std::iter::repeat_n(operand, count));
        let defs = results.iter().chain(&results).map(|&value| Operand::any_def(value));
        self.push(uses.chain(defs), PRegSet::empty());
        results
    }

    pub fn jump(&mut self, target: Label, arguments: &[VReg]) {
        self.push([], PRegSet::empty());
        self.current().edges.push(Edge { target: target.0, arguments: arguments.to_vec() });
    }

    /// Passes `arguments` to any of the targets. Every edge gets a block, so none is critical.
    pub fn branch(&mut self, condition: VReg, targets: &[Label], arguments: &[VReg]) {
        self.push([Operand::reg_use(condition)], PRegSet::empty());
        let passages = self.labels(targets.len());
        let edges = passages.iter().map(|label| Edge { target: label.0, arguments: Vec::new() });
        self.current().edges.extend(edges);
        for (passage, &target) in passages.into_iter().zip(targets) {
            self.enter(passage, 0);
            self.jump(target, arguments);
        }
    }

    /// Combines `first` with all the `others`, and returns that from the function.
    pub fn finish(mut self, first: VReg, others: &[VReg]) -> Problem {
        let result = others.iter().fold(first, |sum, &value| self.combine(sum, value));
        self.push([Operand::reg_fixed_use(result, register(0))], PRegSet::empty());
        blocks::reorder(&mut self.blocks, &self.order);
        let integers = |numbers| [registers(numbers), PRegSet::empty(), PRegSet::empty()];
        let env = MachineEnv {
            preferred_regs_by_class: integers(CALLER_SAVED),
            non_preferred_regs_by_class: integers(CALLEE_SAVED),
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
        &mut self.blocks[self.order[self.order.len() - 1]]
    }

    fn fresh(&mut self, count: usize) -> Vec<VReg> {
        self.value_count += count;
        let numbers = self.value_count - count..self.value_count;
        numbers.map(|number| VReg::new(number, RegClass::Int)).collect()
    }

    fn push(&mut self, operands: impl IntoIterator<Item = Operand>, clobbers: PRegSet) {
        let operands = operands.into_iter().map(|operand| Planted { operand, place: None });
        self.current().instructions.push(Instruction { operands: operands.collect(), clobbers });
    }
}

fn register(number: usize) -> PReg {
    PReg::new(number, RegClass::Int)
}

fn registers(numbers: Range<usize>) -> PRegSet {
    numbers.map(register).fold(PRegSet::empty(), PRegSet::with)
}
