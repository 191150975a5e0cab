//! Runs allocators and checkers, and reports what fails.

use crate::case::{Case, CaseBlock, Edge, Flat, Instruction, Planted};
use crate::target::Target;
use crate::{Dice, graph};
use regalloc2::checker::Checker;
use regalloc2::{Block, Function, Inst, Output, ProgPoint, RegallocOptions};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use tessera_regalloc::record::Problem;

/// Ion's allocation of `problem`.
pub fn ion(problem: &Problem) -> Result<Output, String> {
    regalloc2::run(problem, problem.env(), &RegallocOptions::default())
        .map_err(|error| format!("Ion: {error}"))
}

/// Judges `output` by Tessera's checker and then by regalloc2's.
pub fn both_checkers(problem: &Problem, output: &Output) -> Result<(), String> {
    tessera_regalloc::check(problem, problem.env(), output)
        .map_err(|error| format!("Tessera's checker: {error}"))?;
    let (case, output) = in_flow_order(problem, output);
    let function = Flat::new(&case);
    let mut checker = Checker::new(&function, problem.env());
    checker.prepare(&output);
    checker.run().map_err(|errors| format!("regalloc2's checker, in flow order: {errors:?}"))
}

/// The reachable blocks, in reverse postorder, with their part of `output`. regalloc2's checker
/// raises false alarms unless every block but the entry follows one of its predecessors.
fn in_flow_order(problem: &Problem, output: &Output) -> (Case, Output) {
    let blocks = (0..problem.num_blocks()).map(|block| copy_block(problem, Block::new(block)));
    let mut case = Case {
        target: Target::empty(),
        kinds: vec![0; problem.num_vregs()],
        blocks: blocks.collect(),
        entry: problem.entry_block().index(),
        labels: Vec::new(),
        slots_named_by_last: problem.multi_spillslot_named_by_last_slot(),
        repeated_defs: problem.allow_multiple_vreg_defs(),
    };
    let order = graph::reachable(&case.graph(), case.entry);
    case.reorder(&order);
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
    (case, moved)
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

/// The seeds to test: `count` of them from 0, unless the environment variables
/// `TESSERA_RANDOM_COUNT` and `TESSERA_RANDOM_SEED` give another count or another start.
pub fn seeds(count: u64) -> Range<u64> {
    let setting = |name: &str, default| match std::env::var(name) {
        Ok(text) => text.parse().unwrap_or_else(|_| panic!("{name} is `{text}`, not a number")),
        Err(_) => default,
    };
    let first = setting("TESSERA_RANDOM_SEED", 0);
    first..first.saturating_add(setting("TESSERA_RANDOM_COUNT", count))
}

/// Runs `test` on the case that `generate` makes of each seed, as [`assert_case`] does.
pub fn assert_seeds(
    seeds: Range<u64>,
    generate: impl Fn(&mut Dice) -> Case,
    mut test: impl FnMut(&Case) -> Result<(), String>,
) {
    for seed in seeds {
        let case = generate(&mut Dice::from_seed(seed));
        assert_case(&format!("TESSERA_RANDOM_SEED={seed}"), case, &mut test);
    }
}

/// If `test` fails or panics on `case`, shrinks it and panics with the problem and the failure.
pub fn assert_case(title: &str, case: Case, mut test: impl FnMut(&Case) -> Result<(), String>) {
    let mut failure = |case: &Case| match catch_unwind(AssertUnwindSafe(|| test(case))) {
        Ok(result) => result.err(),
        Err(payload) => {
            let text = payload.downcast_ref::<String>().map(String::as_str);
            let text = text.or(payload.downcast_ref::<&str>().copied());
            Some(format!("panic: {}", text.unwrap_or("no message")))
        }
    };
    let Some(original) = failure(&case) else { return };
    let mut last = original.clone();
    let small = case.shrink(|case| failure(case).map(|message| last = message).is_some());
    let original = original.lines().next().unwrap_or_default();
    panic!("{title} fails: {original}\n\nShrunk to:\n\n{:?}\n{last}", small.problem());
}
