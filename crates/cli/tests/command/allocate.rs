//! `tessera allocate`.

use crate::support::{Folder, SQUARE, assert_contains};

const FIGURE: &str = include_str!("../../../../tests/samples/figure-3-4.problem");

const PLAIN: &str = "\
tessera problem 1
file int
    class int: r0 r1
block start:
    kept:int in r0 = input
    call clobbers r0 r1
    return kept in r1
";

#[test]
fn a_paper_s_example_is_allocated_on_its_own_bank_or_another() {
    let wide = "tessera bank 1\nfile int\nclass word width 2: w0..w2\nclass byte: b0..b5";
    let folder = Folder::with(&[("figure", FIGURE), ("wide.bank", wide)]);
    let own = folder.tessera("allocate figure").success();
    assert_contains(&own, &["E:word @", "spills 0, reloads 0; passes Tessera's checker"]);
    assert_contains(&folder.tessera("allocate figure --bank x86-32").success(), &["bank x86-32"]);
    assert_contains(&folder.tessera("allocate figure --bank wide.bank").success(), &["E:word @w"]);
    folder
        .tessera("allocate figure -a ion")
        .fails_with(&["`ion` cannot allocate registers that alias"]);
}

#[test]
fn what_it_prints_can_be_checked_as_written() {
    let folder = Folder::with(&[("plain", PLAIN)]);
    for allocator in ["default", "ion", "fastalloc"] {
        let printed = folder.tessera(&format!("allocate plain -a {allocator}")).success();
        assert_contains(&printed, &["spills 1, reloads 1; passes both checkers"]);
        folder.write("right", &printed);
        assert_eq!(folder.tessera("allocate right --as-written").success(), printed);
        folder.write("wrong", printed.replace("stack0 -> r1", "stack0 -> r0"));
        let wrong = folder.tessera("allocate wrong --as-written");
        wrong.fails_with(&["wrong:", "the allocation is wrong", "it needs kept in p1i"]);
    }
    folder.tessera("allocate plain --as-written").fails_with(&["plain: there is no allocation"]);
}

#[test]
fn a_recording_is_listed() {
    let folder = Folder::with(&[("square.clif", SQUARE)]);
    folder.tessera("record square.clif --target x86_64 -o square.problems").success();
    let printed = folder.tessera("allocate square.problems").success();
    assert_contains(&printed, &["square", "reuse", "passes both checkers"]);
    folder.tessera("allocate square.problems --bank arm").fails_with(&["has no widths"]);
}

#[test]
fn utf_16_gives_the_same_result() {
    let folder = Folder::with(&[("plain", PLAIN)]);
    let text = format!("\u{feff}{}", PLAIN.replace('\n', " # caf\u{e9}\r\n"));
    folder.write("wide", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    assert_eq!(
        folder.tessera("allocate wide").success(),
        folder.tessera("allocate plain").success()
    );
}

#[test]
fn errors_name_the_file_the_line_and_the_cause() {
    let folder = Folder::with(&[
        ("plain", PLAIN),
        ("typo", &PLAIN.replace("in r1", "in r7")),
        ("twice", &PLAIN.replace("call", "kept = call")),
        ("bad.bank", "tessera bank 1\nfile int\nclass int width 3: r"),
        ("empty", ""),
    ]);
    folder.tessera("allocate typo").fails_with(&["typo:7: expected a register of the bank"]);
    folder.tessera("allocate twice").fails_with(&["twice:6: kept is defined twice"]);
    folder.tessera("allocate empty").fails_with(&["empty:1: a problem file starts with"]);
    folder
        .tessera("allocate plain --bank bad.bank")
        .fails_with(&["bad.bank:3: a width is a power"]);
    folder
        .tessera("allocate plain --bank z80")
        .fails_with(&["`z80`", "thesis, x86-32, x86-64, arm"]);
    folder
        .tessera("allocate plain --bank arm")
        .fails_with(&["plain:5: the bank has no class `int`"]);
}
