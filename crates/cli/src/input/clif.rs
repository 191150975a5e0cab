//! Parses a `.clif` file into data that owns its text.

use super::Text;
use crate::allocation::panics;
use anyhow::{Context, Error, Result, anyhow, ensure};
use cranelift_codegen::ir::{self, entities::AnyEntity};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::Flags;
use cranelift_reader::{Details, IsaSpec, ParseOptions, SourceMap, TestFile};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A file of Cranelift functions, with the `test`, `set` and `target` lines above them.
pub struct ClifFile {
    /// Where it was read from.
    pub path: PathBuf,
    /// Its `test` lines.
    pub tests: Vec<TestLine>,
    /// What its `set` lines add up to.
    pub flags: Flags,
    /// Its `target` lines.
    pub targets: Vec<OwnedTargetIsa>,
    /// The number and text of each `target` line that Cranelift has no backend for.
    pub unsupported_targets: Vec<(usize, String)>,
    /// At least one function.
    pub functions: Vec<ClifFunction>,
}

/// A line such as `test compile expect-fail`.
pub struct TestLine {
    /// The word after `test`.
    pub command: String,
    /// The words after that.
    pub options: Vec<String>,
}

/// A function and where it came from.
#[derive(Clone)]
pub struct ClifFunction {
    /// Unique in its file: the second `%f` is `%f#2`.
    pub name: String,
    /// The function itself.
    pub body: ir::Function,
    /// The comments in and after it, each with its line's number.
    pub comments: Vec<(usize, String)>,
    path: Arc<Path>,
    /// `None` if the user has never seen its text.
    line: Option<usize>,
    places: Arc<SourceMap>,
}

impl ClifFunction {
    /// `FILE:LINE` of `entity`, or else of the function.
    fn place(&self, entity: AnyEntity) -> String {
        let place = self.places.location(entity).map(|place| place.line_number);
        match self.line {
            Some(line) => self.place_of_line(place.unwrap_or(line)),
            None => self.path.display().to_string(),
        }
    }

    /// `FILE:LINE: function NAME`, to start a message with.
    pub fn title(&self, entity: AnyEntity) -> String {
        format!("{}: function {}", self.place(entity), self.name)
    }

    /// `FILE:LINE` for a line of the function's file.
    pub fn place_of_line(&self, line: usize) -> String {
        format!("{}:{line}", self.path.display())
    }

    /// The same function as Wasmtime's translation of `name`. Its errors name no line of CLIF.
    pub fn translated_from(self, name: &str) -> Self {
        Self { name: name.into(), line: None, ..self }
    }

    /// A function that was generated for this one, and whose errors point here.
    pub fn companion(&self, body: ir::Function) -> Self {
        let (name, path) = (body.name.to_string(), self.path.clone());
        Self { name, body, comments: Vec::new(), path, line: self.line, places: Arc::default() }
    }
}

impl ClifFile {
    /// Parses `text`, which must hold a function.
    pub fn parse(text: &Text) -> Result<Self> {
        let mut source = with_named_symbols(text.content());
        let mut unsupported_targets = Vec::new();
        loop {
            let parse = || cranelift_reader::parse_test(&source, ParseOptions::default());
            let parsed = panics::catch("Cranelift's parser", parse);
            let parsed = parsed.with_context(|| text.path().display().to_string());
            let error = match parsed.map_err(with_version_hint)? {
                Ok(parsed) => return Self::own(text.path(), &source, parsed, unsupported_targets),
                Err(error) => error,
            };
            // The parser stops at a target without a backend, though the others are good.
            let line = error.location.line_number;
            let target = source.lines().nth(line.saturating_sub(1)).unwrap_or_default().trim();
            if !error.is_warning || !target.starts_with("target") {
                return Err(with_version_hint(text.error_at(line, error.message)));
            }
            unsupported_targets.push((line, target.to_owned()));
            source = without_line(&source, line);
        }
    }

    /// Whether there is a line `test COMMAND`, with `option` on it if one is given.
    pub fn has_test(&self, command: &str, option: Option<&str>) -> bool {
        let mut lines = self.tests.iter().filter(|test| test.command == command);
        lines.any(|test| option.is_none_or(|wanted| test.options.iter().any(|o| o == wanted)))
    }

    fn own(
        path: &Path,
        source: &str,
        parsed: TestFile<'_>,
        unsupported_targets: Vec<(usize, String)>,
    ) -> Result<Self> {
        ensure!(!parsed.functions.is_empty(), "{}: the file has no function", path.display());
        let tests = parsed.commands.iter().map(|test| TestLine {
            command: test.command.into(),
            options: test.options.iter().map(ToString::to_string).collect(),
        });
        let (flags, targets) = match parsed.isa_spec {
            IsaSpec::None(flags) => (flags, Vec::new()),
            IsaSpec::Some(targets) => (targets[0].flags().clone(), targets),
        };
        let functions = own_functions(path.into(), source, parsed.functions);
        let tests = tests.collect();
        Ok(Self { path: path.into(), tests, flags, targets, unsupported_targets, functions })
    }
}

fn own_functions(
    path: Arc<Path>,
    source: &str,
    parsed: Vec<(ir::Function, Details<'_>)>,
) -> Vec<ClifFunction> {
    // A comment is a slice of the source, so its address tells its line.
    let line_starts: Vec<_> = source.lines().map(str::as_ptr).collect();
    let line_of = |text: &str| line_starts.partition_point(|&start| start <= text.as_ptr());
    let mut uses = HashMap::new();
    let own = |(body, details): (ir::Function, Details<'_>)| {
        let name = match *uses.entry(body.name.to_string()).and_modify(|n| *n += 1).or_insert(1) {
            1 => body.name.to_string(),
            count => format!("{}#{count}", body.name),
        };
        let comments = details.comments.iter().map(|c| (line_of(c.text), c.text.into())).collect();
        let (line, places) = (Some(details.location.line_number), Arc::new(details.map));
        ClifFunction { name, body, comments, path: path.clone(), line, places }
    };
    parsed.into_iter().map(own).collect()
}

fn without_line(source: &str, number: usize) -> String {
    let lines = source.split_inclusive('\n').zip(1..);
    lines.map(|(line, index)| if index == number { "\n" } else { line }).collect()
}

/// CLIF's syntax and settings change from release to release, and a file does not say which it has.
fn with_version_hint(error: Error) -> Error {
    let version = cranelift_codegen::VERSION;
    anyhow!(
        "{error:#}\nthis command reads the CLIF of Cranelift {version}; if an older or newer \
         version wrote the file, that may be the cause"
    )
}

/// Gives each `userextnameN` a name of its own: in `function u0:4`, `%u0_4_userextnameN`.
///
/// Cranelift prints a data symbol so, as an index into a table of the function that it does not
/// print. The parser fills that table with the callees, so the index would name one of those, or
/// nothing.
fn with_named_symbols(source: &str) -> String {
    const INDEX: &str = "userextname";
    let is_in_word = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    let (mut named, mut function) = (String::with_capacity(source.len()), String::new());
    for line in source.split_inclusive('\n') {
        let (code, comment) = line.split_at(line.find(';').unwrap_or(line.len()));
        if let Some(("function", rest)) = code.trim_start().split_once(char::is_whitespace) {
            let name = rest.split('(').next().unwrap_or_default().trim().trim_start_matches('%');
            function = name.replace(|letter| !is_in_word(letter), "_");
        }
        for word in code.split_inclusive(char::is_whitespace) {
            if word.starts_with(INDEX) {
                named += &format!("%{function}_");
            }
            named += word;
        }
        named += comment;
    }
    named
}
