//! Which units of one file the plan has given away at each position.

use crate::index::Run;
use crate::machine::Units;
use crate::pipeline::problem::{BlockId, Problem};
use crate::pipeline::spill::Position;
use alloc::vec::Vec;

/// Positions are kept in chunks, so that a long range takes a step for each chunk.
const CHUNK: usize = 16;
/// Positions within which a register counts as taken soon.
const LOOKAHEAD: usize = 64;

#[derive(Clone, Copy, Default)]
struct Chunk {
    /// Taken at each position, besides what is taken throughout.
    positions: [Units; CHUNK],
    throughout: Units,
    anywhere: Units,
}

#[derive(Default)]
pub(super) struct Occupancy {
    chunks: Vec<Chunk>,
}

impl Occupancy {
    /// Leaves only fixed operands and clobbers.
    pub fn reset(&mut self, problem: &Problem, file: u8) {
        let end = Position::end(problem, BlockId::new(problem.blocks.len() - 1));
        self.chunks.clear();
        self.chunks.resize(end.index() / CHUNK + 1, Chunk::default());
        let mut block = BlockId::new(0);
        for reserved in problem.reserved.iter() {
            while problem.blocks[block].insts.end <= reserved.inst {
                block = block.next();
            }
            let early = Position::of(block, reserved.inst.early());
            self.take_at(early, reserved.early[usize::from(file)]);
            self.take_at(early.next(), reserved.late[usize::from(file)]);
        }
    }

    #[inline]
    pub fn taken(&self, range: Run<Position>) -> Units {
        let (mut position, end, mut taken) = (range.start.index(), range.end.index(), 0);
        while position < end {
            let (chunk, first) = (&self.chunks[position / CHUNK], position % CHUNK);
            let count = (end - position).min(CHUNK - first);
            taken |= match count {
                CHUNK => chunk.anywhere,
                _ => chunk.positions[first..][..count]
                    .iter()
                    .fold(chunk.throughout, |all, one| all | one),
            };
            position += count;
        }
        taken
    }

    #[inline]
    pub fn take(&mut self, range: Run<Position>, units: Units) {
        let (mut position, end) = (range.start.index(), range.end.index());
        while position < end {
            let (chunk, first) = (&mut self.chunks[position / CHUNK], position % CHUNK);
            let count = (end - position).min(CHUNK - first);
            chunk.anywhere |= units;
            match count {
                CHUNK => chunk.throughout |= units,
                _ => chunk.positions[first..][..count].iter_mut().for_each(|taken| *taken |= units),
            }
            position += count;
        }
    }

    #[inline]
    pub fn take_at(&mut self, position: Position, units: Units) {
        let chunk = &mut self.chunks[position.index() / CHUNK];
        chunk.positions[position.index() % CHUNK] |= units;
        chunk.anywhere |= units;
    }

    /// Those of `units` that are taken soonest from a position on, or all if none is taken soon.
    pub fn taken_soonest(&self, from: Position, units: Units) -> Units {
        let end = (from.index() + LOOKAHEAD).min(self.chunks.len() * CHUNK);
        let taken = |position: usize| {
            let chunk = &self.chunks[position / CHUNK];
            (chunk.positions[position % CHUNK] | chunk.throughout) & units
        };
        (from.index()..end).map(taken).find(|&taken| taken != 0).unwrap_or(units)
    }

    /// Undoes `take_at`.
    pub fn release_at(&mut self, position: Position, units: Units) {
        let chunk = &mut self.chunks[position.index() / CHUNK];
        chunk.positions[position.index() % CHUNK] &= !units;
        chunk.anywhere = chunk.positions.iter().fold(chunk.throughout, |all, one| all | one);
    }
}
