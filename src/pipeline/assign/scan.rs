//! Walks the instructions and carries out a plan.

use super::{Assignment, Home, Plan, Relocation, Transfer};
use crate::Error;
use crate::index::{Run, Table};
use crate::machine::puzzle::Puzzle;
use crate::machine::puzzle::chains::Nudger;
use crate::machine::{NO_REGISTER, Register, Units, bit};
use crate::pipeline::problem::{BlockId, InstId, Point, Problem};
use crate::pipeline::spill::{Origin, Residence, StayId};
use alloc::vec::Vec;

/// The buffers of the walk.
#[derive(Default)]
pub(crate) struct Scan {
    wanted: Table<StayId, Register>,
    displaced: Vec<StayId>,
    puzzle: Puzzle,
    residents: Vec<StayId>,
    nudger: Nudger,
}

/// The walk in progress. `result.exits` says where each stay is now.
pub(super) struct Cursor<'a> {
    pub problem: &'a Problem,
    pub residence: &'a Residence,
    pub result: &'a mut Assignment,
    /// Where the plan has each stay now.
    pub wanted: &'a mut Table<StayId, Register>,
    pub is_complete: bool,
    /// Stays that should move before the next instruction.
    pub displaced: &'a mut Vec<StayId>,
    /// The registers of the stays that go on, and those stays.
    pub occupied: [Units; 3],
    pub occupants: [[StayId; 64]; 3],
    pub puzzle: &'a mut Puzzle,
    /// The stay of each of the puzzle's residents.
    pub residents: &'a mut Vec<StayId>,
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
        result.entries.reset(residence.stays.len(), NO_REGISTER);
        result.exits.reset(residence.stays.len(), NO_REGISTER);
        result.transfers.clear();
        result.block_transfers.clear();
        result.homes.clear();
        result.cheap = plan.cheap;
        let Self { wanted, displaced, puzzle, residents, nudger } = self;
        wanted.clear();
        wanted.extend_from_slice(&plan.registers);
        let occupants = [[StayId::NONE; 64]; 3];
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
                self.wanted[relocation.stay] = relocation.register;
                self.displaced.push(relocation.stay);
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
        let stays = || {
            entries
                .iter()
                .zip(&self.residence.stays[entries])
                .filter(|pair| pair.1.origin == Origin::Entry)
        };
        let (mut taken, mut is_planned) = ([0; 3], !self.problem.machine.aliased);
        for (id, stay) in stays() {
            let (register, taken) = (self.wanted[id], &mut taken[usize::from(stay.file)]);
            is_planned &= register != NO_REGISTER && *taken & bit(register) == 0;
            *taken |= bit(register);
            self.result.entries[id] = register;
        }
        if !is_planned {
            self.repair_entry(block)?;
        }
        let first = self.problem.blocks[block].insts.start;
        for (id, stay) in stays() {
            let register = self.result.entries[id];
            self.place(id, register, first.early());
            if stay.stores {
                self.transfer(first, id, register, NO_REGISTER);
            }
            if stay.until > first {
                self.occupy(id, stay.file, register);
            }
        }
        Ok(())
    }

    /// Notes that a stay is in `register` from `point` on.
    #[inline]
    pub fn place(&mut self, stay: StayId, register: Register, from: Point) {
        self.result.exits[stay] = register;
        if !self.problem.labels.is_empty() {
            self.result.homes.push(Home { stay, from, register });
        }
    }

    #[inline]
    pub fn occupy(&mut self, stay: StayId, file: u8, register: Register) {
        self.occupied[usize::from(file)] |= bit(register);
        self.occupants[usize::from(file)][usize::from(register & 63)] = stay;
    }

    /// Adds a copy that happens on its own.
    #[inline]
    pub fn transfer(&mut self, inst: InstId, stay: StayId, from: Register, to: Register) {
        let value = self.residence.stays[stay].value;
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

    /// Begins the stay of a result, once all the transfers before its instruction are out.
    #[inline]
    pub fn define(&mut self, inst: InstId, id: StayId, register: Register) {
        let stay = &self.residence.stays[id];
        self.place(id, register, inst.late());
        if stay.stores {
            self.transfer(inst.next(), id, register, NO_REGISTER);
        }
        if stay.outlasts(inst) {
            self.occupy(id, stay.file, register);
            if self.wanted[id] != register && stay.needs_register() {
                self.displaced.push(id);
            }
        }
    }
}
