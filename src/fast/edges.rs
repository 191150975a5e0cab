//! Gives each edge the stores and the parallel copy that lead from one board to the next.
//!
//! They go before the jump, or at the head of a target with only one predecessor.

use super::board::Board;
use super::edits::Place;
use super::flow::{EdgeId, Flow, Point};
use super::joins::Boards;
use super::liveness::{Argument, Liveness};
use super::registers::RegisterSet;

pub(super) fn resolve(flow: &Flow, liveness: &Liveness, boards: &mut Boards, board: &mut Board) {
    // In the order of the code, so that the edits come out nearly sorted.
    boards.unresolved.sort_unstable();
    for &id in &boards.unresolved {
        let edge = flow.edges[id];
        let (source, target) = (&flow.blocks[edge.source], &flow.blocks[edge.target]);
        board.is_entering = target.predecessors == 1;
        (board.now, board.frequency) = match board.is_entering {
            true => (Point::at(target.first), target.frequency),
            false => (Point::at(source.last), source.frequency),
        };
        board.restore(boards.at_end(edge.source));
        resolve_edge(id, flow, liveness, boards, board);
    }
}

/// The board is that of the edge's source.
fn resolve_edge(id: EdgeId, flow: &Flow, liveness: &Liveness, boards: &Boards, board: &mut Board) {
    let target = flow.edges[id].target;
    let live_in = &liveness.blocks[target].live_in;
    // The values that stay dirty need no store.
    let (mut busy, mut stays_dirty) = (board.occupied, RegisterSet::default());
    for entry in boards.at_start(target) {
        busy.insert(entry.register);
        if board.values[entry.value].definition == live_in.point {
            continue;
        }
        let source = board.source(entry.value);
        board.edits.copy.add(source, Place::Register(entry.register), entry.register.file());
        if let Place::Register(register) = source {
            stays_dirty.set(register, entry.is_dirty);
        }
    }
    for entry in boards.at_end(flow.edges[id].source) {
        if entry.is_dirty
            && !stays_dirty.contains(entry.register)
            && liveness.contains(live_in, &board.values, entry.value)
        {
            board.clean(entry.register);
        }
    }
    liveness.arguments(id).iter().for_each(|argument| pass(argument, board));
    board.emit_copy(busy);
}

fn pass(&Argument { value, parameter, .. }: &Argument, board: &mut Board) {
    let info = board.values[parameter];
    let destination = if info.first_register.is_some() {
        Place::Register(info.first_register)
    } else if !info.is_used() {
        return;
    } else if info.slot == board.values[value].slot {
        board.slot(parameter);
        return board.register_of(value).into_iter().for_each(|register| board.clean(register));
    } else {
        Place::Slot(board.needed_slot(parameter))
    };
    let source = board.source(value);
    board.edits.copy.add(source, destination, info.file());
}
