//! The `; run:` and `; print:` comments of a function.

use crate::allocation::panics;
use crate::execute::Call;
use crate::input::{ClifFile, ClifFunction};
use anyhow::{Context, Result, anyhow, ensure};
use cranelift_codegen::data_value::{DataValue, DisplayDataValues};
use cranelift_reader::RunCommand;

/// One call of the function above it. As in Cranelift's own runner, the name on the line is ignored.
pub struct RunLine<'a> {
    /// The function that it calls.
    pub function: &'a ClifFunction,
    /// `FILE:LINE: TEXT`.
    pub title: String,
    command: RunCommand,
}

impl<'a> RunLine<'a> {
    /// Those of every function in `file`.
    pub fn all_of(file: &'a ClifFile) -> Result<Vec<Self>> {
        let mut lines = Vec::new();
        for function in &file.functions {
            for (line, comment) in &function.comments {
                let text = comment.trim_start_matches([';', ' ', '\t']).trim_end();
                // As in Cranelift's runner, prose must not start with either word.
                if matches!(split_word(text).0, "run" | "print") {
                    let title = format!("{}: {text}", function.place_of_line(*line));
                    let command = parse(function, text).context(title.clone())?;
                    lines.push(Self { function, title, command });
                }
            }
        }
        Ok(lines)
    }

    /// The call to make.
    pub fn call(&self) -> Call<'_> {
        let (RunCommand::Print(invocation) | RunCommand::Run(invocation, ..)) = &self.command;
        Call { callee: &self.function.body, arguments: &invocation.args }
    }

    /// What the line prints, if anything, or else how `results` are wrong.
    pub fn judge(&self, results: &[DataValue]) -> Result<Option<String>> {
        let shown = DisplayDataValues(results);
        if let RunCommand::Print(_) = self.command {
            return Ok(Some(format!("{} -> {shown}", self.title)));
        }
        let verdict = self.command.run(|_, _| Ok(results.to_vec()));
        verdict.map(|()| None).map_err(|_| anyhow!("{}: the result is {shown}", self.title))
    }
}

fn parse(function: &ClifFunction, text: &str) -> Result<RunCommand> {
    let (signature, (word, rest)) = (&function.body.signature, split_word(text));
    // Without a colon the parser ignores the rest of the line, so a comparison there would be lost.
    let is_bare = !rest.starts_with(':');
    ensure!(
        !is_bare || (signature.params.is_empty() && !rest.starts_with('%')),
        "expected a colon and a call, as in `{word}: %f(1)`"
    );
    let parse = || cranelift_reader::parse_run_command(text, signature);
    let parsed = panics::catch("Cranelift's parser", parse)?;
    let mut command = parsed.map_err(|error| anyhow!(error.message))?.context("not a run line")?;
    // A bare `run` wants a result other than zero. The parser's zero is an `i8`, which no wider
    // result would ever equal.
    if let RunCommand::Run(_, _, expected) = &mut command
        && is_bare
    {
        *expected = vec![DataValue::from_integer(0, signature.returns[0].value_type)?];
    }
    Ok(command)
}

/// The first word of a comment's text, and what follows it.
pub(super) fn split_word(text: &str) -> (&str, &str) {
    let rest = text.trim_start_matches(|letter: char| letter.is_alphanumeric() || letter == '_');
    (&text[..text.len() - rest.len()], rest.trim_start())
}
