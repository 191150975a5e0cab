//! Registers in which a value can only rest, as a byte does in AH.

use crate::machine::{Class, Machine, Units};
use crate::problem::{Problem, Value};

/// A class's *attic*: where its values can rest, but where no instruction can use it.
pub(super) fn attic(machine: &Machine, class: &Class) -> Units {
    class.registers & !machine.classes[class.touched].registers
}

/// An attic, and the units below it.
pub(super) fn with_attics(attic: Units) -> Units {
    attic | attic >> 1
}

/// In a file with an attic, where a plan should not put a value: only those that can share a
/// register belong in the ones that can be shared.
pub(super) fn misfits(problem: &Problem, value: Value) -> Option<Units> {
    let (machine, own) = (&problem.machine, problem.class_of(value));
    let classes = machine.classes.iter().filter(|class| class.file == own.file);
    let shared = with_attics(classes.fold(0, |units, class| units | attic(machine, class)));
    (shared != 0).then(|| if attic(machine, own) != 0 { !shared } else { shared })
}
