//! Registers in which a value can only rest, as a byte does in AH.

use crate::machine::{Class, Machine, Units};

/// A class's *high bytes*: where its values can rest, but where no instruction can use them.
pub(crate) fn high_bytes(machine: &Machine, class: &Class) -> Units {
    class.registers & !machine.classes[class.touched].registers
}

/// High bytes, and the low bytes beside them.
pub(crate) fn with_low_bytes(high_bytes: Units) -> Units {
    high_bytes | high_bytes >> 1
}

/// In a file with high bytes, where a plan should not put a value: only those that can share a
/// register belong in the ones that can be shared.
pub(crate) fn misfits(machine: &Machine, own: &Class) -> Option<Units> {
    let classes = machine.classes.iter().filter(|class| class.file == own.file);
    let shared = with_low_bytes(classes.fold(0, |units, class| units | high_bytes(machine, class)));
    (shared != 0).then(|| if high_bytes(machine, own) != 0 { !shared } else { shared })
}
