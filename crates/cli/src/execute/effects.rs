//! What a run of a WASI command leaves behind, to tell whether two runs behave the same.

use super::wasi::{Mount, Transcript};
use anyhow::{Context, Result};
use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::time::SystemTime;

/// The files of some folders, as they were before the first run.
pub struct Folders<'a> {
    mounts: &'a [Mount],
    untouched: Stamps,
}

/// All that a run left behind.
pub struct Effects {
    /// Its status and its output.
    pub transcript: Transcript,
    /// The contents of each file that has changed since before the first run.
    files: BTreeMap<PathBuf, Vec<u8>>,
}

impl<'a> Folders<'a> {
    /// Notes the files that `mounts` hold now.
    pub fn watch(mounts: &'a [Mount]) -> Self {
        Self { mounts, untouched: stamps(mounts) }
    }

    /// The effects of the run that has just ended with `transcript`.
    pub fn effects(&self, transcript: Transcript) -> Result<Effects> {
        let mut files = BTreeMap::new();
        for (path, stamp) in stamps(self.mounts) {
            if self.untouched.get(&path) != Some(&stamp) {
                let bytes = fs::read(&path).with_context(|| format!("cannot read {path:?}"))?;
                files.insert(path, bytes);
            }
        }
        Ok(Effects { transcript, files })
    }
}

impl Effects {
    /// The first part that differs.
    pub fn difference(&self, other: &Self) -> Option<String> {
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
