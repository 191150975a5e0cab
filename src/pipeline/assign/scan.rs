//! Walks the instructions and carries out a plan.

use super::{Assignment, Home, Plan, Relocation, Transfer};
use crate::Error;
use crate::index::{Run, Table};
use crate::machine::puzzle::Puzzle;
use crate::machine::puzzle::chains::Nudger;
use crate::machine::{NO_REGISTER, Register, Units, bit};
use crate::pipeline::problem::{BlockId, InstId, Point, Problem};
use crate::pipeline::spill::{Origin, Residence, SegmentId};
use alloc::vec::Vec;

/// The buffers of the walk.
#[derive(Default)]
pub(crate) struct Scan {
    wanted: Table<SegmentId, Register>,
    displaced: Vec<SegmentId>,
    puzzle: Puzzle,
    residents: Vec<SegmentId>,
    nudger: Nudger,
}

/// The walk in progress. `result.exits` says where each segment is now.
pub(super) struct Cursor<'a> {
    pub problem: &'a Problem,
    pub residence: &'a Residence,
    pub result: &'a mut Assignment,
    /// Where the plan has each segment now.
    pub wanted: &'a mut Table<SegmentId, Register>,
    pub is_complete: bool,
    /// Segments that should move before the next instruction.
    pub displaced: &'a mut Vec<SegmentId>,
    /// The registers of the segments that go on, and those segments.
    pub occupied: [Units; 3],
    pub occupants: [[SegmentId; 64]; 3],
    pub puzzle: &'a mut Puzzle,
    /// The segment of each of the puzzle's residents.
    pub residents: &'a mut Vec<SegmentId>,
    pub nudger: &'a mut Nudger,
}

impl Scan {
    pub fn run(
        &mut self,
        problem: &Problem,
        residence: &Residence,
        plan: &Plan,
        result: &mut Assignment,
    ) -> Result<(), Error> {
        result.operands.reset(problem.operands.len(), NO_REGISTER);
        result.entries.reset(residence.segments.len(), NO_REGISTER);
        result.exits.reset(residence.segments.len(), NO_REGISTER);
        result.transfers.clear();
        result.block_transfers.clear();
        result.homes.clear();
        result.cheap = plan.cheap;
        let Self { wanted, displaced, puzzle, residents, nudger } = self;
        wanted.clear();
        wanted.extend_from_slice(&plan.registers);
        let occupants = [[SegmentId::NONE; 64]; 3];
        let mut cursor = Cursor {
            problem,
            residence,
            result,
            wanted,
            is_complete: plan.is_complete,
            displaced,
            occupied: [0; 3],
            occupants,
            puzzle,
            residents,
            nudger,
        };
        let mut relocations = &plan.relocations[..];
        problem.blocks.ids().try_for_each(|block| cursor.walk(block, &mut relocations))
    }
}

impl Cursor<'_> {
    #[inline]
    fn walk(&mut self, block: BlockId, relocations: &mut &[Relocation]) -> Result<(), Error> {
        let start = self.result.transfers.end();
        self.enter(block)?;
        let is_simple = !self.problem.machine.aliased && !self.is_complete;
        for inst in self.problem.blocks[block].insts.iter() {
            while let Some(relocation) =
                relocations.first().filter(|relocation| relocation.inst == inst)
            {
                self.wanted[relocation.segment] = relocation.register;
                self.displaced.push(relocation.segment);
                *relocations = &relocations[1..];
            }
            if !(is_simple && self.follow(inst)) {
                self.displaced.clear();
                self.repair(inst)?;
            }
        }
        self.result.block_transfers.push(Run::new(start, self.result.transfers.end()));
        Ok(())
    }

    #[inline]
    fn enter(&mut self, block: BlockId) -> Result<(), Error> {
        self.occupied = [0; 3];
        self.displaced.clear();
        let entries = self.residence.entries[block];
        let segments = || {
            entries
                .iter()
                .zip(&self.residence.segments[entries])
                .filter(|pair| pair.1.origin == Origin::Entry)
        };
        let (mut taken, mut is_planned) = ([0; 3], !self.problem.machine.aliased);
        for (id, segment) in segments() {
            let (register, taken) = (self.wanted[id], &mut taken[usize::from(segment.file)]);
            is_planned &= register != NO_REGISTER && *taken & bit(register) == 0;
            *taken |= bit(register);
            self.result.entries[id] = register;
        }
        if !is_planned {
            self.repair_entry(block)?;
        }
        let first = self.problem.blocks[block].insts.start;
        for (id, segment) in segments() {
            let register = self.result.entries[id];
            self.place(id, register, first.early());
            if segment.stores {
                self.transfer(first, id, register, NO_REGISTER);
            }
            if segment.until > first {
                self.occupy(id, segment.file, register);
            }
        }
        Ok(())
    }

    /// Notes that a segment is in `register` from `point` on.
    #[inline]
    pub fn place(&mut self, segment: SegmentId, register: Register, from: Point) {
        self.result.exits[segment] = register;
        if !self.problem.labels.is_empty() {
            self.result.homes.push(Home { segment, from, register });
        }
    }

    #[inline]
    pub fn occupy(&mut self, segment: SegmentId, file: u8, register: Register) {
        self.occupied[usize::from(file)] |= bit(register);
        self.occupants[usize::from(file)][usize::from(register & 63)] = segment;
    }

    /// Adds a copy that happens on its own.
    #[inline]
    pub fn transfer(&mut self, inst: InstId, segment: SegmentId, from: Register, to: Register) {
        let value = self.residence.segments[segment].value;
        self.result.transfers.push(Transfer {
            inst,
            value,
            from,
            to,
            is_parallel: false,
            kept: Units::MAX,
        });
    }

    /// Makes the transfers from `start` on happen at once.
    #[inline]
    pub fn join_transfers(&mut self, start: usize, kept: Units) {
        let transfers = &mut (**self.result.transfers)[start..];
        transfers
            .iter_mut()
            .for_each(|transfer| (transfer.is_parallel, transfer.kept) = (true, kept));
        if let Some(last) = transfers.last_mut() {
            last.is_parallel = false;
        }
    }

    /// Begins the segment of a result, once all the transfers before its instruction are out.
    #[inline]
    pub fn define(&mut self, inst: InstId, id: SegmentId, register: Register) {
        let segment = &self.residence.segments[id];
        self.place(id, register, inst.late());
        if segment.stores {
            self.transfer(inst.next(), id, register, NO_REGISTER);
        }
        if segment.outlasts(inst) {
            self.occupy(id, segment.file, register);
            if self.wanted[id] != register && segment.needs_register() {
                self.displaced.push(id);
            }
        }
    }
}
