//! What to allocate with, as types and as text: `spill=belady,assign=punctual`.
//!
//! The lists in this file are the only ones: parsing, display, messages and
//! [`Options::parts`] all follow from them.

mod choice;
mod table;

pub use choice::{Choice, ChoiceError};
pub use table::{Entry, Part};

use alloc::string::ToString;

table::parts! {
    "spill", spill, with_spill: Spill = Spill::Belady,
        "Which values are in registers at each point";
    "assign", assign, with_assign: Assign = Assign::Scan,
        "Which register each value gets";
}

table::values! {
    /// The values of `spill`.
    enum Spill {
        Belady = "belady", "Evicts the value whose next use is furthest, over the whole function",
            "Braun and Hack, 2009";
    }

    /// The values of `assign`.
    enum Assign {
        Scan = "scan", "Solves each instruction's puzzle, steered by a plan for the whole function",
            "Colombet et al., 2011";
        Punctual = "punctual", "Solves each instruction's puzzle, guided only by the one before",
            "Pereira and Palsberg, 2010";
    }
}

type Preset = (Entry, fn() -> Options);

const PRESETS: &[Preset] = &[(
    Entry {
        name: "default",
        description: "The fast pipeline: every part at its default",
        source: "Tessera",
    },
    Options::default,
)];

impl Options {
    /// The names that stand for whole pipelines.
    pub fn presets() -> impl Iterator<Item = &'static Entry> {
        PRESETS.iter().map(|preset| &preset.0)
    }

    /// Every part that this build has, with its values.
    pub fn parts() -> &'static [Part] {
        PARTS
    }

    /// Checks that the parts go together. Parsing does so, and so does allocating.
    ///
    /// # Errors
    ///
    /// With the reason, if they do not.
    pub fn validate(&self) -> Result<(), ChoiceError> {
        // Each conflict, with its reason. A field is `Some` only if its part was set.
        let conflicts: &[(bool, &str)] = &[];
        match conflicts.iter().find(|conflict| conflict.0) {
            Some((_, reason)) => Err(ChoiceError(alloc::format!("`{self}`: {reason}"))),
            None => Ok(()),
        }
    }
}
