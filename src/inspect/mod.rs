//! Tools that look at a problem or an allocation, and take no part in making one.

pub mod explain;
pub(crate) mod measure;
mod phases;
pub mod record;
