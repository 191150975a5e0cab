//! Which allocator gets a function.

use crate::support::{allocate_both, directly, under};
use regalloc2::tessera::{choose, fingerprint, status};

#[test]
fn the_sample_tells_the_allocators_apart() {
    let all = ["default", "fast", "ion", "fastalloc"].map(directly);
    assert_eq!(std::collections::BTreeSet::from(all.clone()).len(), all.len(), "{all:#?}");
}

#[test]
fn single_pass_selects_fast_while_the_variable_is_unset() {
    under([""], |_| assert_eq!(allocate_both(), ["default", "fast"].map(directly)));
}

#[test]
fn the_variable_overrides_single_pass() {
    under(["default", "fast", "ion", "fastalloc"], |name| {
        assert_eq!(allocate_both(), [name, name].map(directly));
    });
}

#[test]
fn upstream_heeds_the_compilers_setting() {
    under(["upstream"], |_| assert_eq!(allocate_both(), ["ion", "fastalloc"].map(directly)));
}

#[test]
fn the_program_chooses_unless_the_variable_does() {
    under(["", "ion"], |variable| {
        // Reading the status does not fix the choice.
        assert_eq!(status().functions(), 0);
        choose("best").unwrap();
        let names = if variable.is_empty() { ["best", "fast"] } else { ["ion"; 2] };
        assert_eq!(allocate_both(), names.map(directly));
        assert_eq!(status().choice(), names[0]);
    });
}

#[test]
fn a_rollback_in_the_program_holds_for_single_pass() {
    under([""], |_| {
        choose("ion").unwrap();
        assert_eq!(allocate_both(), ["ion", "ion"].map(directly));
    });
}

#[test]
fn a_fingerprint_fixes_the_choice() {
    under([""], |_| {
        let before = fingerprint();
        assert!(choose("best").unwrap_err().to_string().contains("too late"));
        choose("default").unwrap();
        assert_eq!(fingerprint(), before);
    });
}

#[test]
fn a_bad_choice_is_refused_and_fixes_nothing() {
    under([""], |_| {
        for (choice, complaint) in [("iron", "upstream"), ("bytes=high", "sees no widths")] {
            assert!(choose(choice).unwrap_err().to_string().contains(complaint));
        }
        choose("fast").unwrap();
        assert_eq!(allocate_both(), ["fast", "fast"].map(directly));
    });
}
