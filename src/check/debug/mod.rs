//! Checks debug locations. Only their form is part of the proof that every allocation gets.
//!
//! A location is cut into `claims` that a place holds one value. Each claim becomes reads, which
//! the same `flow` then proves. Where several values are asked for at once, `guess` picks the one
//! to try first; each wrong guess costs further passes over the function.

mod claims;
mod guess;
mod probes;

use super::blame;
use super::error::{CheckError, describe, describe_point, require};
use super::flow::Flow;
use super::program::Program;
use super::rules::{Rules, decode};
use super::subject::{Location, Subject};
use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::String;
use core::fmt::Display;

/// Checks that the locations name places and are sorted and, if `disjoint`, that those of a label
/// do not overlap.
pub(super) fn check_order(subject: &Subject, disjoint: bool) -> Result<(), CheckError> {
    let locations = &subject.output.debug_locations;
    let check = |index: usize| -> Result<(), String> {
        let (label, from, to, allocation) = locations[index];
        if let Location::Slot(name) = decode(allocation)? {
            let count = subject.output.num_spillslots;
            require!((name as usize) < count, "stack{name} is past the {count} spill slots");
        }
        require!(from <= to, "it ends before it starts");
        require!(to.to_index() as usize <= 2 * subject.function.num_insts(), "it ends too late");
        if let Some(&(last_label, last_from, last_to, _)) = locations[..index].last() {
            require!((last_label, last_from) <= (label, from), "it is out of order");
            require!(
                last_label != label || last_to <= from || !disjoint,
                "it overlaps the one before"
            );
        }
        Ok(())
    };
    (0..locations.len()).try_for_each(|index| check(index).map_err(|c| error(subject, index, c)))
}

/// `program` and `flow` are the proof of the code, and the locations are in order and disjoint.
pub(super) fn check_truth(
    subject: &Subject,
    rules: &Rules,
    mut program: Program,
    mut flow: Flow,
) -> Result<(), CheckError> {
    if subject.output.debug_locations.is_empty() {
        return Ok(());
    }
    let requests = claims::Requests::new(subject, rules);
    let mut claims = requests.claims(&mut program.places, |_| None)?;
    if claims.iter().any(|claim| claim.is_ambiguous) {
        // The claims may have named new places, which the sets of the first proof have no room for.
        flow.reset(&program);
        assert!(flow.run(&program).is_ok(), "it has been proved");
        let guesses = guess::guess(subject, &program, &mut flow, &claims);
        claims = requests.claims(&mut program.places, |claim| guesses[claim])?;
    }
    let mut prober = probes::Prober::new(subject, program, flow);
    let mut refuted = BTreeMap::new();
    while prober.prove(&claims).is_err() {
        let (index, conflict) =
            blame::first_failure(claims.len(), |count| prober.prove(&claims[..count]));
        let (claim, program) = (&mut claims[index], &mut prober.program);
        if !requests.try_another(claim, refuted.entry(index).or_default(), &mut program.places) {
            let token = program.places.token(claim.value);
            return Err(error(
                subject,
                claim.location,
                blame::cause(subject, program, token, conflict),
            ));
        }
    }
    Ok(())
}

fn error(subject: &Subject, index: usize, cause: impl Display) -> CheckError {
    let (label, from, to, allocation) = subject.output.debug_locations[index];
    let (place, from, to) = (describe(allocation), describe_point(from), describe_point(to));
    CheckError::new(format!(
        "debug location {index} (label {label} in {place} from {from} to {to}): {cause}"
    ))
}
