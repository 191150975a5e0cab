//! Files as people save them, and files that are wrong.

use crate::parsers::fuzz::encodings;
use crate::support::{Folder, HELLO, SQUARE, assert_contains};

fn saved_forms(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let mut forms = encodings(text);
    forms.extend([
        ("Latin-1", text.chars().map(|character| character as u8).collect()),
        ("tabs", text.replace("  ", "\t").replace(": ", ":\t").into()),
        ("no final newline", text.trim_end().into()),
    ]);
    forms
}

#[test]
fn every_saved_form_gives_the_same_result() {
    let clif = format!(";; café\n{SQUARE}; run: %square(3) == 9\n");
    let wat = format!(";; café\n{HELLO}");
    let cases =
        [("f.clif", &clif, "compile"), ("f.clif", &clif, "test"), ("f.wat", &wat, "compile")];
    for (name, text, subcommand) in cases {
        let folder = Folder::with(&[(name, text)]);
        let result = || folder.tessera(&format!("{subcommand} {name}")).success();
        let expected = result();
        for (form, bytes) in saved_forms(text) {
            folder.write(name, bytes);
            assert_eq!(result(), expected, "{subcommand} {name} with {form}");
        }
    }
}

#[test]
fn a_bad_file_gets_its_name_its_line_and_the_cause() {
    let module = wat::parse_str(HELLO).unwrap();
    let [mistyped, misspelt, wide] = [("-> i64", "-> i32"), ("imul", "times"), ("i64", "i128")]
        .map(|(from, to)| format!("target x86_64\n{}", SQUARE.replace(from, to)));
    let (unknown, unsupported) =
        (format!("\ntarget vax\n{SQUARE}"), format!("target i686\n{SQUARE}"));
    let cases: [(&str, &[u8], &[&str]); 14] = [
        ("f.clif", b"", &["f.clif", "empty"]),
        ("f.clif", b"; nothing\n", &["f.clif", "no function"]),
        ("f.clif", b"\x7fELF\0\0\0", &["f.clif", "neither text"]),
        ("f.clif", mistyped.as_bytes(), &["f.clif:5", "%square", "verifier error"]),
        ("f.clif", misspelt.as_bytes(), &["f.clif:4", "times"]),
        ("f.clif", wide.as_bytes(), &["f.clif:2", "%square", "i128"]),
        ("f.clif", unknown.as_bytes(), &["f.clif:2", "vax"]),
        ("f.clif", unsupported.as_bytes(), &["f.clif:1", "no backend", "i686"]),
        ("f.wasm", &module[..module.len() - 1], &["f.wasm", "end-of-file"]),
        ("f.wasm", b"<html>", &["f.wasm", "not a WebAssembly module"]),
        ("f.wat", b"(func)\n(func i64.const 1\ni32.eqz\ndrop)", &["f.wat:3", "type mismatch"]),
        ("f.wat", b"(func)\n(func (result i32)\nnop)", &["f.wat:2", "type mismatch"]),
        ("f.wat", b"(module\n(func i32.times))", &["f.wat:2", "unknown operator"]),
        ("f.wat", b"(module\n(data \"caf\xe9\"))", &["f.wat:2", "save the file as UTF-8"]),
    ];
    let folder = Folder::with(&[]);
    for (name, bytes, parts) in cases {
        folder.write(name, bytes);
        for subcommand in ["compile", "compare", "record -o out"] {
            folder.tessera(&format!("{subcommand} {name}")).fails_with(parts);
        }
    }
    assert!(!folder.path("out").exists());
}

#[test]
fn a_bad_path_or_target_is_named() {
    let folder = Folder::with(&[("f.clif", SQUARE)]);
    std::fs::create_dir(folder.path("sources")).unwrap();
    folder.tessera("compile sources").fails_with(&["sources", "folder"]);
    folder.tessera("test sources").fails_with(&["sources", "no .clif file"]);
    folder.tessera("compile missing.clif").fails_with(&["cannot read missing.clif"]);
    folder.tessera("compile f.clif -o missing/out").fails_with(&["cannot write missing/out"]);
    folder.tessera("compile f.clif --target vax").fails_with(&["vax", "riscv64"]);
}

#[test]
fn a_parse_error_in_clif_says_that_the_version_may_be_the_cause() {
    let old = "function %f() -> b1 {\nblock0:\nv0 = bconst.b1 true\nreturn v0\n}";
    let setting = format!("set enable_simd\n{SQUARE}");
    let folder = Folder::with(&[("old.clif", old), ("setting.clif", &setting)]);
    for name in ["old.clif", "setting.clif"] {
        folder.tessera(&format!("compile {name}")).fails_with(&[":1:", "Cranelift 0.135", "older"]);
    }
}

/// Cranelift prints a data symbol by its index in the function, here that of the callee too.
#[test]
fn data_symbols_of_a_dump_are_neither_callees_nor_shared_between_functions() {
    let function = |name, kind, load| {
        format!(
            "function {name}() -> i64 {{\ngv0 = symbol {kind} userextname0 ; alloc1\n\
             gv1 = symbol userextname5\nfn0 = u0:7(i64, i64)\nblock0:\nv0 = {load}.i64 gv0\n\
             v1 = symbol_value.i64 gv1\ncall fn0(v0, v1)\nreturn v0\n}}\n"
        )
    };
    let functions =
        [function("u0:1", "colocated", "symbol_value"), function("u0:2", "tls", "tls_value")];
    let dump = format!("set tls_model=elf_gd\nset is_pic\n{}", functions.concat());
    let folder = Folder::with(&[("f.clif", &dump)]);
    let names = ["u0_1_userextname0", "u0_1_userextname5", "u0_2_userextname0"];
    for target in ["x86_64", "aarch64", "riscv64", "s390x"] {
        let command = format!("compile f.clif --target {target}-unknown-linux-gnu");
        let listing = folder.tessera(&command).success();
        assert_contains(&listing, &names);
        assert_contains(&listing, &["u0:7"]);
        folder.tessera(&format!("{command} --emit obj -o f.o")).success();
        assert_contains(&String::from_utf8_lossy(&folder.read("f.o")), &names);
    }
}
