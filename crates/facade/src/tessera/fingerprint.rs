//! A name for the code that this process makes.

use super::selection::Selection;
use alloc::format;
use alloc::string::{String, ToString};
use tessera_regalloc::{SOURCE_DIGEST, VERSION};

/// The most characters of the choice to show. The digest covers all of it.
const SHOWN: usize = 64;

/// The constants of 64-bit FNV-1a.
const OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
const PRIME: u64 = 0x100_0000_01b3;

/// The facade's files that decide which allocator gets a function, and with what options.
const FACADE_DIGEST: u64 = digest(&[
    include_bytes!("../lib.rs"),
    include_bytes!("../hook.rs"),
    include_bytes!("../tessera.rs"),
    include_bytes!("selection.rs"),
]);

/// A short text that differs whenever Tessera's code for a function may, such as
/// `tessera-0.1.0-5f0c3a9e1b7d2468-default+fast`. Make it a part of every cache's key; for Wasmtime,
/// of `ModuleVersionStrategy::Custom`.
///
/// It has Tessera's version, a digest of its source and the choice, then the choice itself and,
/// after a `+`, any other for `single_pass`. The same source and choice give the same text on every
/// machine. It is ASCII, and at most 128 bytes long. It knows nothing of a [hook](crate::hook), nor
/// of the versions of Cranelift and of the real regalloc2.
///
/// The call fixes the choice, so that the text stays true.
pub fn fingerprint() -> String {
    let choices = match Selection::fix() {
        Ok(Selection { choice, single_pass, .. }) if choice == single_pass => choice.to_string(),
        Ok(Selection { choice, single_pass, .. }) => format!("{choice}+{single_pass}"),
        // Nothing can be compiled, and no artifact has this name.
        Err(_) => "invalid".into(),
    };
    let all = digest(&[SOURCE_DIGEST.as_bytes(), &FACADE_DIGEST.to_le_bytes(), choices.as_bytes()]);
    format!("tessera-{VERSION}-{all:016x}-{choices:.SHOWN$}")
}

/// FNV-1a, without the carriage returns that a checkout on Windows may have.
const fn digest(mut texts: &[&[u8]]) -> u64 {
    let mut state = OFFSET_BASIS;
    while let [first, others @ ..] = texts {
        let mut text = *first;
        while let [byte, rest @ ..] = text {
            if *byte != b'\r' {
                state = (state ^ *byte as u64).wrapping_mul(PRIME);
            }
            text = rest;
        }
        texts = others;
    }
    state
}
