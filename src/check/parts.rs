//! Cuts registers that alias into parts, so that the proof need not know of widths.
//!
//! AX is the places AL and AH, and a value in it is two tokens. Part `n` of either is its first
//! plus `n`, and a step on AX becomes a step on each. On a `MachineEnv` everything has one part.
//!
//! EAX has the same units as AX, yet a move of AX leaves its upper half alone. So for each class
//! that has such a *rest*, every unit has one more part, which only wide enough moves carry.

use crate::index::Table;
use crate::machine::{Class, ClassId};
use alloc::vec::Vec;

/// How the registers of one class are cut.
pub(super) struct Parts {
    /// The parts that make up a value.
    pub held: Vec<u32>,
    /// The parts that a move carries.
    pub moved: Vec<u32>,
    /// The parts that a def overwrites.
    pub all: Vec<u32>,
    /// The first class with the same file, width and slot size.
    pub shape: ClassId,
}

/// How a machine is cut.
#[derive(Default)]
pub(super) struct Cut {
    pub classes: Table<ClassId, Class>,
    pub parts: Table<ClassId, Parts>,
    /// A unit has `1 << unit_bits` parts, and the widest register `1 << value_bits`.
    pub unit_bits: u32,
    pub value_bits: u32,
}

impl Cut {
    pub fn new(classes: &Table<ClassId, Class>) -> Self {
        let has_rest = |own: &&Class| classes.iter().any(|moved| leaves_rest(moved, own));
        let rests: Vec<&Class> = classes.iter().filter(has_rest).collect();
        let per_unit = (1 + rests.len() as u32).next_power_of_two();
        let shape = |class: &Class| (class.file, class.width, class.slot_size);
        let mut parts = Table::default();
        for (id, class) in classes.ids().zip(classes.iter()) {
            let units = (0..u32::from(class.width)).map(|unit| unit * per_unit);
            let rests = rests.iter().zip(1..);
            let own = rests.clone().find(|(rest, _)| **rest == class).map(|(_, part)| part);
            let carried = rests.filter(|(rest, _)| !leaves_rest(class, rest)).map(|(_, part)| part);
            let carried = core::iter::once(0).chain(carried);
            parts.push(Parts {
                held: units.clone().chain(own).collect(),
                moved: units
                    .flat_map(|unit| carried.clone().map(move |part| unit + part))
                    .collect(),
                all: (0..u32::from(class.width) * per_unit).collect(),
                shape: classes
                    .ids()
                    .find(|&other| shape(&classes[other]) == shape(class))
                    .unwrap_or(id),
            });
        }
        let widest = classes.iter().map(|class| class.width).max().unwrap_or(1);
        let unit_bits = per_unit.ilog2();
        Self { classes: classes.clone(), parts, unit_bits, value_bits: unit_bits + widest.ilog2() }
    }
}

/// Whether moves of one class can cover the units of a value and yet miss some of it, as AX does of
/// EAX. Only the slot sizes tell.
fn leaves_rest(moved: &Class, own: &Class) -> bool {
    let count = u32::from(own.width / moved.width);
    moved.file == own.file && count > 0 && count * moved.slot_size < own.slot_size
}
