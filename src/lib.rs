//! A decoupled register allocator with regalloc2's interface.
//!
//! An [`Allocator`] takes any `regalloc2::Function` and `MachineEnv`, and fills a
//! `regalloc2::Output`, which its [`Verifier`] has proved right. [`check`] judges any allocator's
//! result, and [`measure`] counts what it costs.
//! For registers that alias, see [`bank`]; for other algorithms, [`options`].
//!
//! ```
//! use tessera_regalloc::{Allocator, Options, measure, record::Listing};
//!
//! // A compiler implements `Function` for its own code. This problem is read from text.
//! let text = "tessera problem 1
//! file int
//!     class int: r0 r1
//! block entry:
//!     a:int, b:int = op
//!     c:int = op
//!     op a, b
//!     return c
//! ";
//! let listing = Listing::parse(text, None)?;
//! let function = listing.problem();
//!
//! let mut output = regalloc2::Output::default();
//! Allocator::new(Options::default()).allocate(function, function.env(), &mut output)?;
//! assert!(measure(function, function.env(), &output)?.spills() > 0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod allocator;
mod check;
mod error;
mod fast;
#[cfg(not(feature = "heuristics"))]
mod heuristics;
#[cfg(feature = "heuristics")]
#[doc(hidden)]
pub mod heuristics;
mod index;
mod inspect;
mod machine;
pub mod options;
mod pipeline;
pub mod rematerialise;
mod research;
mod syntax;

pub use allocator::Allocator;
pub use check::{CheckError, Verifier, check, check_debug_locations};
pub use error::Error;
pub use inspect::measure::{BlockProfile, Statistics, block_profiles, measure};
pub use inspect::{explain, record};
pub use machine::bank;
pub use options::{Choice, ChoiceError, Options};
#[cfg(feature = "classic")]
pub use research::classic;
pub use research::graph::GraphSize;
pub use syntax::ParseError;

/// For the drop-in's fingerprint, and not stable: this crate's version.
#[doc(hidden)]
pub const VERSION: &str = env!("CARGO_PKG_VERSION");
/// For the same: a digest of this crate's source, which `build.rs` makes.
#[doc(hidden)]
pub const SOURCE_DIGEST: &str = env!("TESSERA_SOURCE_DIGEST");
