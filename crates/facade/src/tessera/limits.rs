//! How a compiler learns that a function is past Tessera's limits on size.
//!
//! Cranelift turns any `RegAllocError` into a panic that lacks the cause. Its only error after
//! allocation is for too large a frame, and most releases do not have that: they would go on to
//! emit whatever they are given. So only a release that is known to refuse gets a made-up frame.

use crate::Ctx;
use crate::hook::Request;
use alloc::vec;
use tessera_regalloc::Error;
use upstream::{Allocation, Function, Inst, Output, RegAllocError, SpillSlot};

/// The lines of Cranelift that check the count of spill slots before they emit, as the minor
/// version and the first patch release that does. Each was read in `Callee::compute_frame_layout`.
const REFUSING: [(u32, u32); 3] = [(135, 11), (137, 5), (138, 2)];

pub(super) fn refuse(
    error: Error,
    request: &Request<'_>,
    ctx: &mut Ctx,
) -> Result<(), RegAllocError> {
    let Some(caller) = request.cranelift else { return Err(error.into()) };
    assert!(refuses_large_frames(caller.file()), "a function is past Tessera's limits: {error}");
    ctx.output = too_large_a_frame(request.function());
    Ok(())
}

/// Cranelift does not pass its version, but the path of a source file from a registry has it.
/// Without one, as from Git, the answer is the safe one.
fn refuses_large_frames(source_file: &str) -> bool {
    let release = || {
        let package = source_file.rsplit(['/', '\\']).skip_while(|&name| name != "src").nth(1)?;
        let (minor, patch) = package.strip_prefix("cranelift-codegen-0.")?.split_once('.')?;
        Some((minor.parse().ok()?, patch.parse().ok()?))
    };
    release().is_some_and(|(minor, patch): (u32, u32)| {
        REFUSING.iter().any(|&(line, first)| minor == line && patch >= first)
    })
}

fn too_large_a_frame(function: &dyn Function) -> Output {
    let instructions = (0..function.num_insts()).map(Inst::new);
    let operands = instructions.map(|inst| function.inst_operands(inst).len()).sum();
    Output {
        num_spillslots: SpillSlot::MAX + 1,
        // Cranelift indexes these before it looks at the frame.
        allocs: vec![Allocation::none(); operands],
        // Its `regalloc_checker` runs earlier still. It finds no operand by these, so it does not panic.
        inst_alloc_offsets: vec![operands as u32; function.num_insts()],
        ..Output::default()
    }
}

#[cfg(test)]
mod tests {
    use super::refuses_large_frames;
    use alloc::format;

    #[test]
    fn only_a_known_release_is_trusted() {
        for (package, refuses) in [
            ("/home/me/.cargo/registry/src/index/cranelift-codegen-0.135.11", true),
            (r"C:\src\vendor\cranelift-codegen-0.135.12", true),
            ("cranelift-codegen-0.138.2", true),
            ("cranelift-codegen-0.130.2", false),
            ("cranelift-codegen-0.135.10", false),
            ("cranelift-codegen-0.136.7", false),
            ("cranelift-codegen-0.139.0", false),
            ("cranelift-codegen-0.135.11-fork", false),
            ("cranelift-codegen-0.135.11/vendor/cranelift-codegen", false),
            ("wasmtime/cranelift/codegen", false),
        ] {
            let file = format!("{package}/src/machinst/compile.rs");
            assert_eq!(refuses_large_frames(&file), refuses, "{file}");
        }
    }
}
