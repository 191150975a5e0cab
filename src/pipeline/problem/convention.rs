//! Tells which registers a function can write without a save and a restore.
//!
//! A `MachineEnv` does not say which registers a callee saves. Its preferred ones never are, and on
//! most of Cranelift's targets all its other integer ones are. A register that the function's own
//! instructions write is no further cost either: a call clobbers it, or the prologue saves it anyway.

use super::Problem;
use crate::machine::{Machine, Units};

/// Cranelift's riscv64 prefers only the registers that have short encodings, so the environment hides
/// that others are caller-saved too. It is known by its integer registers: x10 to x15 are preferred,
/// among x5 to x7 and x9 to x29.
const RISCV64_INTEGERS: (Units, Units) = (0xfc00, 0x3fff_fee0);
/// x5 to x7, x10 to x17, x28 and x29; f0 to f7, f10 to f17 and f28 to f31; and all vector registers.
const RISCV64_CALLER_SAVED: [Units; 3] = [0x3003_fce0, 0xf003_fcff, 0xffff_ffff];

/// The allocatable units of each file that are known to be caller-saved.
pub(crate) fn caller_saved(machine: &Machine) -> [Units; 3] {
    let files = &machine.files;
    if (files[0].preferred, files[0].allocatable) == RISCV64_INTEGERS {
        return core::array::from_fn(|file| RISCV64_CALLER_SAVED[file] & files[file].allocatable);
    }
    files.map(|file| file.preferred)
}

impl Problem {
    pub(super) fn find_cheap_registers(&mut self) {
        self.cheap = caller_saved(&self.machine);
        for (file, cheap) in self.cheap.iter_mut().enumerate() {
            let written = self.reserved.iter().fold(0, |units, own| units | own.late[file]);
            *cheap |= written & self.machine.files[file].allocatable;
        }
    }
}
