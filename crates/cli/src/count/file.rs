//! The counts file that goes with a recording: a header, and a line of block counts for each function.

use super::{FunctionProfile, Profile};
use crate::input::{self, Recording, Text};
use anyhow::{Context, Result, bail, ensure};
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use tessera_regalloc::record::{self, Problem};

const HEADER: &str = "tessera counts";
const VERSION: &str = "1";
/// Enough to tell a recording by.
const MAGIC_BYTES: u64 = 16;

/// Where the counts of the recording at `path` are kept.
pub fn path_beside(path: &Path) -> Result<PathBuf> {
    ensure!(
        !input::has_extension(path, "counts"),
        "{}: that is the name for the counts, so the recording needs another",
        path.display()
    );
    Ok(path.with_extension("counts"))
}

/// The files that reading `path` may read: itself, and its counts if it is a recording.
pub fn with_counts(path: &Path) -> Vec<PathBuf> {
    let mut start = Vec::new();
    let mut read = || File::open(path)?.take(MAGIC_BYTES).read_to_end(&mut start);
    // What is read from a pipe would be lost.
    let is_recording = path.is_file() && read().is_ok() && record::is_recording(&start);
    [path.into()].into_iter().chain(is_recording.then(|| path.with_extension("counts"))).collect()
}

/// The text for `functions`, which are in the order of their recording.
pub fn encode<'a>(functions: impl IntoIterator<Item = &'a FunctionProfile>) -> String {
    let line = |function: &FunctionProfile| {
        function.runs.iter().map(u64::to_string).collect::<Vec<_>>().join(" ") + "\n"
    };
    [format!("{HEADER} {VERSION}\n")].into_iter().chain(functions.into_iter().map(line)).collect()
}

/// Reads the counts beside `recording`.
pub(super) fn read(recording: &Recording) -> Result<Profile> {
    let path = path_beside(&recording.path)?;
    let bytes = input::read_bytes(&path).with_context(|| {
        let place = recording.path.display();
        format!(
            "{place}: a recording cannot run, so it needs the counts of `tessera record --count`"
        )
    })?;
    let text = Text::decode(&path, &bytes)?;
    let mut lines = text.content().lines();
    check_header(lines.next().unwrap_or_default()).map_err(|error| text.error_at(1, error))?;
    let (found, wanted) = (lines.clone().count(), recording.problems.len());
    ensure!(
        found == wanted,
        "{}: it counts {found} functions, and {} has {wanted}",
        path.display(),
        recording.path.display()
    );
    let functions = lines.zip(&recording.problems).zip(2..).map(|((line, problem), number)| {
        parse(line, problem).map_err(|error| text.error_at(number, error))
    });
    Ok(Profile { functions: functions.collect::<Result<_>>()? })
}

fn check_header(line: &str) -> Result<()> {
    match line.strip_prefix(HEADER).map(str::trim) {
        Some(VERSION) => Ok(()),
        Some(version) => bail!("this is version {version}, and only version {VERSION} is known"),
        None => bail!("expected `{HEADER} {VERSION}`"),
    }
}

fn parse(line: &str, problem: &Problem) -> Result<FunctionProfile> {
    let mut profile = FunctionProfile::new(problem.name().into(), problem);
    let count = |word: &str| word.parse().ok().with_context(|| format!("`{word}` is not a count"));
    let runs: Vec<u64> = line.split_whitespace().map(count).collect::<Result<_>>()?;
    let (found, blocks) = (runs.len(), profile.runs.len());
    ensure!(found == blocks, "{found} counts for the {blocks} blocks of {}", profile.name);
    profile.runs = runs;
    Ok(profile)
}
