//! Counts the blocks of a CLIF file, over all its run lines.

use super::Profile;
use super::markers::Markers;
use crate::allocation::Setup;
use crate::allocation::session::Handler;
use crate::codegen::clif::{Compiled, Compiler};
use crate::execute::{self, BlockCounters, Machine};
use crate::filetest::RunLine;
use crate::input::ClifFile;
use anyhow::{Result, anyhow, bail, ensure};
use cranelift_codegen::data_value::DisplayDataValues;
use cranelift_codegen::isa::OwnedTargetIsa;
use serde::{Deserialize, Serialize};
use std::collections::HashSet;
use std::io::Write;

/// What the child process reports, one a line.
#[derive(Serialize, Deserialize)]
enum Message {
    Starting(usize),
    Finished(Result<Outcome, String>),
}

#[derive(Serialize, Deserialize)]
struct Outcome {
    /// Of each run line, as text.
    results: Vec<String>,
    runs: Vec<u64>,
}

/// The lines to run, of which there must be some that this machine can.
pub fn run_lines<'a>(file: &'a ClifFile, isa: &OwnedTargetIsa) -> Result<Vec<RunLine<'a>>> {
    let (lines, place) = (RunLine::all_of(file)?, file.path.display());
    ensure!(!lines.is_empty(), "{place}: --count needs a `; run:` line to execute");
    Machine::find(&**isa, false).map_err(|reason| anyhow!("{place}: cannot run: {reason}"))?;
    Ok(lines)
}

pub fn profile(
    file: &ClifFile,
    isa: &OwnedTargetIsa,
    handler: &mut Handler<'_>,
) -> Result<Profile> {
    let script = Script { file, isa, lines: run_lines(file, isa)? };
    let plain = script.compile(&mut Setup::default().handler())?;
    let expected = script.run(&plain, &BlockCounters::new(0))?;

    let mut markers = Markers::default();
    let mut code = script.compile(&mut |request, ctx| {
        handler(request, ctx)?;
        markers.insert(request, &mut ctx.output)
    })?;
    let counters = markers.rewrite(code.iter_mut().map(|function| function.code.buffer.data_mut()));
    let counters = counters.map_err(|error| error.context(file.path.display().to_string()))?;
    let found = script.run(&code, &counters)?;
    for ((line, found), expected) in script.lines.iter().zip(found.results).zip(expected.results) {
        let title = &line.title;
        ensure!(found == expected, "{title}: the result is {expected}, but {found} when counted");
    }
    Ok(markers.into_profile(found.runs))
}

struct Script<'a> {
    file: &'a ClifFile,
    isa: &'a OwnedTargetIsa,
    lines: Vec<RunLine<'a>>,
}

impl Script<'_> {
    /// The file's functions as `handler` allocates them, and then the callers of its run lines.
    fn compile(&self, handler: &mut Handler<'_>) -> Result<Vec<Compiled>> {
        let mut code = Compiler::new(&**self.isa).compile_all(&self.file.functions, handler)?;
        let (mut compiler, mut seen) = (Compiler::new(&**self.isa), HashSet::new());
        for callee in self.lines.iter().map(|line| line.function).filter(|f| seen.insert(&f.name)) {
            let caller = callee.companion(execute::trampoline(&callee.body, &**self.isa)?);
            code.push(compiler.compile(&caller, &mut Setup::default().handler())?);
        }
        Ok(code)
    }

    /// Runs every line in a child process, since a trap ends the process that it happens in.
    fn run(&self, code: &[Compiled], counters: &BlockCounters) -> Result<Outcome> {
        let work = |pipe: &mut dyn Write| {
            let mut send = |message| writeln!(pipe, "{}", serde_json::to_string(&message)?);
            let results = self.call_each(code, &mut |line| drop(send(Message::Starting(line))));
            let outcome = results.map(|results| Outcome { results, runs: counters.take() });
            send(Message::Finished(outcome.map_err(|error| format!("{error:#}"))))
        };
        // SAFETY: no other thread compiles or links meanwhile.
        let (written, status) = unsafe { execute::in_child(work) }?;
        let last = written.trim_ascii_end().rsplit(|&byte| byte == b'\n').next();
        match last.and_then(|line| serde_json::from_slice(line).ok()) {
            Some(Message::Finished(outcome)) => outcome.map_err(|message| anyhow!(message)),
            Some(Message::Starting(line)) => {
                bail!("{}: it trapped or crashed, with {status}", self.lines[line].title)
            }
            None => bail!("{}: linking it ended with {status}", self.file.path.display()),
        }
    }

    fn call_each(&self, code: &[Compiled], starting: &mut dyn FnMut(usize)) -> Result<Vec<String>> {
        let calls: Vec<_> = self.lines.iter().map(RunLine::call).collect();
        // SAFETY: the user has asked to run this file's code, and this process is there for it.
        let results = unsafe { Machine::Native.execute(self.isa, code, &calls, starting) };
        let results =
            results.map_err(|error| error.context(self.file.path.display().to_string()))?;
        let judge = |(line, values): (&RunLine<'_>, Vec<_>)| {
            line.judge(&values).map(|_| DisplayDataValues(&values).to_string())
        };
        self.lines.iter().zip(results).map(judge).collect()
    }
}
