//! Numbers the places of a machine, and the tokens that they hold.
//!
//! On a `MachineEnv` a *place* is a register or a spill slot, and a *token* is a value. Where
//! registers alias, each of those is a run of `parts`.

use super::parts::Cut;
use super::subject::{Location, REGISTERS, Subject};
use crate::index::Table;
use crate::machine::ClassId;
use alloc::vec::Vec;
use regalloc2::{PReg, VReg};

/// Registers come first, then any phantoms, and then cells.
pub(super) type Place = u32;

/// One part of a value. It is never zero, and is below `TOKEN_LIMIT`.
pub(super) type Token = u32;

pub(super) const TOKEN_LIMIT: u32 = 1 << 31;

/// Spill slots as one shape of store and load sees them. A store of one shape destroys the cells of
/// other shapes that overlap it, so a slot keeps its meaning only if it is read as it was written.
#[derive(Clone, Copy)]
struct Cell {
    shape: ClassId,
    first_slot: u32,
}

#[derive(Default)]
pub(super) struct Places {
    pub cut: Cut,
    first_cell: Place,
    /// In the order in which the allocation names them.
    cells: Vec<Cell>,
    /// By shape and first slot, the first place of each cell, or zero.
    cell_places: Table<ClassId, Vec<Place>>,
    /// By shape that has any cell, how many slots one takes.
    slot_sizes: Table<ClassId, u32>,
    /// Whether the cells have more than one shape.
    is_mixed: bool,
}

impl Places {
    /// Returns false if the subject has too many places or tokens to number.
    pub fn reset(&mut self, subject: &Subject) -> bool {
        if self.cut.classes != subject.machine.classes {
            self.cut = Cut::new(&subject.machine.classes);
            self.cell_places.resize_with(self.cut.classes.len(), Vec::new);
            self.slot_sizes.reset(self.cut.classes.len(), 1);
        }
        self.cells.clear();
        self.cell_places.iter_mut().for_each(Vec::clear);
        self.is_mixed = false;
        let (values, output) = (subject.function.num_vregs(), subject.output);
        let phantoms = if subject.recomputed.is_empty() { 0 } else { values as u32 };
        self.first_cell = self.end_of_registers().wrapping_add(phantoms << self.cut.value_bits);
        let counts = [REGISTERS, values, output.allocs.len(), 2 * output.edits.len()];
        let most = counts.iter().map(|&count| count as u64).sum::<u64>();
        most + (output.debug_locations.len() as u64) < u64::from(TOKEN_LIMIT >> self.cut.value_bits)
    }

    /// The first token of a value.
    #[inline]
    pub fn token(&self, value: VReg) -> Token {
        (value.vreg() as u32 + 1) << self.cut.value_bits
    }

    /// The number of a token's value, and which part of it the token is.
    #[inline]
    pub fn split(&self, token: Token) -> (usize, u32) {
        ((token >> self.cut.value_bits) as usize - 1, token & ((1 << self.cut.value_bits) - 1))
    }

    /// Whether a token stands for the rest of its value.
    pub fn is_rest(&self, token: Token) -> bool {
        !token.is_multiple_of(1 << self.cut.unit_bits)
    }

    /// The first place of a location that holds a value of `class`. A slot is named by its first.
    #[inline(always)]
    pub fn place(&mut self, subject: &Subject, location: Location, class: ClassId) -> Place {
        match location {
            Location::Register(register) => register << self.cut.unit_bits,
            Location::Slot(slot) => self.cell(subject, self.cut.parts[class].shape, slot),
        }
    }

    fn cell(&mut self, subject: &Subject, shape: ClassId, first_slot: u32) -> Place {
        let (end, known) = (self.end(), &mut self.cell_places[shape]);
        if known.len() <= first_slot as usize {
            known.resize(first_slot as usize + 1, 0);
        }
        if known[first_slot as usize] == 0 {
            known[first_slot as usize] = end;
            self.slot_sizes[shape] = subject.slot_size(shape);
            self.cells.push(Cell { shape, first_slot });
            self.is_mixed |= shape != self.cells[0].shape;
        }
        known[first_slot as usize]
    }

    /// A rematerialisation reads the *phantom* of its value: a place that only the def writes.
    pub fn phantom(&self, token: Token) -> Place {
        self.end_of_registers() + token - (1 << self.cut.value_bits)
    }

    pub fn end_of_registers(&self) -> Place {
        (REGISTERS as Place) << self.cut.unit_bits
    }

    /// All places so far are below this.
    pub fn end(&self) -> Place {
        self.first_cell + ((self.cells.len() as u32) << self.cut.value_bits)
    }

    /// The unit that a place of a register lies in.
    #[inline]
    pub fn unit(&self, place: Place) -> PReg {
        PReg::from_index((place >> self.cut.unit_bits) as usize)
    }

    /// The shape and the first slot of the cell that a place lies in, if it does.
    pub fn slot(&self, place: Place) -> Option<(ClassId, u32)> {
        let cell =
            self.cells[(place.checked_sub(self.first_cell)? >> self.cut.value_bits) as usize];
        Some((cell.shape, cell.first_slot))
    }

    /// Whether a write to `place` may destroy other places.
    #[inline]
    pub fn may_overlap(&self, place: Place) -> bool {
        place >= self.first_cell && self.is_mixed
    }

    /// The other places that a write to `place` destroys. Cells of one shape are aligned to their
    /// size, and so never overlap.
    pub fn overlapping(&self, place: Place) -> impl Iterator<Item = Place> {
        self.slot(place).into_iter().flat_map(move |(own, first)| {
            let end = (first + self.slot_sizes[own]) as usize;
            self.cut.classes.ids().filter(move |&shape| shape != own).flat_map(move |shape| {
                let earliest = first.saturating_sub(self.slot_sizes[shape] - 1) as usize;
                let cells = self.cell_places[shape].iter().take(end).skip(earliest);
                let count = self.cut.parts[shape].all.len() as u32;
                cells.filter(|&&cell| cell != 0).flat_map(move |&cell| cell..cell + count)
            })
        })
    }
}
