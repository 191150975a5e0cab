//! Cranelift's `regalloc_checker` judges what Tessera returns. A hook is for a whole process, so
//! this test has one to itself.

use regalloc2::hook::{self, Request};
use regalloc2::{Ctx, RegAllocError};
use tessera_jit_example::compile;

fn allocate_and_lose_the_edits(request: &Request<'_>, ctx: &mut Ctx) -> Result<(), RegAllocError> {
    regalloc2::tessera::allocate(request, ctx)?;
    ctx.output.edits.clear();
    Ok(())
}

#[test]
#[should_panic(expected = "register allocation checker")]
fn the_checker_rejects_a_damaged_allocation() {
    assert!(hook::install(allocate_and_lose_the_edits));
    compile(&[("regalloc_checker", "true")]).unwrap();
}
