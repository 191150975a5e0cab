//! Chooses the board that a block begins with.
//!
//! A block with one predecessor goes on with that one's board. A join waits for all its forward
//! edges, and starts from the board of the most frequent. It keeps the values that at least half
//! its entrances have in a register, so that a rare call on one path leaves the others as they are.
//! `loops` then has a say in a loop's header.

use super::board::{Board, Entry};
use super::flow::{BlockId, EdgeId, Flow};
use super::liveness::Liveness;
use super::loops::Header;
use super::registers::{ByRegister, Register};
use crate::index::{Run, Table, Value, define_index};
use alloc::vec::Vec;

/// Frequencies within this factor count as equal.
const ROUNDING: f32 = 1.01;

define_index! {
    /// An entry of a board that is kept.
    EntryId(u32)
}

/// The boards at the borders of blocks.
#[derive(Default)]
pub(super) struct Boards {
    entries: Table<EntryId, Entry>,
    /// For the blocks that have their own.
    at_start: Table<BlockId, Run<EntryId>>,
    at_end: Table<BlockId, Run<EntryId>>,
    /// The edges whose two ends may have different boards.
    pub unresolved: Vec<EdgeId>,
    /// The one that the scan's board is equal to, if any.
    current: Option<Run<EntryId>>,
}

impl Boards {
    pub fn reset(&mut self, flow: &Flow) {
        self.entries.clear();
        self.at_start.reset(flow.blocks.len(), Run::default());
        self.at_end.reset(flow.blocks.len(), Run::default());
        self.unresolved.clear();
        self.current = None;
    }

    pub fn at_start(&self, block: BlockId) -> &[Entry] {
        &self.entries[self.at_start[block]]
    }

    pub fn at_end(&self, block: BlockId) -> &[Entry] {
        &self.entries[self.at_end[block]]
    }

    /// The block ends with the board of its only predecessor.
    pub fn pass_through(&mut self, flow: &Flow, block: BlockId) {
        let (_, edge) = flow.incoming(block).next().expect("it is not the entry");
        self.at_end[block] = self.at_end[edge.source];
    }

    /// Keeps the board, unless no block will ask for it.
    pub fn leave(&mut self, id: BlockId, flow: &Flow, board: &Board) {
        self.current = (!flow.blocks[id].successors.is_empty()).then(|| self.keep(board));
        self.at_end[id] = self.current.unwrap_or_default();
    }

    fn keep(&mut self, board: &Board) -> Run<EntryId> {
        let start = self.entries.end();
        board.entries().for_each(|entry| _ = self.entries.push(entry));
        Run::new(start, self.entries.end())
    }

    fn resume_after(&mut self, block: BlockId, board: &mut Board) {
        if self.current.take() != Some(self.at_end[block]) {
            board.restore(self.at_end(block));
        }
    }
}

#[derive(Default)]
pub(super) struct Joins {
    /// By register, how often the other entrances bring its value. Between joins it is zero.
    presence: ByRegister<f32>,
    /// Each parameter, with the register in which the most frequent edge brings its argument.
    parameters: Vec<(Value, Register)>,
    header: Header,
}

impl Joins {
    pub fn enter(
        &mut self,
        id: BlockId,
        flow: &Flow,
        liveness: &Liveness,
        boards: &mut Boards,
        board: &mut Board,
    ) {
        let frequency = |source: BlockId| flow.blocks[source].frequency;
        let entrances = flow.entrances(id).map(|(id, edge)| (id, edge.source));
        // Of two that are as frequent, the earlier often skips the other. It has a block only to
        // split the edge, which costs nothing as long as it gets no move.
        let hotter = |later: (EdgeId, _), earlier: (EdgeId, _)| {
            if frequency(earlier.1) * ROUNDING >= frequency(later.1) { earlier } else { later }
        };
        let Some((edge, source)) = entrances.reduce(hotter) else { return };
        boards.resume_after(source, board);
        if !liveness.has_own_board(flow, id) {
            return board.keep_live_in(liveness, id);
        }
        self.parameters.clear();
        for argument in liveness.arguments(edge) {
            if board.values[argument.parameter].is_used() {
                let register = board.register_of(argument.value).unwrap_or(Register::NONE);
                self.parameters.push((argument.parameter, register));
            }
        }
        board.keep_live_in(liveness, id);
        let mut is_changed = self.intersect(id, source, flow, boards, board);
        self.place_parameters(board);
        if flow.blocks[id].is_header() {
            self.header.adapt(id, flow, liveness, board);
            is_changed = true;
        }
        for &(parameter, brought) in &self.parameters {
            let register = board.register_of(parameter);
            board.values[parameter].first_register = register.unwrap_or(Register::NONE);
            is_changed |= register != Some(brought);
        }
        let incoming = flow.incoming(id).map(|(id, _)| id);
        boards.unresolved.extend(incoming.filter(|&other| is_changed || other != edge));
        boards.at_start[id] = boards.keep(board);
    }

    /// Drops the values that too few entrances bring, and returns whether there are any. The board
    /// is that of `source`.
    fn intersect(
        &mut self,
        id: BlockId,
        source: BlockId,
        flow: &Flow,
        boards: &Boards,
        board: &mut Board,
    ) -> bool {
        let own = flow.blocks[source].frequency;
        let mut total = own;
        for (_, edge) in flow.entrances(id).filter(|(_, edge)| edge.source != source) {
            let frequency = flow.blocks[edge.source].frequency;
            total += frequency;
            for entry in boards.at_end(edge.source) {
                if let Some(register) = board.register_of(entry.value) {
                    self.presence[register] += frequency;
                    board.entry(register).is_dirty |= entry.is_dirty;
                }
            }
        }
        let before = board.occupied;
        for register in before.iter() {
            let presence = own + core::mem::take(&mut self.presence[register]);
            board.occupied.set(register, presence * ROUNDING >= total / 2.0);
        }
        board.occupied != before
    }

    /// Each takes the register of its argument if that is free, and else any that is.
    fn place_parameters(&mut self, board: &mut Board) {
        for &(parameter, register) in &self.parameters {
            if register.is_some() && !board.occupied.contains(register) {
                board.put(parameter, register, true);
            }
        }
        for &(parameter, register) in &self.parameters {
            let free = board.free(board.values[parameter].file());
            if free != 0 && register.is_some() && board.register_of(parameter).is_none() {
                board.put(parameter, board.choose(parameter, free), true);
            }
        }
    }
}
