//! Files as people save them, and files that are wrong.

use crate::parsers::fuzz::encodings;
use crate::support::{Folder, HELLO, SQUARE};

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
