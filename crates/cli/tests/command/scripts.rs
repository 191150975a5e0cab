//! `.wast` scripts.

use crate::support::{Folder, assert_contains};

const SCRIPT: &str = r#";;! hogs_memory = true
;;! wide_arithmetic = true
(module $a (func $first (export "f") (result i32) (i32.const 1)))
(register "a" $a)
(assert_return (invoke "f") (i32.const 1))
(assert_invalid (module (func $invalid (result i32))) "type mismatch")
(assert_malformed (module quote "(func") "unexpected end")
(component (core module (func $second)) (core module (func $third)))
(module quote "(func $fourth (param i64) (result i64 i64)"
    "(i64.mul_wide_u (local.get 0) (local.get 0)))")
(assert_trap (module (func $fifth unreachable) (start $fifth)) "unreachable")
(module binary "\00asm\01\00\00\00")
"#;

#[test]
fn every_module_that_should_be_valid_is_compiled() {
    let folder = Folder::with(&[("f.wast", SCRIPT)]);
    let names = ["first", "second", "third", "fourth", "fifth"];
    let names = names.iter().enumerate().map(|(n, name)| format!("wasm[{n}]::function[0]::{name}"));
    let names: Vec<_> = names.collect();
    folder.tessera("record f.wast -o f.problems").success();
    for command in [
        "compile f.wast --check",
        "compile f.wast --emit vcode",
        "explain f.wast",
        "explain f.problems",
        "compare f.wast --json --per-function --repeat 1",
    ] {
        let text = folder.tessera(command).success();
        assert_contains(&text, &names.iter().map(String::as_str).collect::<Vec<_>>());
        assert!(!text.contains("invalid") && !text.contains("null"), "{text}");
    }
    let one = folder.tessera("compile f.wast --function fourth --emit vcode").success();
    assert!(one.contains(&names[3]) && !one.contains("first"), "{one}");
}

#[test]
fn only_a_script_of_one_module_makes_a_program_or_an_object() {
    let one = r#"(module (func (export "_start"))) (assert_return (invoke "_start"))"#;
    let folder = Folder::with(&[("f.wast", SCRIPT), ("one", one)]);
    for command in ["run", "compile --emit obj -o out", "compare --run --repeat 1"] {
        folder.tessera(&format!("{command} one")).success();
        folder.tessera(&format!("{command} f.wast")).fails_with(&["f.wast", "has 5 modules"]);
    }
}

#[test]
fn an_error_in_a_script_names_its_line() {
    let cases = [
        (SCRIPT.replace("$fifth unreachable", "$fifth\ndrop"), "f.wast:12: type mismatch"),
        (SCRIPT.replace("(invoke", "(evoke"), "f.wast:5"),
        (SCRIPT.replace("wide_arithmetic = true", "wide_arithmetic = false"), "f.wast:9: "),
        (SCRIPT.replace("mul_wide_u", "times"), "f.wast:9: unknown operator"),
        (SCRIPT.lines().nth(5).unwrap().into(), "no module that is meant to be valid"),
    ];
    for (script, cause) in cases {
        Folder::with(&[("f.wast", &script)]).tessera("compile f.wast").fails_with(&[cause]);
    }
}
