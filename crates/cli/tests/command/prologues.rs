//! `callee_saves` and `frame_bytes`, against the prologues that Cranelift emits.

use crate::support::Folder;
use cranelift_codegen::ir::StackSlot;
use cranelift_codegen::isa::TargetIsa;
use serde_json::Value;
use tessera_cli::allocation::{Counts, Setup};
use tessera_cli::codegen::clif::Compiler;
use tessera_cli::input::{self, ClifFile, Input};
use tessera_cli::target::TargetOptions;

/// Keeps `count` integers and as many floats across `middle`, which ends in a branch to `block1`.
fn function(own: &str, callee: &str, middle: &str, count: usize) -> String {
    let lines = |line: &dyn Fn(usize) -> String| (1..=2 * count).map(line).collect::<String>();
    let loads = lines(&|n| format!("v{n} = load.{} notrap v0+{}\n", ["i64", "f64"][n % 2], 8 * n));
    let stores = lines(&|n| format!("store notrap v{n}, v0+{}\n", 8 * n));
    format!(
        "function %f(i64) {own} {{\nss0 = explicit_slot 0\nsig0 = () {callee}\nfn0 = %g sig0\n\
         block0(v0: i64):\n{loads}store notrap v0, v0\n{middle}\nblock1:\n{stores}return\n}}\n"
    )
}

fn parse(text: String) -> ClifFile {
    let Input::Clif(file) = input::parse("f.clif".as_ref(), text.into()).unwrap() else { panic!() };
    file
}

/// The registers that one line of a prologue stores, besides those that link the frames.
fn stored(line: &str) -> i64 {
    let words: Vec<_> = line.split([' ', ',']).filter(|word| !word.is_empty()).collect();
    let number = |register: &str| register.trim_start_matches("%r").parse::<i64>().unwrap();
    match words[..] {
        ["stp", "fp", ..] => 0,
        // On riscv64 this follows the stores of the return address and the frame pointer.
        ["mv", "fp", "sp"] => -2,
        ["stp", ..] => 2,
        ["stmg", first, last, ..] => (number(last) + 1).min(14) - number(first),
        ["push_frame_save", _, "{}"] => 0,
        ["push_frame_save", _, ref registers @ ..] => registers.len() as i64,
        ["str" | "sd" | "fsd" | "vse8.v" | "std" | "vst" | "vsteg", ..] => 1,
        [mnemonic, _, place] if mnemonic.contains("mov") => place.ends_with("(%rsp)").into(),
        [mnemonic, ..] => mnemonic.contains("store").into(),
        [] => 0,
    }
}

/// The saves and the frame that are reported, and those emitted; or `None` if Cranelift gives up.
fn reported_and_emitted(file: &ClifFile, isa: &dyn TargetIsa) -> Option<[[u64; 2]; 2]> {
    let mut counts = Counts::default();
    let mut compiler = Compiler::new(isa).keeping_vcode(true);
    let compiled = compiler.compile(&file.functions[0], &mut |request, ctx| {
        Setup::default().allocate(request, ctx).unwrap();
        counts = Counts::of_function(request, &ctx.output).unwrap();
        Ok(())
    });
    let code = match compiled {
        Ok(compiled) => compiled.code,
        Err(error) => {
            assert!(!format!("{error:#}").contains("the allocator"), "{error:#}");
            return None;
        }
    };
    let prologue = code.vcode.as_ref().unwrap().split("block0:").next().unwrap();
    // The empty slot lies just above the outgoing arguments, which are not the allocator's.
    let layout = code.buffer.frame_layout().unwrap();
    let frame = layout.frame_to_fp_offset - layout.stackslots[StackSlot::from_u32(0)].offset;
    let emitted = [prologue.lines().map(stored).sum::<i64>() as u64, frame.into()];
    Some([[counts.callee_saves, counts.frame_bytes], emitted])
}

/// A function for each pair of `conventions`, each kind of call, and a few degrees of pressure.
fn functions(conventions: &[&str]) -> Vec<String> {
    let middles = ["jump block1", "call fn0()\njump block1", "try_call fn0(), sig0, block1, []"];
    let pairs =
        conventions.iter().flat_map(|own| conventions.iter().map(move |other| (own, other)));
    let shapes = pairs.flat_map(|pair| middles.map(|middle| (pair, middle)));
    let all = shapes.flat_map(|((own, callee), middle)| {
        [0, 3, 7, 18, 35].map(|count| function(own, callee, middle, count))
    });
    all.collect()
}

#[test]
fn the_figures_are_those_of_the_emitted_prologue() {
    let pinned = "set enable_pinned_reg\n";
    let targets: [(&str, &str, &[&str]); 9] = [
        ("", "x86_64", &["windows_fastcall", "winch"]),
        (pinned, "x86_64", &["windows_fastcall"]),
        ("", "aarch64", &["apple_aarch64", "winch"]),
        (pinned, "aarch64", &[]),
        ("set enable_compact_unwind_abi\n", "aarch64-apple-darwin", &["apple_aarch64"]),
        ("", "riscv64gc has_v", &[]),
        ("", "s390x", &[]),
        ("", "pulley64", &[]),
        ("", "pulley32", &[]),
    ];
    let mut faults = Vec::new();
    for (settings, target, special) in targets {
        let header = format!("{settings}target {target}\n");
        let all = functions(&[&["system_v", "fast", "tail", "preserve_all"], special].concat());
        let mut compared = 0;
        for text in &all {
            let pointer = if target == "pulley32" { "i32)" } else { "i64)" };
            let file = parse(format!("{header}{}", text.replace("i64)", pointer)));
            let isa = TargetOptions::default().one_for(&file).unwrap();
            let Some([reported, emitted]) = reported_and_emitted(&file, &*isa) else { continue };
            compared += 1;
            if reported != emitted {
                let shape: Vec<_> = text
                    .lines()
                    .filter(|l| l.contains("%f") || l.contains("sig0 =") || l.contains("fn0()"))
                    .collect();
                faults.push(format!("{header:?} {shape:?}: {reported:?}, not {emitted:?}"));
            }
        }
        assert!(2 * compared > all.len(), "{header}: only {compared} of {} compile", all.len());
    }
    assert!(faults.is_empty(), "{}", faults[..faults.len().min(20)].join("\n"));
}

#[test]
fn a_recording_and_explain_report_the_same_saves() {
    let fastcall = function("windows_fastcall", "windows_fastcall", "jump block1", 7);
    let folder = Folder::with(&[("f.clif", &format!("target x86_64\n{fastcall}"))]);
    folder.tessera("record f.clif -o f.problems").success();
    let [compiled, recorded] = ["f.clif", "f.problems"].map(|name| {
        let report = folder.tessera(&format!("compare {name} --json --repeat 1 -a ion")).success();
        let report: Value = serde_json::from_str(&report).unwrap();
        report["inputs"][0]["allocators"]["ion"]["callee_saves"].as_u64().unwrap()
    });
    // Eight integers and seven floats are live, and a callee may overwrite seven and six.
    assert!(compiled >= 2 && recorded == compiled, "{compiled} and {recorded}");
    let text = folder.tessera("explain f.clif -a ion").success();
    assert!(text.contains(&format!("callee-saves {compiled},")), "{text}");
}
