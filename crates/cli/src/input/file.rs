//! Files, before their contents are looked at.

use anyhow::{Context, Result, ensure};
use std::path::Path;

/// Reads a file without looking at it.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let place = path.display();
    ensure!(!path.is_dir(), "{place}: this is a folder, not a file");
    std::fs::read(path).with_context(|| format!("cannot read {place}"))
}

/// Whether the file's name ends in `.extension`, in either case.
pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
}
