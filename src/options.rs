//! What to allocate with, as types and as the text of `--allocator` and `TESSERA_ALLOCATOR`.

use alloc::format;
use alloc::string::String;
use core::fmt;
use core::str::FromStr;

/// Selects the algorithm of each phase. The default is the fast pipeline.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Options {
    _private: (),
}

impl fmt::Display for Options {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("default")
    }
}

/// One of regalloc2's allocators, or a pipeline of Tessera's. This crate only names regalloc2's;
/// the facade runs them.
///
/// ```
/// use tessera_regalloc::{Choice, Options};
///
/// assert_eq!("default".parse(), Ok(Choice::Tessera(Options::default())));
/// assert!("iron".parse::<Choice>().unwrap_err().to_string().contains("ion"));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Choice {
    /// regalloc2's backtracking allocator.
    Ion,
    /// regalloc2's single-pass allocator.
    Fastalloc,
    /// Tessera.
    Tessera(Options),
}

impl Default for Choice {
    fn default() -> Self {
        Self::Tessera(Options::default())
    }
}

impl FromStr for Choice {
    type Err = ChoiceError;

    fn from_str(text: &str) -> Result<Self, ChoiceError> {
        match text.trim() {
            "default" => Ok(Self::default()),
            "ion" => Ok(Self::Ion),
            "fastalloc" => Ok(Self::Fastalloc),
            other => Err(ChoiceError(format!(
                "unknown allocator `{other}`; the valid ones are default, ion and fastalloc"
            ))),
        }
    }
}

impl fmt::Display for Choice {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ion => formatter.write_str("ion"),
            Self::Fastalloc => formatter.write_str("fastalloc"),
            Self::Tessera(options) => options.fmt(formatter),
        }
    }
}

/// Text that names no allocator. It displays with the valid ones.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ChoiceError(String);

impl fmt::Display for ChoiceError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl core::error::Error for ChoiceError {}
