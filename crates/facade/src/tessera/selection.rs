//! Which allocator the process uses. That is fixed once, so that a fingerprint stays true.

use super::{LOG, NotTessera};
use alloc::boxed::Box;
use alloc::format;
use alloc::string::{String, ToString};
use core::fmt;
use core::sync::atomic::{AtomicBool, Ordering};
use once_cell::race::OnceBox;
use tessera_regalloc::options::{Bytes, Fallback, Verify};
use tessera_regalloc::{Choice, Options};
use upstream::Algorithm;

const VARIABLE: &str = "TESSERA_ALLOCATOR";

/// Unlike the cells of `std`, this one works on bare metal.
static FIXED: OnceBox<Result<Selection, NotTessera>> = OnceBox::new();

/// Sets the choice of this process, such as `best` or `default,fallback=ion`.
///
/// `TESSERA_ALLOCATOR` still wins, since it is the operator's switch; [`status`](super::status)
/// shows what is active.
///
/// ```
/// regalloc2::tessera::choose("default,fallback=ion")?;
/// assert!(regalloc2::tessera::choose("best").is_err());
/// # Ok::<(), regalloc2::tessera::NotTessera>(())
/// ```
///
/// # Errors
///
/// If `choice` or the variable is not valid, or if another choice is fixed already. The first call
/// of this function fixes it, as does the first allocation, fingerprint or check.
pub fn choose(choice: &str) -> Result<(), NotTessera> {
    let wanted = Selection::resolve(parse(choice, Origin::Program)?, Origin::Program);
    let fixed = FIXED.get_or_init(|| Box::new(wanted.clone())).clone()?;
    if fixed.choice != wanted?.choice {
        return Err(NotTessera(format!(
            "it is too late to choose `{choice}`, as `{}` is fixed: call `choose` once, before the \
             first compilation, fingerprint or check",
            fixed.choice
        )));
    }
    Ok(())
}

#[derive(Clone, Debug)]
pub(super) struct Selection {
    pub choice: Choice,
    /// What a compiler gets that asks for its single-pass algorithm.
    pub single_pass: Choice,
    pub origin: Origin,
}

/// Who made a choice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    Variable,
    Program,
    Default,
}

impl Selection {
    /// The selection, which cannot change from now on.
    pub fn fix() -> Result<Self, NotTessera> {
        FIXED.get_or_init(|| Box::new(Self::unchosen())).clone()
    }

    /// What [`fix`](Self::fix) would return now.
    pub fn peek() -> Result<Self, NotTessera> {
        FIXED.get().cloned().unwrap_or_else(Self::unchosen)
    }

    fn unchosen() -> Result<Self, NotTessera> {
        Self::resolve(Choice::default(), Origin::Default)
    }

    /// Selects `choice`, unless the variable names another.
    fn resolve(choice: Choice, origin: Origin) -> Result<Self, NotTessera> {
        if let Some(text) = variable() {
            let choice = parse(&text, Origin::Variable)?;
            return Ok(Self { single_pass: choice.clone(), choice, origin: Origin::Variable });
        }
        let single_pass = match &choice {
            Choice::Tessera(options) => Choice::Tessera(fast_in_place_of(options)),
            rollback => rollback.clone(),
        };
        Ok(Self { choice, single_pass, origin })
    }

    pub fn choice_for(&self, algorithm: Algorithm) -> &Choice {
        match algorithm {
            Algorithm::Ion => &self.choice,
            Algorithm::Fastalloc => &self.single_pass,
        }
    }

    /// Whether one of regalloc2's allocators was chosen.
    pub fn is_rollback(&self) -> bool {
        !matches!(self.choice, Choice::Tessera(_))
    }

    pub fn is_proved(&self) -> bool {
        matches!(&self.choice, Choice::Tessera(options) if options.verify() != Verify::Off)
    }

    /// Logs what is active, once in a process.
    pub fn announce(&self) {
        static IS_ANNOUNCED: AtomicBool = AtomicBool::new(false);
        // The load spares every later allocation a write that all threads would contend for.
        if !IS_ANNOUNCED.load(Ordering::Relaxed) && !IS_ANNOUNCED.swap(true, Ordering::Relaxed) {
            let level = if self.is_proved() { log::Level::Info } else { log::Level::Warn };
            log::log!(target: LOG, level, "{self}; fingerprint {}", super::fingerprint());
        }
    }
}

impl fmt::Display for Selection {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} selects `{}`", self.origin, self.choice)?;
        if self.single_pass != self.choice {
            write!(formatter, ", and `{}` for single_pass", self.single_pass)?;
        }
        write!(formatter, "; the proof is {}", if self.is_proved() { "on" } else { "off" })
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Variable => VARIABLE,
            Self::Program => "the program",
            Self::Default => "Tessera",
        })
    }
}

/// `fast`, with the proof and the fallback of `options`.
fn fast_in_place_of(options: &Options) -> Options {
    let mut fast = Options::fast();
    // A part that is set shows in the name, even at its default.
    if options.verify() != Verify::On {
        fast = fast.with_verify(options.verify());
    }
    if options.fallback() != Fallback::None {
        fast = fast.with_fallback(options.fallback());
    }
    fast
}

fn variable() -> Option<String> {
    #[cfg(all(feature = "std", not(target_os = "none")))]
    return std::env::var_os(VARIABLE)
        .filter(|text| !text.is_empty())
        .map(|text| text.to_string_lossy().into());
    #[cfg(any(not(feature = "std"), target_os = "none"))]
    None
}

fn parse(text: &str, origin: Origin) -> Result<Choice, NotTessera> {
    let cause = match text.parse() {
        Ok(Choice::Tessera(options)) if options.bytes() == Bytes::High => String::from(
            "the drop-in sees no widths, so it cannot do `bytes=high`; `tessera_bytes::compile` can",
        ),
        Ok(choice) => return Ok(choice),
        Err(error) => error.to_string(),
    };
    Err(NotTessera(if origin == Origin::Variable { format!("{VARIABLE}: {cause}") } else { cause }))
}
