//! What the command writes, and what it must leave alone.

use crate::support::{Folder, HELLO, SQUARE, assert_contains, finish};
use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};

const WRITERS: [&str; 4] =
    ["compile f.clif -o", "record f.clif -o", "explain f.clif -o", "compare f.clif --html"];

#[test]
fn the_input_is_never_replaced_under_any_of_its_names() {
    let folder = Folder::with(&[("f.clif", SQUARE)]);
    symlink("f.clif", folder.path("soft")).unwrap();
    fs::hard_link(folder.path("f.clif"), folder.path("hard")).unwrap();
    for command in WRITERS {
        for name in ["f.clif", "./f.clif", "soft", "hard"] {
            folder.tessera(&format!("{command} {name}")).fails_with(&["it is the input file"]);
        }
    }
    assert_eq!(folder.read("f.clif"), SQUARE.as_bytes());
}

#[test]
#[cfg_attr(not(target_arch = "x86_64"), ignore = "counting needs x86-64")]
fn the_counts_of_a_recording_are_an_input_too() {
    let folder = Folder::with(&[("hello.wat", HELLO)]);
    folder.tessera("record --count hello.wat -o a.problems").success();
    for command in ["record --count a.problems -o a.part", "explain --count a.problems -o a.counts"]
    {
        folder.tessera(command).fails_with(&["a.counts: it is the input file"]);
    }
}

#[test]
fn a_file_keeps_its_mode_and_a_read_only_one_its_contents() {
    let folder = Folder::with(&[("f.clif", SQUARE)]);
    let set_mode = |mode| fs::set_permissions(folder.path("out"), Permissions::from_mode(mode));
    for command in WRITERS {
        folder.write("out", "old");
        set_mode(0o444).unwrap();
        folder.tessera(&format!("{command} out")).fails_with(&["out: the file is read-only"]);
        assert_eq!(folder.read("out"), b"old");
        for mode in [0o600, 0o755] {
            set_mode(mode).unwrap();
            folder.tessera(&format!("{command} out")).success();
            assert_eq!(
                fs::metadata(folder.path("out")).unwrap().permissions().mode() & 0o777,
                mode
            );
        }
        assert_ne!(folder.read("out"), b"old");
    }
}

#[test]
fn a_link_stays_a_link_even_if_it_leads_to_no_file_yet() {
    let folder = Folder::with(&[("f.clif", SQUARE)]);
    symlink("real", folder.path("link")).unwrap();
    folder.tessera("compile f.clif -o link").success();
    assert!(folder.path("link").is_symlink() && folder.read("real").starts_with(b"%square"));
}

#[test]
fn no_message_echoes_a_control_character() {
    let folder = Folder::with(&[
        ("f.clif", &SQUARE.replace("imul", "imul \x1b[2J")),
        ("run.clif", &format!("{SQUARE}; run: %square(1) == 2 ; \x1b[2J")),
        ("f.wat", "(module (func \x1b[2J))"),
        ("import.wat", r#"(import "\1b[2J" "f" (func)) (func (export "_start"))"#),
    ]);
    let commands = [
        "compile f.clif",
        "test f.clif",
        "test run.clif",
        "compile f.wat",
        "run import.wat",
        "compile \x1b[2J",
        "compile f.clif --target \x1b[2J",
    ];
    for command in commands {
        let finished = folder.tessera(command);
        let text = finished.stdout + &finished.stderr;
        assert!(!text.contains('\x1b') && finished.status != Some(0), "{command:?}: {text:?}");
        assert_contains(&text, &["\\u001b[2J"]);
    }
}

#[test]
fn no_message_shows_a_temporary_name() {
    let folder = Folder::with(&[("f.clif", SQUARE), ("hello.wat", HELLO)]);
    let failures = [
        folder.tessera("compile f.clif -o missing/out"),
        folder.tessera("compile f.clif -o f.clif/out"),
        finish(folder.command("compile hello.wat --emit vcode").env("TMPDIR", "/missing")),
        folder.tessera("explain hello.wat -a assign=irc,graph-nodes=1"),
    ];
    for failure in failures {
        failure.fails_with(&[]);
        assert!(!failure.stderr.contains(".tmp"), "{}", failure.stderr);
    }
}
