//! How a compiler learns that a function is past Tessera's limits on size.

use crate::Ctx;
use crate::hook::Request;
use tessera_regalloc::Error;
use upstream::{Allocation, Inst, Output, RegAllocError, SpillSlot};

/// Cranelift panics on any `RegAllocError`, but returns "implementation limit exceeded" for too
/// large a frame. [`run_with_ctx`](crate::run_with_ctx) makes this an error for any other compiler.
pub(super) fn refuse(_: Error, request: &Request<'_>, ctx: &mut Ctx) -> Result<(), RegAllocError> {
    let (function, output) = (request.function(), &mut ctx.output);
    *output = Output { num_spillslots: SpillSlot::MAX + 1, ..Output::default() };
    // Cranelift indexes the allocations before it looks at the frame.
    for inst in (0..function.num_insts()).map(Inst::new) {
        output.inst_alloc_offsets.push(output.allocs.len() as u32);
        output.allocs.extend(function.inst_operands(inst).iter().map(|_| Allocation::none()));
    }
    Ok(())
}
