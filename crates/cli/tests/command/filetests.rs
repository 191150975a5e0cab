//! `tessera test`.

use crate::support::{Folder, SQUARE, assert_contains, filetest, finish};

/// The report on `files`, which must end in `last_line`.
#[track_caller]
fn report(files: &[(&str, &str)], options: &str, last_line: &str) -> String {
    let test = Folder::with(files).tessera(&format!("test . {options}"));
    assert_eq!(test.stdout.lines().last(), Some(last_line), "{test:#?}");
    assert_eq!(test.status, Some(!last_line.contains(" 0 failed") as i32));
    test.stdout
}

#[test]
fn the_projects_filetests_pass_with_every_allocator() {
    for allocator in ["default", "fast", "ion", "fastalloc"] {
        let mut command = Folder::with(&[]).command(&format!("test --allocator {allocator}"));
        let report = finish(command.current_dir(filetest("")).arg(".")).success();
        assert!(report.ends_with(" 0 failed, 0 skipped\n"), "{report}");
        assert_eq!(report.contains("count assertions\n"), allocator == "default", "{report}");
    }
}

#[test]
fn a_wrong_result_a_trap_and_an_endless_loop_each_fail_one_file() {
    let right = format!("{SQUARE}; run: %square(3) == 9\n; print: %square(4)\n; runs often");
    let wrong = format!("{SQUARE}; run: %square(3) == 9\n; run: %square(3) == 10");
    let trap =
        format!("{}; run: %square(1) == 1\n; run: %square(0) == 1", SQUARE.replace("imul", "udiv"));
    let zero = "function %f() -> i32 {\nblock0:\nv0 = iconst.i32 0\nreturn v0\n}\n; run";
    let files = [
        ("right.clif", &*right),
        ("wrong.clif", &wrong),
        ("trap.clif", &trap),
        ("zero.clif", zero),
    ];
    for options in ["", "--target pulley64"] {
        let report = report(&files, options, "1 passed, 3 failed, 0 skipped");
        let parts = [
            "right.clif:7: print: %square(4) -> 16",
            "wrong.clif:7: run: %square(3) == 10: the result is 9",
            "trap.clif:7: run: %square(0) == 1: ",
            "trapped",
            "zero.clif:6: run: the result is 0",
        ];
        assert_contains(&report, &parts);
    }
    let endless = "function %f() -> i8 {\nblock0:\njump block1\nblock1:\njump block1\n}\n; run";
    let report = report(&[("f.clif", endless)], "--timeout 1", "0 passed, 1 failed, 0 skipped");
    assert_contains(&report, &["f.clif", "out of time"]);
}

#[test]
fn expect_fail_must_fail() {
    let header = "test compile expect-fail\ntarget x86_64\n";
    let refused = format!("{header}{}", SQUARE.replace("-> i64", "-> i32"));
    let files = [("refused.clif", &*refused), ("fine.clif", &format!("{header}{SQUARE}"))];
    let report = report(&files, "", "1 passed, 1 failed, 0 skipped");
    assert_contains(&report, &["fine.clif:3: function %square: compiles, despite `expect-fail`"]);
}

#[test]
fn what_is_left_out_is_counted_with_its_reason() {
    let [text, foreign, interpreted, old] = [
        "test compile precise-output\ntarget x86_64",
        "test run\ntarget pulley32be",
        "test interpret",
        "test run\ntarget i686",
    ]
    .map(|header| format!("{header}\n{SQUARE}; run: %square(3) == 10"));
    let files =
        [("a.clif", &*text), ("b.clif", &foreign), ("c.clif", &interpreted), ("d.clif", &old)];
    let parts = [
        "not compared",
        "1 run lines on pulley32be, only compiled and checked",
        "SKIP ./c.clif: only `test interpret`",
        "SKIP ./d.clif: line 2: Cranelift has no backend",
        "2 functions compiled and checked",
    ];
    assert_contains(&report(&files, "", "2 passed, 0 failed, 2 skipped"), &parts);
    let misspelt = format!("test rnu\n{SQUARE}");
    assert_contains(
        &report(&[("f.clif", &misspelt)], "", "0 passed, 1 failed, 0 skipped"),
        &["`rnu`"],
    );
}

#[test]
fn an_assertion_fails_when_it_is_false_empty_or_misspelt() {
    let cases = [
        ("moves >= 9", "the count is 1"),
        ("moves in loops == 0", "no such block"),
        ("move == 0", "`move` is not one of"),
        ("frame_bytes in loops == 0", "`frame_bytes` is not one of"),
        ("moves in == 0", "not one of: loops, calls"),
        ("moves == few", "not a number"),
    ];
    for (assertion, cause) in cases {
        let text = format!("target x86_64\n{SQUARE}; assert: {assertion}");
        let report = report(&[("f.clif", &text)], "", "0 passed, 1 failed, 0 skipped");
        assert_contains(&report, &[&format!("f.clif:7: assert: {assertion}: "), cause]);
    }
}

#[test]
fn the_assertions_catch_an_allocator_that_spills_in_loops() {
    let text = std::fs::read_to_string(filetest("loop_between_calls.clif")).unwrap();
    let options = "--allocator fastalloc --assert-counts";
    let report = report(&[("f.clif", &text)], options, "0 passed, 1 failed, 0 skipped");
    assert_contains(&report, &["assert: spill_code in loops == 0: the count is "]);
}

#[test]
fn a_missing_emulator_is_reported() {
    let folder = Folder::with(&[("f.clif", SQUARE)]);
    finish(folder.command("test f.clif --qemu").env("PATH", "")).fails_with(&["install qemu-user"]);
}

#[test]
#[ignore = "needs qemu-user"]
fn qemu_runs_other_architectures() {
    let text = format!(
        "target aarch64\ntarget riscv64\n{SQUARE}; run: %square(-3) == 9\n; run: %square(2) == 5"
    );
    let folder = Folder::with(&[("f.clif", &text)]);
    let report = folder.tessera("test f.clif --qemu").stdout;
    assert_contains(
        &report,
        &["2 run lines executed on aarch64", "2 run lines executed on riscv64"],
    );
    assert_eq!(report.matches("the result is").count(), 2, "{report}");
    assert_eq!(report.matches("== 5: the result is 4").count(), 2, "{report}");
}

/// `%id`, and `%f`, which has these declarations and returns what `fn1` makes of its argument.
fn caller(declarations: &str) -> String {
    format!(
        "function %id(i64) -> i64 {{\nblock0(v0: i64):\nreturn v0\n}}\n\
         function %f(i64) -> i64 {{\n{declarations}\nblock0(v0: i64):\n\
         v1 = call fn1(v0)\nreturn v1\n}}\n"
    )
}

/// A false line fails unless it really needs the host's libraries.
fn false_lines_fail_without_a_runtime(options: &str) {
    let gap = caller("fn1 = %id(i64) -> i64");
    let unused = caller("fn0 = %nowhere()\nfn1 = %id(i64) -> i64");
    for text in [gap, unused] {
        let text = format!("{text}; run: %f(1) == 2");
        let report = report(&[("f.clif", &text)], options, "0 passed, 1 failed, 0 skipped");
        assert_contains(&report, &["== 2: the result is 1"]);
    }
    let misspelt = caller("fn1 = %di(i64) -> i64") + "; run: %f(1) == 1";
    let found = report(&[("f.clif", &misspelt)], options, "0 passed, 1 failed, 0 skipped");
    assert_contains(&found, &["f.clif:8: function %f: it calls `di`, which is not defined"]);
    let outer = caller("fn1 = %f(i64) -> i64").replace("function %id", "function %other");
    let outer = outer.replace("function %f", "function %outer") + "; run: %outer(-1) == 1\n";
    let mixed =
        format!("{}{outer}{SQUARE}; run: %square(3) == 10", caller("fn1 = %labs(i64) -> i64"));
    let found = report(&[("f.clif", &mixed)], options, "0 passed, 1 failed, 0 skipped");
    assert_contains(&found, &["the result is 9", "only native code can call labs"]);
}

#[test]
fn false_lines_fail_on_pulley() {
    false_lines_fail_without_a_runtime("--target pulley64");
}

#[test]
#[ignore = "needs qemu-user"]
fn false_lines_fail_under_qemu() {
    false_lines_fail_without_a_runtime("--qemu --target aarch64");
    false_lines_fail_without_a_runtime("--qemu --target riscv64");
}

#[test]
fn a_slip_in_a_line_or_an_option_fails_the_file() {
    let one = "function %f() -> i32 {\nblock0:\nv0 = iconst.i32 1\nreturn v0\n}\n";
    let mistyped = SQUARE.replace("-> i64", "-> i32");
    let cases = [
        (
            format!("{SQUARE}; run %square(3) == 9"),
            "f.clif:6: run %square(3) == 9: expected a colon",
        ),
        (format!("{SQUARE}; print %square(3)"), "f.clif:6: print %square(3): expected a colon"),
        (format!("{one}; run %f() == 2"), "f.clif:6: run %f() == 2: expected a colon"),
        (format!("{one}; assert moves == 0"), "f.clif:6: assert moves == 0: expected a colon"),
        (format!("test compile expect-fial precise\n{one}"), "`expect-fial` or `precise`"),
        (format!("test compile expect-fail=1\n{one}"), "`expect-fail=1`"),
        (format!("test run precise-output\n{one}"), "`precise-output`; it takes none"),
        (format!("test interpret fast\ntest run\n{one}"), "`test interpret` has no option `fast`"),
        (format!("set enable_pinned_reg\n{one}; run"), "natively with `enable_pinned_reg`"),
        (format!("set enable_verifier=false\n{mistyped}"), "verifier error"),
    ];
    for (text, cause) in cases {
        let report = report(&[("f.clif", &text)], "", "0 passed, 1 failed, 0 skipped");
        assert_contains(&report, &[cause]);
    }
}
