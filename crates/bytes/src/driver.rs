//! The parts of [`compile`](crate::compile), for the `tessera` command, which has a hook of its own.
//! They are not a stable interface.

pub use crate::projection::Projection;

use crate::packer::{self, Packer};
use crate::survey::{Findings, Survey};
use crate::translate::Markers;
use crate::{Error, Options, rewrite, widths};
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::types::I8;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::{CompiledCode, Context};
use regalloc2::Ctx;
use regalloc2::hook::Request;
use std::cell::RefCell;
use tessera_regalloc::record::Listing;

/// What the emission that a thread is in is for.
#[derive(Default)]
enum Purpose {
    /// An allocation with whole registers.
    #[default]
    Whole,
    /// Learning the byte forms. The request fills it.
    Survey(Option<Survey>),
    /// An allocation that may use high bytes.
    Packed(Findings),
    /// Emitting the output that the context holds.
    Replay,
}

thread_local! {
    static PURPOSE: RefCell<Purpose> = RefCell::default();
}

/// Ends the purpose even if Cranelift panics.
struct Guard;

impl Drop for Guard {
    fn drop(&mut self) {
        PURPOSE.take();
    }
}

/// Fails unless high bytes can apply to `isa`.
pub fn check_target(isa: &dyn TargetIsa) -> Result<(), Error> {
    if isa.name() == "x64" {
        return Ok(());
    }
    let architecture = isa.triple().architecture;
    Err(Error::Unsupported(format!("`bytes=high` is for x86-64 only, not for {architecture}")))
}

/// Compiles `context.func` so that the hook's request has widths. That may take further requests, so
/// the hook must first offer each to [`intercept`].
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
    let emit = |purpose, ctx: &mut Ctx| {
        PURPOSE.set(purpose);
        let stencil =
            isa.compile_function(func, domtree, ctx, *want_disasm, &mut Default::default());
        stencil.map(|stencil| stencil.apply_params(&func.params))
    };
    let (_guard, mut purpose) = (Guard, Purpose::Whole);
    let has_bytes = func.dfg.values().any(|value| func.dfg.value_type(value) == I8);
    // regalloc2's checker knows only whole registers, and would reject every marker.
    if has_bytes && check_target(isa).is_ok() && !isa.flags().regalloc_checker() {
        let code = emit(Purpose::Survey(None), &mut Ctx::default())?;
        if let Purpose::Survey(Some(survey)) = PURPOSE.take() {
            purpose = survey.read(code.code_buffer()).map_or(Purpose::Whole, Purpose::Packed);
        }
    }
    ctx.state(Packer::default).0.markers = None;
    let code = emit(purpose, ctx)?;
    let Some(Markers { marked, probe, sites }) = ctx.state(Packer::default).0.markers.take() else {
        return Ok(code);
    };
    ctx.output = marked;
    let mut code = emit(Purpose::Replay, ctx)?;
    ctx.output = probe;
    rewrite::rewrite(&mut code, &emit(Purpose::Replay, ctx)?, &sites)?;
    Ok(code)
}

/// Answers a request that [`compile`] makes for its own ends, and returns whether it was one.
pub fn intercept(request: &Request<'_>, ctx: &mut Ctx) -> Result<bool, tessera_regalloc::Error> {
    let (function, env) = (request.function(), request.env());
    PURPOSE.with_borrow_mut(|purpose| {
        if let Purpose::Survey(survey) = purpose {
            Packer::default().allocate(&Options::default(), function, env, &mut ctx.output)?;
            let bytes = |bank| Ok(packer::bytes_of(&Projection::new(function, bank)?, bank));
            let is_byte = packer::bank_of(env).and_then(bytes).ok();
            *survey = is_byte.map(|is_byte| Survey::new(function, &is_byte, &mut ctx.output));
        }
        Ok(matches!(purpose, Purpose::Survey(_) | Purpose::Replay))
    })
}

/// Answers any other request. Where high bytes pay, the output only outlines the code that `compile`
/// returns. After the inner error, it holds a correct allocation without them.
pub fn allocate(
    options: &Options,
    request: &Request<'_>,
    ctx: &mut Ctx,
) -> Result<Result<(), Error>, tessera_regalloc::Error> {
    let (packer, output) = ctx.state(Packer::default);
    packer.allocate(options, request.function(), request.env(), output)?;
    Ok(PURPOSE.with_borrow(|purpose| match purpose {
        Purpose::Packed(found) => packer.improve(request.function(), request.env(), found, output),
        _ => Ok(()),
    }))
}

/// Whether the output of [`allocate`] is an outline. Then the verifier has passed what it stands for,
/// and checkers that know only whole registers cannot.
pub fn has_markers(ctx: &mut Ctx) -> bool {
    ctx.state(Packer::default).0.markers.is_some()
}

/// If the output of [`allocate`] is an outline, the allocation that the verifier has passed.
pub fn listing(name: &str, request: &Request<'_>, ctx: &mut Ctx) -> Result<Option<Listing>, Error> {
    let Some(packing) = &ctx.state(Packer::default).0.packing else { return Ok(None) };
    let (function, bank) = (request.function(), packer::bank_of(request.env())?);
    let posed = packing.pose(function, &Projection::new(function, bank)?, bank);
    let mut listing = Listing::capture(name, &posed.view, bank, &posed.classes);
    listing.set_allocation(Some(packing.result.clone()));
    Ok(Some(listing))
}
