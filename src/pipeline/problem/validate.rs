//! Rejects problems whose machine or control flow breaks the contract.

use super::outline::Outline;
use super::{Block, BlockId, Edge, EdgeId, Problem, Value, ValueInfo};
use crate::Error;
use crate::machine::{Machine, members, preg};
use regalloc2::{Inst, RegAllocError};

/// A register has one job: to be handed out, to serve moves, or to stand for a place on the stack.
pub(super) fn validate_machine(machine: &Machine) -> Result<(), Error> {
    for (index, file) in machine.files.iter().enumerate() {
        let scratch = file.scratch.map_or(0, |scratch| 1 << scratch);
        let doubled = (file.allocatable & (file.stack | scratch)) | (file.stack & scratch);
        if let Some(unit) = members(doubled).next() {
            let register = preg(index, unit);
            let message = format_args!(
                "{register} is listed as more than one of allocatable, scratch and stack"
            );
            return Err(Error::new(RegAllocError::TooManyLiveRegs, message));
        }
    }
    Ok(())
}

pub(super) fn validate_entry(problem: &Problem) -> Result<(), Error> {
    let entry = &problem.blocks[BlockId::new(0)];
    if !entry.parameters.is_empty() {
        let block = regalloc2::Block::new(entry.original as usize);
        return Err(invalid_block(block, "is the entry, so it cannot have parameters"));
    }
    Ok(())
}

/// Also notes a target that values must enter in memory.
pub(super) fn validate_edge(problem: &mut Problem, id: EdgeId) -> Result<(), Error> {
    let edge = problem.edges[id];
    let (from, to) = (&problem.blocks[edge.from], &problem.blocks[edge.to]);
    let arguments = &problem.arguments[edge.arguments];
    let parameters = &problem.values[to.parameters];
    let matches = |(&argument, parameter): (&Value, &ValueInfo)| {
        problem.values[argument].class == parameter.class
    };
    if arguments.len() != parameters.len() || !arguments.iter().zip(parameters).all(matches) {
        return Err(mismatch(branch_of(problem, &edge), to.original));
    }
    if !edge.host.is_valid() && (to.predecessors.len() != 1 || edge.to.index() == 0) {
        validate_jump(problem, from, to, branch_of(problem, &edge))?;
        let clobbers = problem.insts[from.insts.last()].reserved.is_some();
        problem.blocks[edge.to].enters_in_memory |= clobbers;
    }
    Ok(())
}

/// The client's instruction that passes an edge's arguments.
fn branch_of(problem: &Problem, edge: &Edge) -> Inst {
    let own = problem.original_in(edge.from, problem.blocks[edge.from].insts.last());
    if edge.host.is_valid() { edge.host } else { own }
}

/// The moves of an edge into a join go before the jump, which must therefore be a bare one.
fn validate_jump(problem: &Problem, from: &Block, to: &Block, branch: Inst) -> Result<(), Error> {
    let (source, target) = (from.original, to.original);
    if from.successors.len() > 1 {
        let name = |index| regalloc2::Block::new(index as usize);
        return Err(Error::new(
            RegAllocError::CritEdge(name(source), name(target)),
            format_args!("the edge from block {source} to block {target} is critical; split it"),
        ));
    }
    if !problem.insts[from.insts.last()].operands.is_empty() {
        return Err(Error::new(
            RegAllocError::DisallowedBranchArg(branch),
            format_args!(
                "instruction {} has operands, and jumps to block {target}, \
                 which has several predecessors; split the edge",
                branch.index()
            ),
        ));
    }
    Ok(())
}

/// Orders the blocks as the client's instructions are, which they must partition.
pub(super) fn lay_out(problem: &mut Problem, outline: &mut Outline) -> Result<(), Error> {
    let Problem { blocks, layout, .. } = problem;
    layout.extend(blocks.ids());
    if outline.is_in_order {
        return Ok(());
    }
    outline.jumps.sort_unstable();
    layout.sort_unstable_by_key(|&block| blocks[block].original_start);
    let mut jumps = outline.jumps.iter().peekable();
    let mut skip_jumps = |mut next| {
        while jumps.next_if(|jump| jump.index() == next).is_some() {
            next += 1;
        }
        (next, jumps.len())
    };
    let mut next = skip_jumps(0);
    for (position, &id) in layout.iter().enumerate() {
        let block = &blocks[id];
        let follows = block.original_start as usize == next.0;
        next = skip_jumps(next.0 + block.insts.len());
        if !follows || (position + 1 == layout.len() && next != (problem.original_count, 0)) {
            let name = regalloc2::Block::new(block.original as usize);
            return Err(invalid_block(
                name,
                "overlaps another, or borders instructions of no block",
            ));
        }
    }
    Ok(())
}

pub(super) fn mismatch(branch: Inst, target: u32) -> Error {
    let inst = branch.index();
    Error::new(
        RegAllocError::Branch(branch),
        format_args!(
            "the arguments of instruction {inst} do not match the parameters of block {target}"
        ),
    )
}

pub(super) fn invalid_block(block: regalloc2::Block, fault: &str) -> Error {
    Error::new(RegAllocError::BB(block), format_args!("block {} {fault}", block.index()))
}
