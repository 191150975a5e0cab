//! Lets a program decide at run time what allocates each function.

use crate::Ctx;
use core::panic::Location;
use upstream::{Algorithm, Function, MachineEnv, RegAllocError, RegallocOptions};

/// Allocates a request into `ctx.output`. It is called on every thread that compiles.
pub type Hook = fn(&Request<'_>, &mut Ctx) -> Result<(), RegAllocError>;

#[cfg(all(feature = "std", not(target_os = "none")))]
static HOOK: std::sync::OnceLock<Hook> = std::sync::OnceLock::new();

/// Sends every later allocation in this process to `hook`. Returns false, and changes nothing, if
/// a hook is installed already.
#[cfg(all(feature = "std", not(target_os = "none")))]
#[must_use]
pub fn install(hook: Hook) -> bool {
    HOOK.set(hook).is_ok()
}

pub(crate) fn installed() -> Option<Hook> {
    #[cfg(all(feature = "std", not(target_os = "none")))]
    return HOOK.get().copied();
    #[cfg(any(not(feature = "std"), target_os = "none"))]
    None
}

/// One function that the compiler wants allocated.
pub struct Request<'a> {
    subject: &'a dyn Subject,
    env: &'a MachineEnv,
    options: &'a RegallocOptions,
    /// Where Cranelift called the facade, if the function is Cranelift's.
    #[cfg_attr(not(feature = "tessera"), expect(dead_code))]
    pub(crate) cranelift: Option<&'static Location<'static>>,
}

impl<'a> Request<'a> {
    #[track_caller]
    pub(crate) fn new<F: Function>(
        function: &'a F,
        env: &'a MachineEnv,
        options: &'a RegallocOptions,
    ) -> Self {
        let is_cranelift = core::any::type_name::<F>().starts_with("cranelift_codegen::");
        let cranelift = is_cranelift.then_some(Location::caller());
        Self { subject: function, env, options, cranelift }
    }

    /// The function to allocate.
    pub fn function(&self) -> &'a dyn Function {
        self.subject.function()
    }

    /// The registers to allocate from.
    pub fn env(&self) -> &'a MachineEnv {
        self.env
    }

    /// The options that the compiler passed.
    pub fn options(&self) -> &'a RegallocOptions {
        self.options
    }

    /// Runs one of regalloc2's allocators into `ctx.output`, as it runs without the facade:
    /// compiled for the function's own type, with the compiler's options and reused buffers.
    pub fn run_upstream(&self, algorithm: Algorithm, ctx: &mut Ctx) -> Result<(), RegAllocError> {
        let options = RegallocOptions { algorithm, ..*self.options };
        let inner = ctx.upstream.get_or_insert_default();
        core::mem::swap(&mut inner.output, &mut ctx.output);
        let result = self.subject.run_upstream(self.env, &options, inner);
        core::mem::swap(&mut inner.output, &mut ctx.output);
        result
    }

    /// Runs regalloc2's checker on an allocation of this function.
    pub fn check_upstream(
        &self,
        output: &upstream::Output,
    ) -> Result<(), upstream::checker::CheckerErrors> {
        self.subject.check_upstream(self.env, output)
    }
}

/// What needs the function's concrete type, behind a pointer that a hook can take.
trait Subject {
    fn function(&self) -> &dyn Function;

    fn run_upstream(
        &self,
        env: &MachineEnv,
        options: &RegallocOptions,
        ctx: &mut upstream::Ctx,
    ) -> Result<(), RegAllocError>;

    fn check_upstream(
        &self,
        env: &MachineEnv,
        output: &upstream::Output,
    ) -> Result<(), upstream::checker::CheckerErrors>;
}

impl<F: Function> Subject for F {
    fn function(&self) -> &dyn Function {
        self
    }

    fn run_upstream(
        &self,
        env: &MachineEnv,
        options: &RegallocOptions,
        ctx: &mut upstream::Ctx,
    ) -> Result<(), RegAllocError> {
        upstream::run_with_ctx(self, env, options, ctx).map(|_| ())
    }

    fn check_upstream(
        &self,
        env: &MachineEnv,
        output: &upstream::Output,
    ) -> Result<(), upstream::checker::CheckerErrors> {
        let mut checker = upstream::checker::Checker::new(self, env);
        checker.prepare(output);
        checker.run()
    }
}
