//! Counts live values against the registers that could hold them.

use super::timeline::Timeline;
use crate::machine::units_of;
use alloc::collections::BTreeSet;
use alloc::vec;
use alloc::vec::Vec;
use regalloc2::{Function, Inst, OperandKind};

/// The live values of one file at an instruction, against its registers. Both count units.
///
/// Where clobbers make that the tighter bound, as at a call, it is the values that live across the
/// instruction, against the registers that it spares.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pressure {
    live: u32,
    limit: u32,
}

impl Pressure {
    /// The units that the values would take, whether they are in registers or not.
    pub fn live(&self) -> u32 {
        self.live
    }

    /// The units that there are for them.
    pub fn limit(&self) -> u32 {
        self.limit
    }
}

pub(super) fn by_instruction(timeline: &Timeline<'_>) -> Vec<[Pressure; 3]> {
    let after = live_after_steps(timeline);
    let at = |inst| {
        let step = timeline.step_of(inst);
        let mut destroyed = units_of(timeline.function.inst_clobbers(inst));
        let has_clobbers = destroyed.map(|units| units != 0);
        let (mut across, mut results, mut seen) = (after[step], [0; 3], BTreeSet::new());
        for (result, place) in timeline.operands(inst, OperandKind::Def) {
            let (value, class) = (result.vreg(), timeline.class_of(result.vreg()));
            let (file, width) = (usize::from(class.file), u32::from(class.width));
            destroyed[file] |= place.as_reg().map_or(0, |unit| class.units(unit.hw_enc() as u8));
            if seen.insert(value) {
                results[file] += width;
                across[file] -= width * u32::from(timeline.span_at(value, place, step).is_some());
            }
        }
        core::array::from_fn(|file| {
            let units = timeline.machine.files[file].allocatable;
            let peak = after[step - 1][file].max(across[file] + results[file]);
            let whole = Pressure { live: peak, limit: units.count_ones() };
            let spared =
                Pressure { live: across[file], limit: (units & !destroyed[file]).count_ones() };
            let is_tighter = spared.live + whole.limit > whole.live + spared.limit;
            if has_clobbers[file] && is_tighter { spared } else { whole }
        })
    };
    (0..timeline.function.num_insts()).map(Inst::new).map(at).collect()
}

fn live_after_steps(timeline: &Timeline<'_>) -> Vec<[u32; 3]> {
    let mut changes = vec![[0; 3]; timeline.steps.len() + 1];
    for ((value, start), end) in timeline.presence(|_| true) {
        let class = timeline.class_of(value);
        changes[start][usize::from(class.file)] += i32::from(class.width);
        changes[end][usize::from(class.file)] -= i32::from(class.width);
    }
    let sums = changes.into_iter().scan([0u32; 3], |live, change| {
        *live = core::array::from_fn(|file| live[file].wrapping_add_signed(change[file]));
        Some(*live)
    });
    sums.collect()
}
