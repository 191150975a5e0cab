//! Splits webs, so that the search can move their parts one by one. A split is a copy of a register
//! to itself, which costs nothing and is dropped unless its two ends come apart.

use crate::unit;
use regalloc2::{Allocation, Edit, Function, OperandConstraint, Output, ProgPoint};

/// Splits each value that is copied because an instruction will overwrite it. Either of the two can
/// then be the one that stays behind: `t = a; t += b; use a; a = t` becomes `t = a; a += b; use t`.
pub(crate) fn at_ties(function: &dyn Function, output: &Output) -> Output {
    let mut split = output.clone();
    // A debug location may begin between two edits, where its web would be free to move.
    if !output.debug_locations.is_empty() {
        return split;
    }
    split.edits.clear();
    for run in output.edits.chunk_by(|one, other| one.0 == other.0) {
        split.edits.extend_from_slice(run);
        let point = run[0].0;
        if point == ProgPoint::before(point.inst()) {
            let operands = function.inst_operands(point.inst());
            let tied = operands.iter().zip(output.inst_allocs(point.inst()));
            let tied =
                tied.filter(|pair| matches!(pair.0.constraint(), OperandConstraint::Reuse(_)));
            let originals = tied.filter_map(|(_, &place)| original(run, place));
            split.edits.extend(originals.map(|own| (point, Edit::Move { from: own, to: own })));
        }
    }
    split
}

/// The integer register that `run` copies to `place`, if it still has that value at the end.
fn original(run: &[(ProgPoint, Edit)], place: Allocation) -> Option<Allocation> {
    let last_write = |place| run.iter().rposition(|(_, Edit::Move { to, .. })| *to == place);
    let copy = last_write(place)?;
    let (_, Edit::Move { from, .. }) = run[copy];
    (unit::number(from).is_some() && last_write(from) < Some(copy)).then_some(from)
}
