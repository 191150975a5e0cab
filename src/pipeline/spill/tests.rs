use super::Origin;
use crate::pipeline::testing::{RARE_CALL, Trial};

fn origins(trial: &Trial) -> alloc::vec::Vec<Origin> {
    let segments = trial.pipeline.residence.segments.iter().map(|segment| segment.origin);
    segments.filter(|&origin| origin != Origin::Absent).collect()
}

#[test]
fn a_segment_spans_blocks_with_no_link() {
    let trial = Trial::of(&RARE_CALL.replace("call clobbers r0..r3", "op"));
    assert_eq!(origins(&trial), [Origin::Def]);
    assert!(trial.pipeline.residence.links.is_empty());
}

#[test]
fn a_rare_path_stores_and_loads_what_it_evicts() {
    let trial = Trial::of(RARE_CALL);
    assert_eq!(origins(&trial), [Origin::Def, Origin::Join]);
    let residence = &trial.pipeline.residence;
    let at_rare = &residence.entries[residence.entries_of(0, trial.block("rare").unwrap())];
    assert!(matches!(at_rare, [entry] if entry.stores && entry.ends));
}

#[test]
fn a_join_is_not_held_for_a_value_that_is_evicted_unused() {
    let trial = Trial::of(&RARE_CALL.replace("return a", "call clobbers r0..r3 \n return a"));
    assert_eq!(origins(&trial), [Origin::Def, Origin::Reload]);
    assert_eq!(trial.output.edits.len(), 2);
}
