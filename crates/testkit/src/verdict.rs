//! Judges an allocation by both checkers.

use crate::blocks::{self, CaseBlock, Edge, Flat, Instruction, Planted};
use crate::graph;
use regalloc2::checker::Checker;
use regalloc2::{Block, Function, Inst, Output, ProgPoint, RegallocOptions};
use tessera_regalloc::record::{Listing, Problem};

/// Success, or what went wrong.
pub type Verdict = Result<(), String>;

/// Ion's allocation of `problem`.
pub fn ion(problem: &Problem) -> Result<Output, String> {
    regalloc2::run(problem, problem.env(), &RegallocOptions::default())
        .map_err(|error| format!("Ion: {error}"))
}

/// Judges the listing's allocation by Tessera's checker, debug locations included, and then, unless
/// registers alias, by regalloc2's.
pub fn both_checkers(listing: &Listing) -> Verdict {
    let (bank, problem) = (listing.bank(), listing.problem());
    let allocation = listing.allocation().ok_or("there is no allocation")?;
    let ours = if bank.is_plain() {
        tessera_regalloc::check_debug_locations(problem, problem.env(), allocation.output())
    } else {
        bank.check_debug_locations(problem, listing.classes(), allocation)
    };
    ours.map_err(|error| format!("Tessera's checker: {error}"))?;
    if bank.is_plain() { regalloc2_checker(problem, allocation.output()) } else { Ok(()) }
}

/// Judges a well-formed `output` by regalloc2's checker alone.
///
/// That raises false alarms unless every block but the entry follows one of its predecessors, so
/// it gets the reachable blocks in reverse postorder.
pub fn regalloc2_checker(problem: &Problem, output: &Output) -> Verdict {
    let blocks = (0..problem.num_blocks()).map(|block| copy_block(problem, Block::new(block)));
    let mut blocks: Vec<CaseBlock> = blocks.collect();
    let order = graph::reachable(&blocks::graph_of(&blocks), problem.entry_block().index());
    blocks::reorder(&mut blocks, &order);
    let mut function = Flat::new(&blocks, problem.num_vregs());
    function.repeated_defs = problem.allow_multiple_vreg_defs();
    let mut checker = Checker::new(&function, problem.env());
    checker.prepare(&in_order(problem, output, &order));
    checker.run().map_err(|errors| format!("regalloc2's checker, in flow order: {errors:?}"))
}

/// The part of `output` that concerns the blocks in `order`, renumbered to suit it.
fn in_order(problem: &Problem, output: &Output, order: &[usize]) -> Output {
    let mut moved = Output { num_spillslots: output.num_spillslots, ..Output::default() };
    let instructions =
        order.iter().flat_map(|&block| problem.block_insns(Block::new(block)).iter());
    for (new, old) in instructions.enumerate() {
        moved.inst_alloc_offsets.push(moved.allocs.len() as u32);
        moved.allocs.extend(output.inst_allocs(old));
        let first = output.edits.partition_point(|(point, _)| point.inst() < old);
        let edits = output.edits[first..].iter().take_while(|(point, _)| point.inst() == old);
        let renumber = |point: &ProgPoint| ProgPoint::new(Inst::new(new), point.pos());
        moved.edits.extend(edits.map(|(point, edit)| (renumber(point), edit.clone())));
    }
    moved
}

fn copy_block(problem: &Problem, block: Block) -> CaseBlock {
    let range = problem.block_insns(block);
    let instructions = range.iter().map(|inst| {
        let operands = problem.inst_operands(inst).iter();
        let operands = operands.map(|&operand| Planted { operand, place: None }).collect();
        Instruction { operands, clobbers: problem.inst_clobbers(inst) }
    });
    let edges = problem.block_succs(block).iter().enumerate().map(|(edge, target)| Edge {
        target: target.index(),
        arguments: problem.branch_blockparams(block, range.last(), edge).to_vec(),
    });
    CaseBlock {
        parameters: problem.block_params(block).to_vec(),
        instructions: instructions.collect(),
        edges: edges.collect(),
        cold: problem.is_block_cold(block),
    }
}
