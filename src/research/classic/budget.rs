//! Refuses the functions on which the papers' methods would take too long.

use crate::Error;
use core::fmt::Display;

/// The most entries in any table that can grow with the square of a function's size.
const BUDGET: usize = 1 << 23;

pub(super) fn within_budget(what: &str, count: usize) -> Result<(), Error> {
    if count > BUDGET {
        return Err(past_budget(format_args!("it has over {BUDGET} {what}")));
    }
    Ok(())
}

#[cold]
pub(super) fn past_budget(cause: impl Display) -> Error {
    Error::too_large(format_args!(
        "the function is too large for the classic allocators and splitting forms: {cause}; \
         the default allocator has no such budget"
    ))
}
