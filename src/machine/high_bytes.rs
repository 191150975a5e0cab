//! Registers in which a value can only rest, as a byte does in AH.

use crate::machine::{Class, Machine, Units};

/// A class's *attic*: where its values can rest, but where no instruction can use it.
pub(crate) fn attic(machine: &Machine, class: &Class) -> Units {
    class.registers & !machine.classes[class.touched].registers
}

/// An attic, and the units below it.
pub(crate) fn with_attics(attic: Units) -> Units {
    attic | attic >> 1
}

/// In a file with an attic, where a plan should not put a value: only those that can share a
/// register belong in the ones that can be shared.
pub(crate) fn misfits(machine: &Machine, own: &Class) -> Option<Units> {
    let classes = machine.classes.iter().filter(|class| class.file == own.file);
    let shared = with_attics(classes.fold(0, |units, class| units | attic(machine, class)));
    (shared != 0).then(|| if attic(machine, own) != 0 { !shared } else { shared })
}
