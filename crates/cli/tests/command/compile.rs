//! `tessera compile`.

use crate::support::{Folder, HELLO, SQUARE, assert_contains, finish};
use std::process::Stdio;

#[test]
fn every_target_gives_its_own_instructions() {
    let wat = "(module (func (param i64) (result i64) (i64.mul (local.get 0) (local.get 0))))";
    let folder = Folder::with(&[("f.clif", SQUARE), ("f.wat", wat)]);
    let targets = [
        ("x86-64", "imulq %r"),
        ("aarch64", " x0"),
        ("riscv64", "mul a"),
        ("s390x", "msgr"),
        ("pulley", "xmul64 x"),
        ("pulley32", "xmul64 x"),
    ];
    for (target, instruction) in targets {
        for emit in ["asm", "vcode"] {
            let options = format!("--target {target} --emit {emit} --check");
            let clif = folder.tessera(&format!("compile f.clif {options}")).success();
            assert_contains(&clif, &["%square:", instruction]);
            let wasm = folder.tessera(&format!("compile f.wat {options}")).success();
            assert_contains(&wasm, &["wasm[0]::function[0]:", instruction.trim_end_matches('0')]);
        }
    }
}

#[test]
fn an_object_file_links_with_c() {
    let main = "#include <stdio.h>\ndouble libcalls(double, double);\n\
                int main(void) { printf(\"%g\", libcalls(2.5, 4)); }";
    let folder = Folder::with(&[("main.c", main)]);
    folder.copy_filetest("calls.clif");
    folder.tessera("compile calls.clif --emit obj -o calls.o").success();
    let linked = finish(&mut folder.program("cc", "main.c calls.o -lm -o main"));
    assert_eq!(linked.status, Some(0), "{linked:#?}");
    assert_eq!(finish(&mut folder.program(folder.path("main"), "")).success(), "6.5");
}

#[test]
fn a_function_is_picked_by_name_or_index() {
    let folder = Folder::with(&[("hello.wat", HELLO)]);
    let main = folder.tessera("compile hello.wat --function main").success();
    assert!(main.starts_with("wasm[0]::function[4]::main:\n") && !main.contains("\n\n"), "{main}");
    assert_eq!(folder.tessera("compile hello.wat --function 4").success(), main);
    folder.tessera("compile hello.wat --function mane").fails_with(&["`mane`", "::main"]);
}

#[test]
fn a_function_may_have_any_name() {
    let folder = Folder::with(&[("f.wat", "(module (func $os/signal.f) (func $\"a \\\"b\\\"\"))")]);
    let vcode = folder.tessera("compile f.wat --emit vcode --function os/signal.f").success();
    assert!(vcode.starts_with("wasm[0]::function[0]::os/signal.f:\n"), "{vcode}");
    let report = folder.tessera("compare f.wat --per-function --json --repeat 1").success();
    assert_contains(&report, &["::os/signal.f", r#"\"b\"""#]);
}

#[test]
fn settings_reach_cranelift() {
    let sum = "function %f() -> i32 {\nblock0:\nv0 = iconst.i32 20\nv1 = imul v0, v0\nreturn v1\n}";
    let folder = Folder::with(&[("f.clif", sum)]);
    let compile = |options| folder.tessera(&format!("compile f.clif --target x86_64 {options}"));
    assert!(compile("").success().contains("imul"));
    assert!(compile("--set opt_level=speed").success().contains("$0x190"));
    compile("--set opt_level=fast").fails_with(&["opt_level=fast", "speed_and_size"]);
}

#[test]
fn the_flag_overrides_the_environment() {
    let folder = Folder::with(&[]);
    folder.copy_filetest("rare_call.clif");
    let compile = |variable: &str, options: &str| {
        let mut command = folder.command(&format!("compile rare_call.clif {options}"));
        finish(command.env("TESSERA_ALLOCATOR", variable))
    };
    let [default, ion] = ["", "ion"].map(|variable| compile(variable, "").success());
    assert_ne!(default, ion);
    assert_eq!(compile("fastalloc", "--allocator ion").success(), ion);
    assert_eq!(compile("ion", "--allocator default").success(), default);
    compile("iron", "").fails_with(&["TESSERA_ALLOCATOR", "iron", "fastalloc"]);
    compile("", "--allocator iron").fails_with(&["--allocator", "iron", "fastalloc"]);
}

#[test]
fn a_module_is_the_same_on_any_number_of_threads() {
    let folder = Folder::with(&[("hello.wat", HELLO)]);
    for threads in ["1", "4"] {
        let mut command = folder.command(&format!("compile hello.wat --emit obj -o {threads}"));
        finish(command.env("RAYON_NUM_THREADS", threads)).success();
    }
    assert!(folder.read("1") == folder.read("4") && folder.read("1").starts_with(b"\x7fELF"));
}

#[test]
fn a_failure_leaves_the_output_file_alone() {
    let folder =
        Folder::with(&[("f.clif", &format!("{SQUARE}function %g() {{\n}}")), ("out", "old")]);
    folder.tessera("compile f.clif -o out").fails_with(&["f.clif:6", "%g", "no block"]);
    assert_eq!(folder.read("out"), b"old");
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let folder = Folder::with(&[("f.clif", SQUARE)]);
    for arguments in
        ["compile f.clif", "test f.clif", "compare f.clif --repeat 1", "completions zsh"]
    {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        finish(folder.command(arguments).stdout(Stdio::from(writer))).success();
    }
}
