//! The `test` lines at the head of a file.

use crate::input::{ClifFile, TestLine};
use anyhow::{Result, bail};

/// The kinds of test that Cranelift has, each with its options. Only `compile` and `run` allocate
/// registers without comparing text that depends on Ion's.
const TESTS: [(&str, &[&str]); 15] = [
    ("compile", &["expect-fail", "precise-output"]),
    ("run", &[]),
    ("alias-analysis", &["precise-output"]),
    ("cat", &[]),
    ("dce", &[]),
    ("domtree", &[]),
    ("inline", &["optimize", "precise-output"]),
    ("interpret", &[]),
    ("legalizer", &["precise-output"]),
    ("licm", &[]),
    ("optimize", &["precise-output"]),
    ("print-cfg", &[]),
    ("safepoint", &[]),
    ("unwind", &[]),
    ("verifier", &[]),
];

/// Fails at a test or an option that Cranelift does not have.
pub fn validate(file: &ClifFile) -> Result<()> {
    let place = file.path.display();
    for TestLine { command, options } in &file.tests {
        let Some((_, known)) = TESTS.iter().find(|test| test.0 == command) else {
            bail!("{place}: unknown test `{command}`; use `compile` or `run`");
        };
        let unknown: Vec<_> =
            options.iter().map(String::as_str).filter(|option| !known.contains(option)).collect();
        if !unknown.is_empty() {
            let (unknown, known) = (unknown.join("` or `"), known.join("` and `"));
            let advice = if known.is_empty() { "none".into() } else { format!("`{known}`") };
            bail!("{place}: `test {command}` has no option `{unknown}`; it takes {advice}");
        }
    }
    Ok(())
}

/// Why the file's `test` lines ask for nothing that concerns an allocator, if so.
pub fn reason_to_skip(file: &ClifFile) -> Option<String> {
    if wants_execution(file) || file.has_test("compile", None) {
        return None;
    }
    let commands: Vec<_> = file.tests.iter().map(|test| &*test.command).collect();
    Some(format!("only `test {}`, which tests no allocator", commands.join("` and `test ")))
}

/// Whether the file's run lines are to be executed.
pub fn wants_execution(file: &ClifFile) -> bool {
    file.tests.is_empty() || file.has_test("run", None)
}
