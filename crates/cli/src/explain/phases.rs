//! Prints the state after each phase of the default pipeline.

use super::words::Words;
use crate::codegen::annotate::Annotated;
use anyhow::Result;
use tessera_regalloc::explain;

/// One function's phases, each under a heading.
pub fn render(function: &Annotated) -> Result<String> {
    let states =
        explain::phases(&function.listing, &|place, class| Words(function).place(place, class))?;
    let name = function.listing.problem().name();
    let subject = if name.is_empty() { String::new() } else { format!("{name} ") };
    Ok(states
        .iter()
        .map(|(phase, state)| format!("== {subject}after {phase}\n{state}\n"))
        .collect())
}
