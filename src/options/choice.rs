//! The text of `--allocator` and `TESSERA_ALLOCATOR`.

use super::{Method, Options, PRESETS, Part};
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;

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
    /// Whichever of regalloc2's allocators the compiler's own settings select, as without Tessera.
    Upstream,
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
            "ion" => Ok(Self::Ion),
            "fastalloc" => Ok(Self::Fastalloc),
            "upstream" => Ok(Self::Upstream),
            other => other.parse().map(Self::Tessera),
        }
    }
}

impl fmt::Display for Choice {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ion => formatter.write_str("ion"),
            Self::Fastalloc => formatter.write_str("fastalloc"),
            Self::Upstream => formatter.write_str("upstream"),
            Self::Tessera(options) => options.fmt(formatter),
        }
    }
}

/// A preset, or `part=value` settings, or a preset and then settings; all separated by commas.
impl FromStr for Options {
    type Err = ChoiceError;

    fn from_str(text: &str) -> Result<Self, ChoiceError> {
        let mut items = text.split(',').map(str::trim).peekable();
        let mut options = match items.next_if(|item| !item.contains('=')) {
            Some(name) => preset(name)?,
            None => Self::default(),
        };
        let mut seen = Vec::new();
        for item in items {
            let (name, value) = item.split_once('=').ok_or_else(|| {
                ChoiceError(format!("`{item}` in `{text}` is not of the form part=value"))
            })?;
            let part = part(name.trim())?;
            if seen.contains(&part.name()) {
                return Err(ChoiceError(format!("`{}` is set twice in `{text}`", part.name())));
            }
            seen.push(part.name());
            (part.set)(&mut options, value.trim()).ok_or_else(|| bad_value(part, value.trim()))?;
        }
        options.validate().map(|()| options)
    }
}

/// The name of a preset, or else the parts that were set. `method=one-pass` reads as `fast`.
impl fmt::Display for Options {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((name, _)) = PRESETS.iter().find(|preset| preset.1() == *self) {
            return formatter.write_str(name.name());
        }
        let is_fast = self.method() == Method::OnePass;
        let parts = Self::parts().iter().filter(|part| !is_fast || part.name() != "method");
        let settings =
            parts.filter_map(|part| Some(format!("{}={}", part.name(), (part.get)(self)?)));
        let items: Vec<_> = is_fast.then(|| "fast".into()).into_iter().chain(settings).collect();
        formatter.write_str(&items.join(","))
    }
}

fn preset(name: &str) -> Result<Options, ChoiceError> {
    let found = PRESETS.iter().find(|preset| preset.0.name() == name);
    found.map(|preset| preset.1()).ok_or_else(|| {
        let names =
            Options::presets().map(|preset| preset.name()).chain(["upstream", "ion", "fastalloc"]);
        ChoiceError(format!(
            "unknown allocator `{name}`; the valid ones are {}, or a list of part=value with the \
             parts {}",
            in_words(names),
            part_names()
        ))
    })
}

fn part(name: &str) -> Result<&'static Part, ChoiceError> {
    Options::parts().iter().find(|part| part.name() == name).ok_or_else(|| {
        ChoiceError(format!("unknown part `{name}`; the valid ones are {}", part_names()))
    })
}

fn bad_value(part: &Part, value: &str) -> ChoiceError {
    let valid = match part.values() {
        [] => format!("it takes a whole number up to {}", u32::MAX),
        values => format!("the valid ones are {}", in_words(values.iter().map(|v| v.name()))),
    };
    ChoiceError(format!("unknown value `{value}` for `{}`; {valid}", part.name()))
}

fn part_names() -> String {
    in_words(Options::parts().iter().map(Part::name))
}

/// "a, b and c".
fn in_words(names: impl Iterator<Item = &'static str>) -> String {
    match &names.collect::<Vec<_>>()[..] {
        [rest @ .., last] if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        names => names.concat(),
    }
}

/// Text that names no allocator, or parts that do not go together. It displays with the remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ChoiceError(pub(super) String);

impl fmt::Display for ChoiceError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl core::error::Error for ChoiceError {}
