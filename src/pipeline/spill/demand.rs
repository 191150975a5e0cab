//! What one instruction asks of one file, as members of the register set that can be counted.
//!
//! An instruction reads in its early half and writes in its late half. Fixed operands and clobbers
//! reserve registers in either. Any other piece can take any register that is left, so three counts
//! tell whether all fit: of the pieces in both halves, in the late one, and in the early one.

use super::register_set::Members;
use crate::machine::Units;
use crate::pipeline::problem::{Constraint, Operand, Role};

#[derive(Clone, Copy, Default)]
pub(crate) struct Demand {
    /// Members whose values are in registers after the instruction.
    pub staying: Members,
    /// Members whose values some operand reads from a register, whatever is evicted.
    pub required: Members,
    /// Members that an operand must read from any one register, in the early or the late half.
    early: Members,
    late: Members,
    /// The same for operands that could read the slot instead.
    optional_early: Members,
    optional_late: Members,
    /// Members whose values a fixed or overwritten operand holds in the early half anyway.
    held_early: Members,
    /// Of those, the ones whose fixed register is theirs in the late half too.
    held_late: Members,
    /// And the ones whose fixed register nothing claims in the late half, so that they can stay in it.
    spared: Members,
    /// Definitions that are free to take any register: throughout, or only late.
    long_defs: u32,
    late_defs: u32,
    pub has_optional_defs: bool,
}

/// How many registers of a file are unreserved in the early half, the late half, and both.
#[derive(Clone, Copy)]
pub(crate) struct Room {
    pub early: u32,
    pub late: u32,
    pub both: u32,
    /// `both`, less the callee-saved registers that are not worth having.
    pub affordable: u32,
}

impl Demand {
    pub fn new(staying: Members) -> Self {
        Self { staying, ..Self::default() }
    }

    /// Returns whether the definition is surely in a register.
    pub fn add_def(&mut self, def: &Operand) -> bool {
        match def.constraint {
            Constraint::Stack => return false,
            Constraint::Any => {
                self.has_optional_defs = true;
                return false;
            }
            Constraint::Fixed(_) => {}
            Constraint::Tied(_) => self.long_defs += 1,
            _ => self.add_free_def(def),
        }
        true
    }

    pub fn add_free_def(&mut self, def: &Operand) {
        *if def.role == Role::EarlyDef { &mut self.long_defs } else { &mut self.late_defs } += 1;
    }

    /// Returns whether the use is in a register, unless its value is evicted.
    pub fn add_use(
        &mut self,
        operand: &Operand,
        member: Members,
        allocatable: Units,
        reserved_late: Units,
    ) -> bool {
        let is_late = operand.role == Role::LateUse;
        match operand.constraint {
            Constraint::Stack => return false,
            Constraint::Any => {
                *if is_late { &mut self.optional_late } else { &mut self.optional_early } |= member;
                return true;
            }
            Constraint::Fixed(register) if allocatable >> register & 1 == 0 => {}
            Constraint::Fixed(register) => {
                self.held_early |= member;
                if is_late {
                    self.held_late |= member;
                } else if reserved_late >> register & 1 == 0 {
                    self.spared |= member;
                }
            }
            Constraint::Overwritten(_) => self.held_early |= member,
            _ if is_late => self.late |= member,
            _ => self.early |= member,
        }
        self.required |= member;
        true
    }

    pub fn has_free_defs(&self) -> bool {
        self.long_defs + self.late_defs > 0 || self.has_optional_defs
    }

    /// Members that some operand would read from a register, if they are not evicted.
    pub fn optional(&self) -> Members {
        self.optional_early | self.optional_late
    }

    pub fn evictable(&self) -> Members {
        self.staying | self.optional()
    }

    pub fn evict(&mut self, members: Members) {
        self.staying &= !members;
        self.optional_early &= !members;
        self.optional_late &= !members;
    }

    /// Counts pieces, which is exact without limits or aliasing. If they do not fit, returns the
    /// members whose eviction would help, and how many must go at least.
    pub fn excess(&self, room: Room) -> Option<(Members, u32)> {
        let lasting = (self.staying | self.late | self.optional_late) & !self.held_late;
        let throughout = lasting & !self.spared;
        // What needs both halves must fit in the registers that are free in both.
        let long = throughout.count_ones() + self.long_defs;
        if long > room.both {
            return Some((throughout & !self.late, long - room.both));
        }
        // Then each half must hold that, and what needs only this half.
        let late = long + (lasting & self.spared).count_ones() + self.late_defs;
        if late > room.late {
            return Some((lasting & !self.late, late - room.late));
        }
        let early_only = (self.early | self.optional_early) & !throughout & !self.held_early;
        let early = long + early_only.count_ones();
        if early > room.early {
            let needed = self.late | (self.early & !self.held_early);
            return Some(((throughout | early_only) & !needed, early - room.early));
        }
        // It fits, but may take callee-saved registers that do not pay.
        let dispensable = throughout & !self.late;
        (long > room.affordable && dispensable != 0).then(|| (dispensable, long - room.affordable))
    }
}
