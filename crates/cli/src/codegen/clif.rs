//! Compiles Cranelift functions one at a time.

use crate::allocation::session::{self, Handler};
use crate::allocation::{Convention, Selection};
use crate::input::ClifFunction;
use anyhow::{Error, Result};
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{self, entities::AnyEntity};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::{CodegenError, CompiledCode, Context};
use regalloc2::Ctx;
use std::fmt;
use tessera_bytes::driver;

/// A function's machine code.
pub struct Compiled {
    /// As in [`ClifFunction::name`].
    pub name: String,
    /// The function as it was lowered, after Cranelift's optimisations.
    pub body: ir::Function,
    /// The bytes, with their relocations and tables.
    pub code: CompiledCode,
}

/// Cranelift's own refusal of a function, which no allocator has a part in.
#[derive(Debug)]
pub struct Refusal(String);

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Refusal {}

/// Compiles for one machine, reusing Cranelift's buffers and one allocator's.
pub struct Compiler<'a> {
    isa: &'a dyn TargetIsa,
    context: Context,
    keep_vcode: bool,
    /// The allocator's context, if requests are to have widths.
    with_widths: Option<Ctx>,
}

impl<'a> Compiler<'a> {
    /// A compiler for `isa`.
    pub fn new(isa: &'a dyn TargetIsa) -> Self {
        Self { isa, context: Context::new(), keep_vcode: false, with_widths: None }
    }

    /// A compiler for `isa` that gives `allocator` what it needs, if `isa` can.
    pub fn for_allocator(isa: &'a dyn TargetIsa, allocator: &Selection) -> Result<Self> {
        if !allocator.packs_bytes() {
            return Ok(Self::new(isa));
        }
        driver::check_target(isa)?;
        Ok(Self::new(isa).with_widths())
    }

    /// Labels each value with its width, and rewrites the code if the allocator uses high bytes.
    pub fn with_widths(self) -> Self {
        Self { with_widths: Some(Ctx::default()), ..self }
    }

    /// Whether each result's `code.vcode` holds the listing with its registers.
    pub fn keeping_vcode(self, keep_vcode: bool) -> Self {
        Self { keep_vcode, ..self }
    }

    /// Compiles one function. An error names it and its place, and holds a [`Refusal`] if it is
    /// one.
    pub fn compile(
        &mut self,
        function: &ClifFunction,
        handler: &mut Handler<'_>,
    ) -> Result<Compiled> {
        if function.body.layout.entry_block().is_none() {
            let refusal = Error::from(Refusal("it has no block".into()));
            return Err(refusal.context(function.title(AnyEntity::Function)));
        }
        self.context.clear();
        self.context.func = function.body.clone();
        self.context.set_disasm(self.keep_vcode);
        session::set_function_name(Some(&function.name));
        session::set_convention(Some(Convention::of_clif(&function.body, self.isa)));
        let (entity, error) = match self.generate(handler) {
            Ok(Ok(code)) => return Ok(self.take_result(function, code)),
            Ok(Err(tessera_bytes::Error::Codegen(error))) => refusal(&error),
            Ok(Err(error)) => (AnyEntity::Function, error.into()),
            Err(error) => (AnyEntity::Function, error),
        };
        // A panic may have left the buffers in any state.
        self.context = Context::new();
        self.with_widths.iter_mut().for_each(|ctx| *ctx = Ctx::default());
        Err(error.context(function.title(entity)))
    }

    /// Compiles each of `functions`, and stops at the first error.
    pub fn compile_all<'f>(
        &mut self,
        functions: impl IntoIterator<Item = &'f ClifFunction>,
        handler: &mut Handler<'_>,
    ) -> Result<Vec<Compiled>> {
        functions.into_iter().map(|function| self.compile(function, handler)).collect()
    }

    fn generate(
        &mut self,
        handler: &mut Handler<'_>,
    ) -> Result<Result<CompiledCode, tessera_bytes::Error>> {
        let Self { isa, context, with_widths, .. } = self;
        if let Some(ctx) = with_widths {
            return session::run_with_widths(handler, || driver::compile(context, *isa, ctx));
        }
        session::run(handler, || {
            context.compile(*isa, &mut ControlPlane::default()).map_err(|error| error.inner)?;
            Ok(context.take_compiled_code().expect("the function was compiled"))
        })
    }

    fn take_result(&mut self, function: &ClifFunction, code: CompiledCode) -> Compiled {
        Compiled {
            name: function.name.clone(),
            body: std::mem::replace(&mut self.context.func, ir::Function::new()),
            code,
        }
    }
}

fn refusal(error: &CodegenError) -> (AnyEntity, Error) {
    let (entity, message) = match error {
        CodegenError::Verifier(errors) if let Some(first) = errors.0.first() => {
            (first.location, format!("verifier error: {first}"))
        }
        _ => (AnyEntity::Function, error.to_string()),
    };
    (entity, Refusal(message).into())
}
