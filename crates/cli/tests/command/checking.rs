//! What `--check` and the session do with an allocator that goes wrong.

use crate::support::{assert_contains, filetest};
use anyhow::Result;
use regalloc2::{Ctx, hook::Request};
use tessera_cli::allocation::Selection;
use tessera_cli::codegen::Program;
use tessera_cli::target::TargetOptions;

fn error_of(mut handler: impl FnMut(&Request<'_>, &mut Ctx) -> Result<()>) -> String {
    let path = filetest("loop_between_calls.clif");
    let program = Program::open(path.as_ref(), &TargetOptions::default()).unwrap();
    format!("{:#}", program.allocate_each(&mut handler).unwrap_err())
}

#[test]
fn an_allocation_without_its_edits_is_rejected() {
    for name in ["default", "ion", "fastalloc"] {
        let allocator: Selection = name.parse().unwrap();
        let error = error_of(|request, ctx| {
            allocator.allocate(request, ctx)?;
            allocator.check(request, &ctx.output).expect("the true allocation passes");
            ctx.output.edits.clear();
            allocator.check(request, &ctx.output)
        });
        assert_contains(
            &error,
            &["loop_between_calls.clif:", "function %", "checker rejects", name],
        );
    }
}

#[test]
fn an_allocator_that_panics_gives_an_error_for_that_function() {
    let error = error_of(|_, _| panic!("out of ideas"));
    assert_contains(&error, &["function %step", "the allocator gave up: out of ideas"]);
}
