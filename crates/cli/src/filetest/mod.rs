//! Runs Cranelift filetests with every allocation checked.

mod assertion;
mod header;
mod imports;
pub mod isolate;
mod outcome;
mod run_line;
mod runner;
mod summary;
mod trial;

pub use assertion::Assertion;
pub use outcome::{Outcome, Verdict};
pub use run_line::RunLine;
pub use runner::Runner;
pub use summary::Summary;

use crate::input::has_extension;
use anyhow::{Context, Result, ensure};
use std::fs;
use std::path::{Path, PathBuf};

/// The files among `paths`, and the `.clif` files under the folders, each folder's in order.
pub fn find(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        let metadata =
            fs::metadata(path).with_context(|| format!("cannot read {}", path.display()))?;
        if metadata.is_dir() {
            let before = files.len();
            search(path, &mut files)?;
            ensure!(files.len() > before, "{}: no .clif file in this folder", path.display());
        } else {
            files.push(path.clone());
        }
    }
    Ok(files)
}

fn search(folder: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut entries = entries.with_context(|| format!("cannot read {}", folder.display()))?;
    entries.sort_by_key(fs::DirEntry::file_name);
    // Editors and archivers leave hidden files beside the real ones.
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    for entry in entries {
        if entry.file_type()?.is_dir() {
            search(&entry.path(), files)?;
        } else if has_extension(&entry.path(), "clif") {
            files.push(entry.path());
        }
    }
    Ok(())
}
