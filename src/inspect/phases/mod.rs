//! Shows what each phase of the default pipeline makes of a function.
//!
//! The pipeline runs once, and no phase undoes another's result, so all are read off at the end.

mod analysis;
mod assignment;
mod code;
mod names;
mod residence;

use super::record::Listing;
use crate::Error;
use crate::machine::bank::Class;
use crate::pipeline::{Pipeline, Request};
use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;
use names::Names;
use regalloc2::{Allocation, Output};

/// The name of each phase of the default pipeline, in order, with the state after it as text.
///
/// Values and blocks have the listing's names, and `place` names a slot, or a register of a class.
/// The text is for people to read, and changes when the pipeline does.
///
/// # Errors
///
/// If the function cannot be allocated.
pub fn phases(
    listing: &Listing,
    place: &dyn Fn(Allocation, Class) -> String,
) -> Result<Vec<(&'static str, String)>, Error> {
    let (mut pipeline, mut output) = (Box::<Pipeline>::default(), Output::default());
    let classes = listing.bank().admit(listing.problem(), listing.classes())?;
    pipeline.problem.machine.clone_from(&listing.bank().machine);
    pipeline.run(Request { classes: &classes, ..Request::new(listing.problem()) }, &mut output)?;
    let names = &Names::new(listing, &pipeline, place);
    let states = [
        ("lower", code::lowered(names)),
        ("analyse", analysis::analysed(names)),
        ("spill", residence::spilled(names)),
        ("merge", assignment::merged(names)),
        ("plan", assignment::planned(names)),
        ("scan", assignment::scanned(names, &output)),
        ("patch", assignment::patched(names, &output)),
    ];
    Ok(states.into_iter().map(|(phase, lines)| (phase, lines.join("\n") + "\n")).collect())
}
