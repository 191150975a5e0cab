//! The drop-in, without Cranelift. Run with `--features tessera`.

#![cfg(feature = "tessera")]

mod failures;
mod operating;
mod selection;
mod support;
