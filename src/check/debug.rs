//! Checks debug locations.

use super::demands::Reader;
use super::error::{CheckError, require};
use super::flow::{self, Probe};
use super::subject::{Place, Subject, User, describe, describe_point};
use crate::machine::FILES;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::Display;
use regalloc2::{Allocation, Edit, OperandKind, ProgPoint, VReg};

/// A range of program points over which the function wants to know where a value is.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Request {
    label: u32,
    from: ProgPoint,
    to: ProgPoint,
    value: VReg,
}

/// The requests that are not empty, sorted.
fn requests(subject: &Subject) -> Vec<Request> {
    let mut requests: Vec<_> = (subject.function.debug_value_labels().iter())
        .map(|&(value, from, to, label)| Request {
            label,
            from: ProgPoint::before(from),
            to: ProgPoint::before(to),
            value,
        })
        .filter(|request| request.from < request.to)
        .collect();
    requests.sort_unstable();
    requests
}

fn error(subject: &Subject, index: usize, cause: impl Display) -> CheckError {
    let (label, from, to, allocation) = subject.output.debug_locations[index];
    let (place, from, to) = (describe(allocation), describe_point(from), describe_point(to));
    CheckError::new(format!(
        "debug location {index} (label {label} in {place} from {from} to {to}): {cause}"
    ))
}

/// Checks that the locations are sorted and, if `disjoint`, that those of a label do not overlap.
pub(super) fn check_order(subject: &Subject, disjoint: bool) -> Result<(), CheckError> {
    let locations = &subject.output.debug_locations;
    let check = |index: usize| -> Result<(), String> {
        let (label, from, to, _) = locations[index];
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

/// A stretch of a debug location over which the same requests apply.
struct Claim {
    location: usize,
    from: ProgPoint,
    to: ProgPoint,
    allocation: Allocation,
    /// The place must hold one of these throughout. The last is the one on trial.
    values: Vec<VReg>,
}

pub(super) fn check_truth(subject: &Subject) -> Result<(), CheckError> {
    let mut claims = claims(subject)?;
    let mut probes = probes(subject, &claims);
    while let Err(conflict) = flow::check(subject, &probes) {
        let Reader::Claim(index) = conflict.demand.reader else {
            return Err(conflict.explain(subject));
        };
        let claim = &mut claims[index as usize];
        claim.values.pop();
        let Some(&value) = claim.values.last() else {
            return Err(error(subject, claim.location, conflict.cause(subject)));
        };
        probes.iter_mut().filter(|probe| probe.claim == index).for_each(|p| p.value = value);
    }
    Ok(())
}

/// Cuts the locations where requests start or end, in one sweep over both sorted lists.
fn claims(subject: &Subject) -> Result<Vec<Claim>, CheckError> {
    let mut requests = requests(subject).into_iter().peekable();
    let (mut claims, mut open) = (Vec::new(), Vec::<Request>::new());
    for (location, &entry) in subject.output.debug_locations.iter().enumerate() {
        let (label, mut from, end, allocation) = entry;
        while from < end {
            while let Some(request) = requests.next_if(|r| (r.label, r.from) <= (label, from)) {
                open.push(request);
            }
            open.retain(|request| request.label == label && from < request.to);
            let next = requests.peek().filter(|next| next.label == label).map(|next| next.from);
            let to = open.iter().map(|request| request.to).chain(next).fold(end, ProgPoint::min);
            let values = candidates(subject, &open, allocation)
                .map_err(|cause| error(subject, location, cause))?;
            claims.push(Claim { location, from, to, allocation, values });
            from = to;
        }
    }
    Ok(claims)
}

/// The requested values that could be in `allocation`.
fn candidates(
    subject: &Subject,
    open: &[Request],
    allocation: Allocation,
) -> Result<Vec<VReg>, String> {
    let mut refusal = String::from("no request covers all of it");
    let mut values = Vec::new();
    for value in open.iter().map(|request| request.value) {
        let Some(&class) = subject.classes.get(value.vreg()) else { continue };
        // A request names a value by its number, whatever class it says.
        let value = VReg::new(value.vreg(), FILES[usize::from(subject.class(class).file)]);
        match subject.admit(allocation, class, User::Operand) {
            Ok(()) => values.push(value),
            Err(cause) => refusal = cause,
        }
    }
    if values.is_empty() { Err(refusal) } else { Ok(values) }
}

/// A demand travels back by itself as far as the start of its block or a write to its place. So a
/// claim needs probes only at its end, at the ends of blocks and just before such writes.
fn probes(subject: &Subject, claims: &[Claim]) -> Vec<Probe> {
    let function = subject.function;
    let mut block_ends: Vec<_> = subject
        .blocks()
        .map(|block| ProgPoint::after(function.block_insns(block).last()))
        .collect();
    block_ends.sort_unstable();
    let writes = points_before_writes(subject);
    let mut probes = Vec::new();
    for (index, &Claim { from, to, allocation, ref values, .. }) in claims.iter().enumerate() {
        let value = values[values.len() - 1];
        let mut add = |point| probes.push(Probe { point, value, allocation, claim: index as u32 });
        add(to.prev());
        within(&block_ends, from, to).iter().for_each(|&point| add(point));
        let region = subject.region(allocation, subject.class_of(value));
        for place in region.start..region.end {
            within(&writes, (place, from), (place, to)).iter().for_each(|&(_, point)| add(point));
        }
    }
    probes.sort_by_key(|probe| probe.point);
    probes
}

fn within<T: Ord>(sorted: &[T], from: T, to: T) -> &[T] {
    &sorted[sorted.partition_point(|item| *item < from)..sorted.partition_point(|item| *item < to)]
}

/// For each def and each edit, the places that it writes and the last point before it; sorted.
fn points_before_writes(subject: &Subject) -> Vec<(Place, ProgPoint)> {
    let defs = subject.instructions().flat_map(|inst| {
        let defs = subject.operands(inst).filter(|(_, o, _)| o.kind() == OperandKind::Def);
        defs.map(move |(_, o, place)| (subject.operand_region(o, place), ProgPoint::before(inst)))
    });
    let edits = subject.output.edits.iter().zip(subject.edit_classes);
    let edits = edits.filter_map(|(&(point, Edit::Move { to, .. }), &class)| {
        let last_after = point.to_index().checked_sub(1 - point.pos() as u32)?;
        Some((subject.region(to, class), ProgPoint::from_index(last_after)))
    });
    let mut writes: Vec<_> = (defs.chain(edits))
        .flat_map(|(region, point)| (region.start..region.end).map(move |place| (place, point)))
        .collect();
    writes.sort_unstable();
    writes
}
