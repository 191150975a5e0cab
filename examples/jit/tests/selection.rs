//! What selects the allocator under the drop-in.

use std::process::Command;
use tessera_jit_example::{cascade, compile};

/// What the example prints: `Ok` with its output, or `Err` with its complaint.
fn run_example(allocator: &str) -> Result<String, String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tessera-jit-example"));
    let output = command.env("TESSERA_ALLOCATOR", allocator).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

#[test]
fn tessera_is_the_default_and_takes_a_pipeline() {
    for allocator in ["", "default", "assign=irc"] {
        let expected = format!("Tessera allocated cascade, and cascade(10) = {}\n", cascade(10));
        assert_eq!(run_example(allocator), Ok(expected));
    }
}

/// Run by the next test, in a process of its own for each allocator.
#[test]
#[ignore = "a part of the next test"]
fn print_the_code() {
    let compiled = compile(&[]).unwrap();
    assert_eq!((compiled.run)(10), cascade(10));
    println!("code: {:?}", compiled.code);
}

#[test]
fn each_name_selects_another_allocator() {
    let [tessera, ion, fastalloc] = ["default", "ion", "fastalloc"].map(|allocator| {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(["print_the_code", "--ignored", "--nocapture"]);
        let output = command.env("TESSERA_ALLOCATOR", allocator).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        let text = String::from_utf8(output.stdout).unwrap();
        text.lines().find(|line| line.contains("code: ")).unwrap().to_owned()
    });
    assert!(tessera != ion && tessera != fastalloc && ion != fastalloc);
}

#[test]
fn the_proof_refuses_the_allocators_of_regalloc2() {
    for allocator in ["ion", "fastalloc"] {
        let complaint = run_example(allocator).unwrap_err();
        assert!(complaint.contains(&format!("`{allocator}`, which is not Tessera")), "{complaint}");
    }
}

#[test]
fn a_misspelt_name_lists_the_valid_ones() {
    let complaint = run_example("iron").unwrap_err();
    for word in ["TESSERA_ALLOCATOR", "iron", "default", "fastalloc"] {
        assert!(complaint.contains(word), "{complaint}");
    }
    assert!(!complaint.contains("panicked"), "{complaint}");
}

#[test]
fn high_bytes_are_refused() {
    let complaint = run_example("bytes=high").unwrap_err();
    assert!(complaint.contains("cannot do `bytes=high`"), "{complaint}");
    assert!(!complaint.contains("panicked"), "{complaint}");
}
