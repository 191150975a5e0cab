//! Writes a function that was allocated wrongly to the folder that `TESSERA_FAULTS` names.

extern crate std;

use super::proof::Job;
use alloc::format;
use core::hash::{Hash, Hasher};
use core::sync::atomic::{AtomicUsize, Ordering};
use std::path::{Path, PathBuf};
use std::{env, fs, io, process};

const VARIABLE: &str = "TESSERA_FAULTS";

/// A failure to write is logged: it is no reason to fail the compilation.
pub(super) fn keep(job: &dyn Job) {
    let Some(folder) = env::var_os(VARIABLE).filter(|folder| !folder.is_empty()) else { return };
    let (folder, (extension, contents)) = (Path::new(&folder), job.record());
    match write(folder, extension, &contents) {
        Ok(file) => log::error!("the function is in {}", file.display()),
        Err(error) => log::error!("{VARIABLE}: cannot write to {}: {error}", folder.display()),
    }
}

/// The file is named by its contents, so a fault that recurs is kept once. It appears whole or not at all.
fn write(folder: &Path, extension: &str, contents: &[u8]) -> io::Result<PathBuf> {
    static DRAFTS: AtomicUsize = AtomicUsize::new(0);
    let mut hasher = std::hash::DefaultHasher::new();
    contents.hash(&mut hasher);
    let file = folder.join(format!("fault-{:016x}.{extension}", hasher.finish()));
    let draft =
        folder.join(format!(".draft-{}-{}", process::id(), DRAFTS.fetch_add(1, Ordering::Relaxed)));
    fs::create_dir_all(folder)?;
    let written = fs::write(&draft, contents).and_then(|()| fs::rename(&draft, &file));
    written.map(|()| file).inspect_err(|_| drop(fs::remove_file(&draft)))
}
