//! The values that the client can recompute.
//!
//! Each has a *phantom* slot, numbered as the value is, and every phase treats that as any other
//! slot. In the end stores to it are dropped, and loads from it become rematerialisations.

use super::{Constraint, InstId, Problem, Value};
use crate::index::Table;
use alloc::vec::Vec;

/// What a load or a store costs, in the units in which the client prices a recomputation.
pub(crate) const MEMORY_COST: u8 = 4;

/// All of it is empty unless the client marks a value.
#[derive(Default)]
pub(crate) struct Recomputed {
    /// The client's costs, by vreg.
    pub marks: Vec<Option<u8>>,
    costs: Table<Value, Option<u8>>,
    /// Real slots start here, which is aligned for every class.
    pub phantom_slots: u32,
}

impl Recomputed {
    pub fn cost(&self, value: Value) -> Option<u8> {
        self.costs.get(value.index()).copied().flatten()
    }
}

impl Problem {
    /// Takes the marks over. An operand that may be in a slot must be in a register instead, since
    /// no instruction can touch a phantom; where that might not fit, the value loses its mark.
    pub fn apply_marks(&mut self) {
        self.recomputed.costs.clear();
        self.recomputed.phantom_slots = 0;
        if !self.recomputed.marks.is_empty() {
            self.find_recomputed();
        }
    }

    #[cold]
    fn find_recomputed(&mut self) {
        let Recomputed { marks, costs, phantom_slots } = &mut self.recomputed;
        costs.extend(self.vregs.iter().map(|vreg| marks.get(vreg.vreg()).copied().flatten()));
        let sizes = self.machine.classes.iter().map(|class| class.slot_size);
        let is_aligned = |&start: &u32| sizes.clone().all(|size| start.is_multiple_of(size));
        *phantom_slots = (costs.len() as u32..u32::MAX).find(is_aligned).unwrap_or(u32::MAX);
        // All marks that are lost go first, so that their other operands keep their freedom.
        for tightens in [false, true] {
            self.insts.ids().for_each(|inst| self.keep_off_slots(inst, tightens));
        }
    }

    fn keep_off_slots(&mut self, inst: InstId, tightens: bool) {
        for id in self.insts[inst].operands.iter() {
            let operand = self.operands[id];
            if !operand.may_be_in_slot() || self.recomputed.cost(operand.value).is_none() {
                continue;
            }
            if tightens {
                self.operands[id].constraint = Constraint::Register;
            } else if operand.constraint == Constraint::Stack || !self.is_roomy(inst, operand.file)
            {
                self.recomputed.costs[operand.value] = None;
            }
        }
    }

    /// Whether every operand in a file could have a register of its own.
    fn is_roomy(&self, inst: InstId, file: u8) -> bool {
        let (reserved, index) = (self.reservations(inst), usize::from(file));
        let free =
            self.machine.files[index].allocatable & !reserved.early[index] & !reserved.late[index];
        let operands = self.operands[self.insts[inst].operands].iter();
        let mut unfixed = operands.filter(|operand| {
            operand.file == file && !matches!(operand.constraint, Constraint::Fixed(_))
        });
        !reserved.has_limit && unfixed.nth(free.count_ones() as usize).is_none()
    }
}
