//! The parts of [`compile`](crate::compile), for the `tessera` command, which has a hook of its own.
//! They are not a stable interface.

pub use crate::packer::bank_of;
pub use crate::projection::Projection;

use crate::packer::{Markers, Packer};
use crate::{Error, Options, rewrite, widths};
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::{CompiledCode, Context};
use regalloc2::Ctx;
use regalloc2::hook::Request;

/// Fails unless high bytes can apply to `isa`.
pub fn check_target(isa: &dyn TargetIsa) -> Result<(), Error> {
    if isa.name() == "x64" {
        return Ok(());
    }
    let architecture = isa.triple().architecture;
    Err(Error::Unsupported(format!("`bytes=high` is for x86-64 only, not for {architecture}")))
}

/// Compiles `context.func` so that the hook's request has widths. If the hook answers with
/// [`allocate`], there may be a second request, for which it must leave `ctx.output` as it is.
pub fn compile(
    context: &mut Context,
    isa: &dyn TargetIsa,
    ctx: &mut Ctx,
) -> Result<CompiledCode, Error> {
    context.verify_if(isa)?;
    context.optimize(isa, &mut ControlPlane::default())?;
    let labels = widths::labels(&context.func.dfg)?;
    let own = context.func.dfg.values_labels.replace(labels);
    let result = emit_and_rewrite(context, isa, ctx);
    context.func.dfg.values_labels = own;
    result
}

fn emit_and_rewrite(
    context: &Context,
    isa: &dyn TargetIsa,
    ctx: &mut Ctx,
) -> Result<CompiledCode, Error> {
    let Context { func, domtree, want_disasm, .. } = context;
    let emit = |ctx: &mut Ctx| {
        let stencil =
            isa.compile_function(func, domtree, ctx, *want_disasm, &mut Default::default());
        stencil.map(|stencil| stencil.apply_params(&func.params))
    };
    let packer = ctx.state(Packer::default).0;
    (packer.markers, packer.is_barred) = (None, isa.flags().regalloc_checker());
    let mut code = emit(ctx)?;
    if let Some(Markers { probe, steps }) = ctx.state(Packer::default).0.markers.take() {
        ctx.output = probe;
        rewrite::rewrite(&mut code, &emit(ctx)?, &steps)?;
    }
    Ok(code)
}

/// Answers a request with widths. The output has markers only where high bytes pay. After the inner
/// error, it still holds a correct allocation without them.
pub fn allocate(
    options: &Options,
    request: &Request<'_>,
    ctx: &mut Ctx,
) -> Result<Result<(), Error>, tessera_regalloc::Error> {
    let (packer, output) = ctx.state(Packer::default);
    packer.allocate(options, request.function(), request.env(), output)?;
    Ok(packer.improve(request.function(), request.env(), output))
}

/// Whether the output of [`allocate`] has markers. Then the unit checker has passed it, and checkers
/// that know only whole registers cannot.
pub fn has_markers(ctx: &mut Ctx) -> bool {
    ctx.state(Packer::default).0.markers.is_some()
}
