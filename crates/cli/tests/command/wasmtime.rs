//! Components, and Wasmtime's options.

use crate::support::{Folder, HELLO, SQUARE, assert_contains};

const COMPONENT: &str = include_str!("samples/component.wat");

const ENDLESS: &str = r#"(module (func (export "_start") (loop $again (br $again))))"#;

#[test]
fn a_component_is_accepted_wherever_a_module_is() {
    let folder = Folder::with(&[("c.wat", COMPONENT)]);
    folder.write("c.wasm", wat::parse_str(COMPONENT).unwrap());
    let both = ["wasm[0]::function[0]::leaf", "wasm[1]::function[3]::spin"];
    for command in [
        "compile c.wat",
        "compile c.wasm --emit vcode",
        "explain c.wasm",
        "compare c.wat --json --per-function --check",
    ] {
        assert_contains(&folder.tessera(command).success(), &both);
    }
    let one =
        folder.tessera("compile c.wasm --function wasm[1]::function[3] --target aarch64").success();
    assert!(one.contains(both[1]) && !one.contains("::main"), "{one}");
    folder.tessera("record c.wasm -o c.problems").success();
    assert_contains(&folder.tessera("explain c.problems --function spin").success(), &both[1..]);
    assert_contains(
        &folder.tessera("compare --run c.wasm --repeat 1").success(),
        &["outputs agree"],
    );
}

#[test]
fn a_component_runs_if_it_is_a_command() {
    let failing = COMPONENT.replace("0 (; ok ;)", "1");
    let trapping = COMPONENT.replace("(i32.const 0 (; ok ;))", "unreachable");
    let files = [
        ("ok", COMPONENT),
        ("failing", &failing),
        ("trapping", &trapping),
        ("empty", "(component)"),
    ];
    let folder = Folder::with(&files);
    let statuses = ["ok", "failing", "trapping"]
        .map(|name| folder.tessera(&format!("run {name} --check")).status);
    assert_eq!(statuses, [0, 1, 134].map(Some));
    folder.tessera("run empty").fails_with(&["empty: not a WASI command", "wasi:cli/run"]);
}

#[test]
fn an_error_in_a_component_names_its_line() {
    let folder = Folder::with(&[("c.wat", &COMPONENT.replace("(i32.const 40)", "(i64.const 40)"))]);
    folder.tessera("compile c.wat").fails_with(&["c.wat:17: type mismatch"]);
}

#[test]
#[cfg_attr(not(target_arch = "x86_64"), ignore = "counting needs x86-64")]
fn a_component_is_counted_between_the_bench_calls() {
    let folder = Folder::with(&[("c.wat", COMPONENT)]);
    let text = folder.tessera("explain --count c.wat --function leaf").success();
    assert_contains(&text, &["executed: calls 40,"]);
}

#[test]
fn each_option_changes_the_code_and_the_program_still_runs() {
    let folder = Folder::with(&[("hello.wat", HELLO)]);
    let recorded = |options: &str| {
        folder.tessera(&format!("record hello.wat -o out {options}")).success();
        folder.read("out")
    };
    let plain = recorded("");
    for options in [
        "-W fuel",
        "--wasm epoch-interruption",
        "-D debug-info",
        "-W fuel=1000,epoch-interruption=y",
    ] {
        assert_ne!(recorded(options), plain, "{options}");
        assert_eq!(
            folder.tessera(&format!("run hello.wat --check {options}")).success(),
            "hello\n"
        );
        // It would warn if its code were not Wasmtime's own.
        folder.tessera(&format!("compile hello.wat --emit vcode {options}")).success();
        folder.tessera(&format!("explain hello.wat {options}")).success();
    }
    assert_eq!(recorded("-W epoch-interruption -W epoch-interruption=n"), plain);
}

#[test]
fn fuel_runs_out() {
    let run = Folder::with(&[("f.wat", ENDLESS)]).tessera("run f.wat -W fuel=1000");
    assert_eq!(run.status, Some(134));
    assert_contains(&run.stderr, &["fuel"]);
}

#[test]
fn proposals_can_be_turned_on_and_off() {
    let gc = "(module (type $s (struct (field i32))) (func (result anyref) (struct.new $s (i32.const 1))))";
    let throw = "(module (tag $t) (func $f (throw $t)) (func (block $b (try_table (catch $t $b) (call $f)))))";
    let folder = Folder::with(&[("gc", gc), ("exceptions", throw), ("f.clif", SQUARE)]);
    for proposal in ["gc", "exceptions"] {
        folder.tessera(&format!("compile {proposal} -W {proposal} --check")).success();
        folder.tessera(&format!("explain {proposal} -W {proposal}")).success();
        folder.tessera(&format!("compile {proposal} -W {proposal}=n")).fails_with(&[proposal]);
    }
    folder.tessera("compile gc -W gas").fails_with(&["gas", "the keys are fuel"]);
    folder.tessera("compile gc -W gc=maybe").fails_with(&["expected y or n"]);
    folder.tessera("compile f.clif -W fuel").fails_with(&["f.clif: -W and -D are for WebAssembly"]);
}

#[test]
fn proposals_that_are_off_by_default_can_be_turned_on() {
    let cases = [
        (
            "wide-arithmetic",
            "(func (param i64) (result i64 i64) (i64.mul_wide_s (local.get 0) (local.get 0)))",
        ),
        (
            "custom-page-sizes",
            "(memory 9 (pagesize 1)) (func (result i32) (i32.load (i32.const 0)))",
        ),
        (
            "stack-switching",
            "(type $f (func)) (type $c (cont $f)) (func $g) (elem declare func $g)
            (func (resume $c (cont.new $c (ref.func $g))))",
        ),
        ("component-model-map", "(component (type (map u8 u8)) (core module (func)))"),
    ];
    for (key, module) in cases {
        let folder = Folder::with(&[("f.wat", module)]);
        let compile = |options| folder.tessera(&format!("compile f.wat --target x86_64 {options}"));
        compile(String::new()).fails_with(&["f.wat", "-W switches proposals on"]);
        compile(format!("-W {key} --check")).success();
        compile(format!("-W {key} --emit vcode")).success();
        compile("-W all-proposals".into()).success();
        compile(format!("-W {key}=n,all-proposals")).fails_with(&["f.wat"]);
    }
    // Pulley has neither threads nor stack switching.
    Folder::with(&[("f.wat", HELLO)])
        .tessera("run f.wat --target pulley64 -W all-proposals")
        .success();
}

#[test]
fn a_branch_hint_makes_a_block_cold() {
    let module = r#"(func $g) (func (param i32) local.get 0
        (@metadata.code.branch_hint "\00") if call $g end call $g)"#;
    let folder = Folder::with(&[("f.wat", module)]);
    let code = |options: &str| folder.tessera(&format!("compile f.wat {options}")).success();
    assert_ne!(code("-W branch-hinting"), code(""));
    assert_eq!(code("-W branch-hinting=n"), code(""));
}

#[test]
#[cfg_attr(not(target_arch = "x86_64"), ignore = "stack switching needs x86-64")]
fn running_a_module_that_switches_stacks_is_an_error() {
    let module = r#"(type $f (func)) (type $c (cont $f)) (func $g) (elem declare func $g)
        (func (export "_start") (resume $c (cont.new $c (ref.func $g))))"#;
    let folder = Folder::with(&[("f.wat", module)]);
    folder.tessera("run f.wat -W stack-switching").fails_with(&["only compiles stack switching"]);
}
