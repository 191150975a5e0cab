//! Gives each filetest a process, so that a crash or an endless loop fails that file alone.
//!
//! The worker writes a line before each step, so its parent can tell where it died.

use super::{Outcome, Runner};
use crate::output;
use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};

/// Sets the worker's lines apart from what the tested code prints.
const MARK: &str = "<tessera worker> ";

#[derive(Serialize, Deserialize)]
enum Message {
    Starting(String),
    Finished(Outcome),
}

/// Tests one file as a worker. The process is killed after `timeout` seconds.
pub fn serve(runner: &Runner, path: &Path, timeout: u32) -> Result<()> {
    // SAFETY: both calls only change this process's limits, and the pointer is to a live value.
    unsafe {
        libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
        libc::alarm(timeout);
    }
    let send = |message| output::print(format!("{MARK}{}\n", serde_json::to_string(&message)?));
    // SAFETY: this process exists to run the file's code, and holds nothing else.
    let outcome = unsafe { runner.test(path, &|step| drop(send(Message::Starting(step.into())))) };
    send(Message::Finished(outcome))
}

/// Runs `worker`, a command that calls [`serve`] for `path`.
pub fn supervise(path: &Path, mut worker: Command) -> Result<Outcome> {
    let output = worker.stdin(Stdio::null()).output().context("cannot start a test process")?;
    let stdout = String::from_utf8_lossy(&output.stdout);
    let last = stdout.rsplit_once(MARK).and_then(|(_, rest)| rest.lines().next());
    let step = match last.and_then(|line| serde_json::from_str(line).ok()) {
        Some(Message::Finished(outcome)) => return Ok(outcome),
        Some(Message::Starting(step)) => step,
        None => path.display().to_string(),
    };
    let stderr = String::from_utf8_lossy(&output.stderr);
    let failure = format!("{step}: {}\n{}", describe(output.status), stderr.trim());
    Ok(Outcome { failures: vec![failure], ..Outcome::default() })
}

fn describe(status: ExitStatus) -> String {
    match status.signal() {
        Some(libc::SIGALRM) => "out of time; --timeout allows more".into(),
        Some(libc::SIGILL | libc::SIGFPE | libc::SIGTRAP) => format!("trapped, with {status}"),
        _ => format!("crashed, with {status}"),
    }
}
