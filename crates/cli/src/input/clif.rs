//! Parses a `.clif` file into data that owns its text.

use super::Text;
use crate::allocation::panics;
use anyhow::{Context, Result, ensure};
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
    line: usize,
    places: Arc<SourceMap>,
}

impl ClifFunction {
    /// `FILE:LINE` of `entity`, or else of the function.
    fn place(&self, entity: AnyEntity) -> String {
        let place = self.places.location(entity).map(|place| place.line_number);
        self.place_of_line(place.unwrap_or(self.line))
    }

    /// `FILE:LINE: function NAME`, to start a message with.
    pub fn title(&self, entity: AnyEntity) -> String {
        format!("{}: function {}", self.place(entity), self.name)
    }

    /// `FILE:LINE` for a line of the function's file.
    pub fn place_of_line(&self, line: usize) -> String {
        format!("{}:{line}", self.path.display())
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
        let mut source = text.content().to_owned();
        let mut unsupported_targets = Vec::new();
        loop {
            let parse = || cranelift_reader::parse_test(&source, ParseOptions::default());
            let parsed = panics::catch("Cranelift's parser", parse);
            let error = match parsed.with_context(|| text.path().display().to_string())? {
                Ok(parsed) => return Self::own(text.path(), &source, parsed, unsupported_targets),
                Err(error) => error,
            };
            // The parser stops at a target without a backend, though the others are good.
            let line = error.location.line_number;
            let target = source.lines().nth(line.saturating_sub(1)).unwrap_or_default().trim();
            if !error.is_warning || !target.starts_with("target") {
                return Err(text.error_at(line, error.message));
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
        let (line, places) = (details.location.line_number, Arc::new(details.map));
        ClifFunction { name, body, comments, path: path.clone(), line, places }
    };
    parsed.into_iter().map(own).collect()
}

fn without_line(source: &str, number: usize) -> String {
    let lines = source.split_inclusive('\n').zip(1..);
    lines.map(|(line, index)| if index == number { "\n" } else { line }).collect()
}
