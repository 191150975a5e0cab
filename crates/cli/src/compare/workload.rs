//! Times a WASI command under each allocator, and verifies that it behaves the same.

use super::InputReport;
use super::plan::turns;
use crate::allocation::Selection;
use crate::codegen::wasm::Image;
use crate::execute::wasi::{Guest, Invocation, Mount, Transcript};
use anyhow::{Context, Result, bail};
use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

pub struct Workload<'a> {
    pub invocation: &'a Invocation,
    pub allocators: &'a [Selection],
    pub runs: usize,
}

/// All that a run left behind.
struct Effects {
    transcript: Transcript,
    /// The contents of each file that has changed since before the first run.
    files: BTreeMap<PathBuf, Vec<u8>>,
}

impl Workload<'_> {
    /// Adds the timings of `images`, one an allocator, to `report`.
    pub fn measure(
        &self,
        images: &[Image],
        report: &mut InputReport,
        show: &dyn Fn(&str),
    ) -> Result<()> {
        let guests = images.iter().map(|image| Guest::load(Path::new(&report.path), image));
        let guests = guests.collect::<Result<Vec<_>>>()?;
        let untouched = stamps(&self.invocation.mounts);
        let run = |index: usize| {
            let effects = self.run(&guests[index], &untouched);
            effects.with_context(|| format!("under `{}`", self.allocators[index]))
        };
        show("warming up");
        let expected = run(0)?;
        // Round 0 is not timed: it brings each allocator's code into memory.
        for round in 0..=self.runs {
            for index in turns(guests.len(), round) {
                let effects = run(index)?;
                if let Some(part) = effects.difference(&expected) {
                    bail!("{}: {part} {}", report.path, self.disagreement(index));
                }
                if round > 0 {
                    let (figures, transcript) = (&mut report.figures[index], effects.transcript);
                    figures.run_ns.push_time(transcript.time);
                    transcript.instructions.inspect(|&n| figures.run_instructions.push(n));
                }
            }
            show(&format!("{round} of {} runs", self.runs));
        }
        if expected.transcript.status != 0 {
            crate::output::warn(&format!(
                "{} exits with status {} under every allocator\n{}",
                report.path,
                expected.transcript.status,
                String::from_utf8_lossy(&expected.transcript.stderr)
            ));
        }
        Ok(())
    }

    fn run(&self, guest: &Guest, untouched: &Stamps) -> Result<Effects> {
        let transcript = guest.observe(self.invocation)?;
        let mut files = BTreeMap::new();
        for (path, stamp) in stamps(&self.invocation.mounts) {
            if untouched.get(&path) != Some(&stamp) {
                let bytes = fs::read(&path).with_context(|| format!("cannot read {path:?}"))?;
                files.insert(path, bytes);
            }
        }
        Ok(Effects { transcript, files })
    }

    fn disagreement(&self, index: usize) -> String {
        let (first, other) = (&self.allocators[0], &self.allocators[index]);
        match first.choice() == other.choice() {
            true => format!("differs between two runs under `{first}`, so it cannot be compared"),
            false => format!("differs between `{first}` and `{other}`"),
        }
    }
}

impl Effects {
    /// The first part that differs.
    fn difference(&self, other: &Self) -> Option<String> {
        let (ours, theirs) = (&self.transcript, &other.transcript);
        let parts = [
            ("the exit status", ours.status != theirs.status),
            ("standard output", ours.stdout != theirs.stdout),
            ("standard error", ours.stderr != theirs.stderr),
        ];
        let part = parts.into_iter().find_map(|(part, differs)| differs.then(|| part.into()));
        let mut paths = self.files.keys().chain(other.files.keys());
        let file = paths.find(|&path| self.files.get(path) != other.files.get(path));
        part.or(file.map(|path| format!("the file {}", path.display())))
    }
}

/// The size and time of last change of each file.
type Stamps = BTreeMap<PathBuf, (u64, Option<SystemTime>)>;

/// What cannot be listed here, the program cannot list either, so it is passed over.
fn stamps(mounts: &[Mount]) -> Stamps {
    let mut stamps = Stamps::new();
    let mut folders: Vec<_> = mounts.iter().map(|mount| mount.host.clone()).collect();
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            match entry.metadata() {
                Ok(metadata) if metadata.is_dir() => folders.push(entry.path()),
                Ok(metadata) if metadata.is_file() => {
                    stamps.insert(entry.path(), (metadata.len(), metadata.modified().ok()));
                }
                _ => {}
            }
        }
    }
    stamps
}
