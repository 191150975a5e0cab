//! The body of the fuzz target `command_parsers`.
//!
//! Every parser gets the same bytes, so sample files serve as a corpus just as they are. The panics
//! of Cranelift's reader never reach libFuzzer's hook: `allocation::panics` stands before it.

use clap::Parser;
use std::collections::HashSet;
use std::path::Path;
use tessera_cli::codegen::FunctionFilter;
use tessera_cli::filetest::{Assertion, RunLine};
use tessera_cli::input::{self, ClifFile, Input, Text};
use tessera_cli::target::{self, Setting, TargetOptions};

/// Gives `bytes` to each of the command's own parsers, and returns the kinds that they passed as.
pub fn command_parsers(bytes: &[u8]) -> Vec<&'static str> {
    let mut kinds = Vec::new();
    let text = Text::decode(Path::new("f"), bytes).ok();
    if let Some(text) = &text {
        decodes_alike_in_every_encoding(text.content());
        kinds.extend(input::is_problem(text).then_some("problem"));
        kinds.extend(options(text.content()));
    }
    if !text.as_ref().is_some_and(|text| has_huge_entity(text.content())) {
        for name in ["f.clif", "f.wat"] {
            kinds.extend(file(name, bytes, text.as_ref()));
        }
    }
    kinds
}

/// The ways to save `text` that lose nothing.
pub fn encodings(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let (marked, windows) = (format!("\u{feff}{text}"), text.replace('\n', "\r\n"));
    let mut forms = vec![
        ("UTF-8", text.into()),
        ("byte-order mark", marked.clone().into()),
        ("CRLF", windows.clone().into()),
        ("CRLF and ^Z", format!("{windows}\x1a").into()),
        ("CR", text.replace('\n', "\r").into()),
        ("UTF-16LE", utf16(&format!("\u{feff}{windows}"), u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
    ];
    if text.starts_with(|first: char| first.is_ascii()) {
        forms.push(("UTF-16LE without a mark", utf16(text, u16::to_le_bytes)));
        forms.push(("UTF-16BE without a mark", utf16(text, u16::to_be_bytes)));
    }
    forms
}

fn decodes_alike_in_every_encoding(content: &str) {
    assert!(content.ends_with('\n') && !content.contains(['\r', '\0']), "{content:?}");
    for (form, bytes) in encodings(content) {
        assert_eq!(Text::decode(Path::new("f"), &bytes).unwrap().content(), content, "{form}");
    }
}

/// Cranelift's reader makes every entity below `v4000000000` too, which only tests the heap.
fn has_huge_entity(text: &str) -> bool {
    text.split(|letter: char| !letter.is_ascii_alphanumeric()).any(|word| {
        let number = word.trim_start_matches(|letter: char| letter.is_ascii_alphabetic());
        number != word && number.parse::<u64>().is_ok_and(|number| number > 100_000)
    })
}

fn file(name: &str, bytes: &[u8], text: Option<&Text>) -> Vec<&'static str> {
    let result = input::parse(Path::new(name), bytes.into()).and_then(|input| match input {
        Input::Clif(file) => clif(&file, text.expect("CLIF is text")),
        Input::Wasm(file) => {
            assert!(file.bytes.starts_with(b"\0asm"));
            Ok(vec!["module"])
        }
        Input::Recording(_) => Ok(vec!["recording"]),
    });
    result.unwrap_or_else(|error| {
        assert_names_its_place(&format!("{error:#}"), name, text);
        vec!["error"]
    })
}

/// An error names the file, and any line that it names is in the file.
fn assert_names_its_place(message: &str, name: &str, text: Option<&Text>) {
    let Some((_, rest)) = message.split_once(&format!("{name}:")) else {
        panic!("no file in: {message}");
    };
    if let Some(line) = rest.split(':').next().and_then(|line| line.parse::<usize>().ok()) {
        // An error at the very end may point just past the last line.
        let lines = text.map_or(0, |text| text.content().lines().count());
        assert!((1..=lines + 1).contains(&line), "{message}");
    }
}

fn clif(file: &ClifFile, text: &Text) -> anyhow::Result<Vec<&'static str>> {
    let (mut kinds, mut names) = (vec!["clif"], HashSet::new());
    for (line, target) in &file.unsupported_targets {
        assert_eq!(text.line(*line).trim(), target);
        kinds.push("unsupported target");
    }
    for function in &file.functions {
        assert!(names.insert(&function.name), "{} twice", function.name);
        for (line, comment) in &function.comments {
            assert!(text.line(*line).ends_with(comment), "`{comment}` is not on line {line}");
        }
        kinds.extend(Assertion::all_of(function)?.iter().map(|_| "assertion"));
    }
    for line in RunLine::all_of(file)? {
        let call = line.call();
        let sizes = call.arguments.iter().map(|argument| argument.ty().bytes());
        let wanted = call.callee.signature.params.iter().map(|param| param.value_type.bytes());
        assert!(sizes.eq(wanted), "{}", line.title);
        kinds.push("run line");
    }
    assert!(!TargetOptions::default().all_for(file)?.is_empty());
    Ok(kinds)
}

#[derive(Parser)]
struct Options {
    #[command(flatten)]
    target: TargetOptions,
    #[command(flatten)]
    filter: FunctionFilter,
}

/// Takes the words of `text` as `--target`, `--set` and `--function`.
fn options(text: &str) -> Vec<&'static str> {
    let words = ["tessera"].into_iter().chain(text.split_whitespace());
    let Ok(Options { target, filter }) = Options::try_parse_from(words) else { return Vec::new() };
    let mut kinds = Vec::new();
    if let Some(triple) = &target.target {
        // Wasmtime gets the triple as text.
        assert_eq!(&target::parse_target(&triple.to_string()).unwrap(), triple);
        kinds.push("target");
    }
    for setting in target.settings.iter().map(Setting::to_string) {
        assert_eq!(setting.parse::<Setting>().unwrap().to_string(), setting);
    }
    let plain = Text::decode(Path::new("f"), b"function %f() {\nblock0:\nreturn\n}").unwrap();
    if target.all_for(&ClifFile::parse(&plain).unwrap()).is_ok() {
        kinds.extend(target.settings.iter().map(|_| "setting"));
    }
    let names = ["%f", "%f#2", "u0:1", "wasm[0]::function[4]", "wasm[0]::function[5]::main"];
    if let Ok(chosen) = filter.select(Path::new("f"), names, |name| name) {
        assert!(!chosen.is_empty());
        kinds.extend((chosen.len() < names.len()).then_some("function"));
    }
    kinds
}
