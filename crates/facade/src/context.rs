//! The reusable context that Cranelift keeps between functions.

use alloc::boxed::Box;
use core::any::Any;
use upstream::Output;

/// The last result, and the buffers of whichever allocators have run with this context.
#[derive(Default)]
pub struct Ctx {
    /// The result of the last successful allocation.
    pub output: Output,
    pub(crate) upstream: Option<Box<upstream::Ctx>>,
    state: Option<Box<dyn Any + Send + Sync>>,
}

impl Ctx {
    /// A hook's own buffers, beside the output that it fills. `create` makes them on first use,
    /// and again if the context last held another type.
    pub fn state<T: Any + Send + Sync>(
        &mut self,
        create: impl FnOnce() -> T,
    ) -> (&mut T, &mut Output) {
        if !self.state.as_ref().is_some_and(|state| state.is::<T>()) {
            self.state = Some(Box::new(create()));
        }
        let state = self.state.as_mut().and_then(|state| state.downcast_mut());
        (state.expect("the state has type T"), &mut self.output)
    }
}
