//! VCode on a register bank, with real widths.

#![cfg(target_arch = "x86_64")]

use crate::support::{Folder, HELLO, assert_contains};

/// `%narrow` needs no fixed register but RAX. `%first` takes its argument in RDI.
const WIDTHS: &str = "\
function %narrow() -> i16 {
    ss0 = explicit_slot 8
block0:
    v0 = stack_addr.i64 ss0
    v1 = load.i8 v0
    v2 = load.i8 v0+1
    v3 = load.i8 v0+2
    v4 = load.i8 v0+3
    v5 = load.i8 v0+4
    v6 = load.i16 v0+6
    store v1, v0+4
    store v2, v0+3
    store v3, v0+2
    store v4, v0+1
    store v5, v0
    return v6
}
function %first(i32) -> i32 {
block0(v0: i32):
    return v0
}
";

#[test]
fn values_get_the_classes_of_their_types() {
    let folder = Folder::with(&[("f.clif", WIDTHS)]);
    let listing = folder.tessera("allocate f.clif --bank x86-64").success();
    assert_contains(
        &listing,
        &[":packed @", ":word @", ":dword in edi", "passes Tessera's checker"],
    );
    folder.tessera("allocate f.clif").fails_with(&["f.clif", "needs --bank"]);
}

#[test]
fn what_a_bank_cannot_take_is_named_and_the_rest_is_counted() {
    let folder = Folder::with(&[("f.clif", WIDTHS)]);
    let cause = "needs v192 in int register number 7, which the bank lacks";
    let finished = folder.tessera("compare f.clif --bank thesis --json -a default -a assign=brute");
    assert_contains(&finished.stderr, &["cannot take 1 of 2 functions", "%first", cause]);
    let report: serde_json::Value = serde_json::from_str(&finished.stdout).unwrap();
    // Five bytes and a word fit in four registers only because bytes share them.
    for allocator in ["default", "assign=brute"] {
        let counts = &report["inputs"][0]["allocators"][allocator];
        assert!(counts["instructions"].as_u64() > Some(10) && counts["spills"] == 0, "{counts}");
    }
    let finished = folder.tessera("allocate f.clif --bank thesis");
    assert_contains(&finished.stdout, &["name %narrow", ":byte @", "h = op"]);
    finished.fails_with(&["%first", cause]);
}

#[test]
fn modules_take_a_bank_but_recordings_and_ion_do_not() {
    let folder = Folder::with(&[("hello.wat", HELLO)]);
    assert_contains(&folder.tessera("allocate hello.wat --bank x86-64").success(), &[":dword"]);
    folder.tessera("compare hello.wat --bank x86-64").success();
    folder
        .tessera("compare hello.wat --bank x86-64 -a ion")
        .fails_with(&["`ion` cannot allocate on a bank"]);
    folder.tessera("record hello.wat -o hello.problems").success();
    folder.tessera("compare hello.problems --bank x86-64").fails_with(&["has no widths"]);
}
