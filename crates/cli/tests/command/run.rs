//! `tessera run`.

use crate::support::{Folder, HELLO, SQUARE, assert_contains};

#[test]
fn output_and_exit_status_are_passed_on() {
    let folder = Folder::with(&[("hello.wat", HELLO)]);
    for options in [
        "--check",
        "--allocator fast",
        "--allocator ion",
        "--allocator fastalloc",
        "--target pulley64",
    ] {
        let run = folder.tessera(&format!("run hello.wat {options} -- a --check c"));
        assert_eq!((run.status, &*run.stdout, &*run.stderr), (Some(3), "hello\n", ""));
    }
}

#[test]
fn a_program_writes_only_to_a_folder_that_it_is_given() {
    let folder = Folder::with(&[("save.wat", include_str!("samples/save.wat"))]);
    let trapped = folder.tessera("run save.wat");
    assert_eq!(trapped.status, Some(134));
    assert_contains(&trapped.stderr, &["save.wat", "unreachable"]);
    folder.tessera("run save.wat --dir .::/data").success();
    assert_eq!(folder.read("out"), b"constant");
}

#[test]
fn only_a_wasi_command_runs() {
    let imports = r#"(module (import "env" "f" (func)) (func (export "_start")))"#;
    let folder = Folder::with(&[("f.clif", SQUARE), ("a.wat", "(module)"), ("b.wat", imports)]);
    folder.tessera("run f.clif").fails_with(&["f.clif", "tessera test"]);
    folder.tessera("run a.wat").fails_with(&["a.wat", "_start"]);
    folder.tessera("run b.wat").fails_with(&["b.wat", "env::f"]);
}

#[test]
fn any_exit_status_is_passed_on_as_a_shell_sees_it() {
    for (status, seen) in [(125, 125), (126, 126), (255, 255), (-1, 255), (258, 2)] {
        let module = format!(
            r#"(import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
            (memory (export "memory") 1) (func (export "_start") (call $exit (i32.const {status})))"#
        );
        let folder = Folder::with(&[("f.wat", &module)]);
        let run = folder.tessera("run f.wat");
        assert_eq!((run.status, &*run.stderr), (Some(seen), ""));
        folder.tessera(&format!("compare --run f.wat --repeat 1 --expect-status {seen}")).success();
    }
}
