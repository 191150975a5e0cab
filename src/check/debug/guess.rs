//! Guesses which value a claim's place holds, by running the code along one path to each block.

use super::claims::Claim;
use super::probes::point_after;
use crate::check::flow::Flow;
use crate::check::program::{Action, Program, Step};
use crate::check::sets::{EMPTY, NOTHING, Sets};
use crate::check::subject::Subject;
use alloc::vec;
use alloc::vec::Vec;
use regalloc2::{Block, ProgPoint};

/// By claim, the number of a value. `flow` is the proof of the code.
pub(super) fn guess(
    subject: &Subject,
    program: &Program,
    flow: &mut Flow,
    claims: &[Claim],
) -> Vec<Option<usize>> {
    let mut starts: Vec<_> =
        claims.iter().enumerate().map(|(index, claim)| (claim.from, index)).collect();
    starts.sort_unstable();
    // Here a set says what each place holds, and not what is demanded of it.
    let mut contents = Sets::default();
    contents.reset(program.places.end(), 0);
    let mut at_end = vec![None; program.blocks.len()];
    let mut guesses = vec![None; claims.len()];
    for &block in program.graph.postorder.iter().rev() {
        let before = program.graph.edges_into(block).find_map(|edge| at_end[edge.source.index()]);
        contents.open(before.unwrap_or(EMPTY));
        name_parameters(program, flow, block, &mut contents);
        let range = subject.function.block_insns(block);
        let first = starts.partition_point(|start| start.0 < ProgPoint::before(range.first()));
        let mut steps = program.steps_of(block).iter().peekable();
        for &(point, index) in
            starts[first..].iter().take_while(|start| start.0.inst() <= range.last())
        {
            while let Some(step) = steps.next_if(|step| point_after(subject, step) <= point) {
                execute(step, &mut contents);
            }
            let token = contents.get(contents.draft(), claims[index].place);
            guesses[index] = (token != NOTHING).then(|| program.places.split(token).0);
        }
        steps.for_each(|step| execute(step, &mut contents));
        at_end[block.index()] = Some(contents.close());
    }
    guesses
}

/// A place from which the code reads a parameter holds that, and no longer just its argument.
fn name_parameters(program: &Program, flow: &mut Flow, block: Block, contents: &mut Sets) {
    flow.sets.open(flow.at_end[block.index()]);
    assert!(flow.undo(program, program.steps_of(block)).is_ok(), "it has been proved");
    flow.parameters.find(program, &flow.sets, block);
    for passed in &flow.parameters.passed {
        contents.replace(passed.place, passed.token);
    }
}

fn execute(step: &Step, contents: &mut Sets) {
    let token = match step.action {
        Action::Clobber => return,
        Action::Move => contents.get(contents.draft(), step.what),
        // A read too shows what its place holds.
        Action::Read | Action::Write => step.what,
    };
    contents.replace(step.place, token);
}
