//! Generates whole functions.

use crate::blocks::{CaseBlock, Edge};
use crate::case::Case;
use crate::generator::{Generator, Style};
use crate::instruction::{Builder, Form};
use crate::target::{Target, random_aliased_bank, random_plain_bank};
use crate::{Dice, graph};
use regalloc2::{Inst, VReg};
use tessera_regalloc::bank::Bank;

/// A random problem on a random `MachineEnv`.
pub fn generate(dice: &mut Dice) -> Case {
    let bank = random_plain_bank(dice);
    generate_on(dice, &bank)
}

/// A random problem of mixed widths on a random bank with aliasing.
pub fn generate_aliased(dice: &mut Dice) -> Case {
    let bank = random_aliased_bank(dice);
    generate_on(dice, &bank)
}

/// A random problem on a random `MachineEnv` that is in SSA form, but may have no solution.
pub fn generate_perturbed(dice: &mut Dice) -> Case {
    let mut case = generate(dice);
    case.perturb(dice);
    case
}

/// A random problem with only what Cranelift emits, which `fast` therefore keeps to itself. Some
/// have more values live at once than that tracks exactly.
pub fn generate_like_cranelift(dice: &mut Dice) -> Case {
    let bank = random_plain_bank(dice);
    let mut case = if dice.chance(3) {
        let size = Size { blocks: 2 + dice.below(20), longest: 5, ballast: 50 + dice.below(60) };
        let target = Target::new(dice, &bank);
        generate_sized(dice, target, size)
    } else {
        generate_on(dice, &bank)
    };
    case.restrict_to_cranelift();
    case
}

/// Hundreds of values that live across hundreds of blocks, which is past the allocator's budgets.
pub fn generate_large(dice: &mut Dice) -> Case {
    let bank = dice.pick(&[random_plain_bank, random_plain_bank, random_aliased_bank])(dice);
    let target = Target::new(dice, &bank);
    let size = Size { blocks: 200 + dice.below(100), longest: 2, ballast: 500 + dice.below(300) };
    generate_sized(dice, target, size)
}

#[derive(Clone, Copy)]
struct Size {
    /// Reachable blocks, before critical edges are split.
    blocks: usize,
    /// The most instructions in the body of a block.
    longest: usize,
    /// Values that the first block defines, most of which the last one reads.
    ballast: usize,
}

/// A random problem on `bank`, which must have a register to allocate.
pub fn generate_on(dice: &mut Dice, bank: &Bank) -> Case {
    let target = Target::new(dice, bank);
    let most_blocks = dice.pick(&[1, 3, 3, 6, 6, 12, 12, 30]);
    let (blocks, longest) = (1 + dice.below(most_blocks), dice.pick(&[2, 5, 5, 12, 30]));
    generate_sized(dice, target, Size { blocks, longest, ballast: 0 })
}

fn generate_sized(dice: &mut Dice, target: Target, size: Size) -> Case {
    let graph = graph::random(dice, size.blocks);
    let case = Case {
        target,
        kinds: Vec::new(),
        blocks: vec![CaseBlock::default(); graph.len()],
        entry: 0,
        labels: Vec::new(),
        slots_named_by_last: dice.chance(25),
        repeated_defs: dice.chance(20),
    };
    let style = Style::random(dice);
    let mut generator = Generator { dice, style, case, visible: Vec::new() };
    generator.declare_blocks(&graph);
    generator.fill_blocks(&graph, size);
    generator.add_labels();
    let Generator { mut case, .. } = generator;
    if dice.chance(35) {
        case.reorder(&dice.permutation(graph.len()));
    }
    case
}

impl Generator<'_, '_> {
    fn declare_blocks(&mut self, graph: &graph::Graph) {
        let most = self.dice.pick(&[0, 2, 4, 10]);
        let cold = self.dice.pick(&[0, 0, 25]);
        for (block, is_join) in graph::joins(graph).into_iter().enumerate() {
            self.case.blocks[block].cold = self.dice.chance(cold);
            if block != 0 && (is_join || self.dice.chance(25)) {
                for _ in 0..self.dice.below(most + 1) {
                    let kind = self.random_kind();
                    let parameter = self.new_value(kind);
                    self.case.blocks[block].parameters.push(parameter);
                }
            }
        }
    }

    fn fill_blocks(&mut self, graph: &graph::Graph, size: Size) {
        let (dominators, joins) = (graph::immediate_dominators(graph), graph::joins(graph));
        let mut order = graph::reachable(graph, 0);
        order.extend((1..graph.len()).filter(|&block| dominators[block].is_none()));
        let mut visible_after = vec![Vec::new(); graph.len()];
        for block in order {
            self.visible = visible_after[dominators[block].unwrap_or(0)].clone();
            self.visible.extend(&self.case.blocks[block].parameters);
            if block == 0 {
                self.add_instruction(block, Form::Arguments);
            }
            if size.ballast > 0 && block == 0 {
                self.add_instruction(block, Form::Source(size.ballast));
            } else if size.ballast > 0 && block == size.blocks - 1 {
                self.add_instruction(block, Form::Sink(2 * size.ballast));
            }
            let is_bare = block != 0 && self.dice.chance(25);
            for _ in 0..if is_bare { 0 } else { self.dice.below(size.longest + 1) } {
                let form = self.random_form();
                self.add_instruction(block, form);
            }
            self.end_block(block, &graph[block], &joins);
            visible_after[block] = std::mem::take(&mut self.visible);
        }
    }

    fn random_form(&mut self) -> Form {
        if self.dice.chance(self.style.calls) {
            Form::Call
        } else if self.dice.chance(self.style.crowded) {
            Form::Crowded
        } else {
            Form::Ordinary
        }
    }

    fn add_instruction(&mut self, block: usize, form: Form) {
        let instruction = Builder::build(self, form);
        self.case.blocks[block].instructions.push(instruction);
    }

    fn end_block(&mut self, block: usize, successors: &[usize], joins: &[bool]) {
        let parameters = successors.iter().flat_map(|&target| &self.case.blocks[target].parameters);
        for kind in parameters.map(|&parameter| self.kind_of(parameter)).collect::<Vec<_>>() {
            if !self.visible.iter().any(|&value| self.kind_of(value) == kind) {
                self.add_instruction(block, Form::Constant(kind));
            }
        }
        let form = match successors {
            [] if self.dice.chance(60) => Form::Sink(self.dice.below(40)),
            &[target] if joins[target] => Form::Jump,
            _ => self.random_form(),
        };
        self.add_instruction(block, form);
        for &target in successors {
            let parameters = self.case.blocks[target].parameters.clone();
            let arguments = parameters.iter().map(|&p| self.argument(p, &parameters)).collect();
            self.case.blocks[block].edges.push(Edge { target, arguments });
        }
    }

    /// Often one of the target's own `parameters`, which makes the edge's moves cyclic.
    fn argument(&mut self, parameter: VReg, parameters: &[VReg]) -> VReg {
        let mut fitting = self.visible.clone();
        fitting.retain(|&value| self.kind_of(value) == self.kind_of(parameter));
        let own = fitting.iter().copied().filter(|value| parameters.contains(value));
        let own = if self.dice.chance(40) { self.dice.pick_from(own) } else { None };
        own.or_else(|| self.pick_value(&fitting)).expect("`end_block` defines one of each kind")
    }

    fn add_labels(&mut self) {
        if self.case.kinds.is_empty() || !self.dice.chance(35) {
            return;
        }
        let count: usize = self.case.blocks.iter().map(|block| block.instructions.len()).sum();
        let overlap = self.dice.pick(&[0, 0, 0, 30]);
        for label in 0..1 + self.dice.below(12) as u32 {
            let mut from = self.dice.below(count) / 2;
            while from < count {
                let to = count - self.dice.below(count - from);
                let number = self.dice.below(self.case.kinds.len());
                let value = VReg::new(number, self.case.target.kinds[self.case.kinds[number]].file);
                self.case.labels.push((value, Inst::new(from), Inst::new(to), label));
                from = if self.dice.chance(overlap) { from + 1 } else { to + self.dice.below(2) };
            }
        }
        self.case.labels.sort_unstable();
    }
}
