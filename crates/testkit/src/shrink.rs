//! Makes a failing case small. Each step only takes away, so the case stays valid and satisfiable.

use crate::blocks::Instruction;
use crate::case::Case;
use crate::graph;
use regalloc2::{OperandKind, PRegSet, VReg};
use std::time::{Duration, Instant};

const PATIENCE: Duration = Duration::from_secs(30);

/// Simplifies the part of a case that has this number: `None` if there is no such part,
/// `Some(false)` if it has to stay.
type Step = fn(&mut Case, usize) -> Option<bool>;

const STEPS: [Step; 8] = [
    drop_edge,
    drop_label,
    drop_instruction,
    drop_operand,
    drop_parameter,
    drop_clobbers,
    merge_blocks,
    normalize,
];

impl Case {
    /// A case that still `fails`, and from which no single thing can be removed, unless finding
    /// that takes too long.
    pub fn shrink(mut self, mut fails: impl FnMut(&Case) -> bool) -> Case {
        let (start, mut progress) = (Instant::now(), true);
        while std::mem::take(&mut progress) {
            for step in STEPS {
                let (mut number, mut smaller) = (0, self.clone());
                while let Some(changed) = step(&mut smaller, number) {
                    if start.elapsed() > PATIENCE {
                        return self;
                    }
                    if changed && fails(&smaller) {
                        (self, progress) = (smaller.clone(), true);
                        continue;
                    }
                    if changed {
                        smaller = self.clone();
                    }
                    number += 1;
                }
            }
        }
        self
    }

    fn instructions(&mut self) -> impl Iterator<Item = &mut Instruction> {
        self.blocks.iter_mut().flat_map(|block| &mut block.instructions)
    }

    fn is_read(&self, value: VReg) -> bool {
        self.blocks.iter().any(|block| {
            let mut operands = block.instructions.iter().flat_map(|i| &i.operands);
            operands.any(|p| p.operand.kind() == OperandKind::Use && p.operand.vreg() == value)
                || block.edges.iter().any(|edge| edge.arguments.contains(&value))
        })
    }

    fn drop_unreachable(&mut self) {
        let mut order = graph::reachable(&self.graph(), self.entry);
        order.sort_unstable();
        self.reorder(&order);
    }
}

/// Of lists with these lengths, the one that holds item `number` overall, and its index there.
fn locate(lengths: impl Iterator<Item = usize>, number: usize) -> Option<(usize, usize)> {
    lengths.enumerate().flat_map(|(list, length)| (0..length).map(move |i| (list, i))).nth(number)
}

fn drop_edge(case: &mut Case, number: usize) -> Option<bool> {
    let (block, edge) = locate(case.blocks.iter().map(|block| block.edges.len()), number)?;
    case.blocks[block].edges.remove(edge);
    case.drop_unreachable();
    Some(true)
}

fn drop_label(case: &mut Case, number: usize) -> Option<bool> {
    case.labels.get(number)?;
    case.labels.remove(number);
    Some(true)
}

fn drop_instruction(case: &mut Case, number: usize) -> Option<bool> {
    let (block, index) = locate(case.blocks.iter().map(|b| b.instructions.len() - 1), number)?;
    let operands = case.blocks[block].instructions[index].operands.iter().map(|p| p.operand);
    if operands.filter(|o| o.kind() == OperandKind::Def).any(|def| case.is_read(def.vreg())) {
        return Some(false);
    }
    case.blocks[block].instructions.remove(index);
    Some(true)
}

fn drop_operand(case: &mut Case, number: usize) -> Option<bool> {
    let (inst, index) = locate(case.instructions().map(|i| i.operands.len()), number)?;
    let operand = case.instructions().nth(inst)?.operands[index].operand;
    if operand.kind() == OperandKind::Def && case.is_read(operand.vreg()) {
        return Some(false);
    }
    let instruction = case.instructions().nth(inst)?;
    let kept: Vec<_> = (0..instruction.operands.len()).filter(|&other| other != index).collect();
    instruction.rearrange(&kept);
    Some(true)
}

fn drop_parameter(case: &mut Case, number: usize) -> Option<bool> {
    let (block, index) = locate(case.blocks.iter().map(|block| block.parameters.len()), number)?;
    let mut smaller = case.clone();
    let parameter = smaller.blocks[block].parameters.remove(index);
    for edge in smaller.blocks.iter_mut().flat_map(|b| &mut b.edges).filter(|e| e.target == block) {
        edge.arguments.remove(index);
    }
    let can_go = !smaller.is_read(parameter);
    if can_go {
        *case = smaller;
    }
    Some(can_go)
}

fn drop_clobbers(case: &mut Case, number: usize) -> Option<bool> {
    Some(std::mem::take(&mut case.instructions().nth(number)?.clobbers) != PRegSet::empty())
}

/// Appends to a block its only successor, if that has no parameters and no other predecessor.
fn merge_blocks(case: &mut Case, block: usize) -> Option<bool> {
    let [ref edge] = case.blocks.get(block)?.edges[..] else { return Some(false) };
    let next = edge.target;
    let is_private = graph::predecessors(&case.graph())[next].len() == 1;
    if !is_private || next == case.entry || next == block || !edge.arguments.is_empty() {
        return Some(false);
    }
    let tail = std::mem::take(&mut case.blocks[next]);
    case.blocks[block].instructions.extend(tail.instructions);
    case.blocks[block].edges = tail.edges;
    case.reorder(&(0..case.blocks.len()).filter(|&other| other != next).collect::<Vec<_>>());
    Some(true)
}

/// Clears one flag, or puts the blocks in their natural order.
fn normalize(case: &mut Case, number: usize) -> Option<bool> {
    match number {
        0 => {
            let order = graph::reachable(&case.graph(), case.entry);
            let changes = !order.iter().copied().eq(0..case.blocks.len());
            case.reorder(&order);
            Some(changes)
        }
        1 => Some(std::mem::take(&mut case.slots_named_by_last)),
        _ => Some(std::mem::take(&mut case.blocks.get_mut(number - 2)?.cold)),
    }
}
