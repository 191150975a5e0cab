//! Changes several files, all or none.

use crate::output;
use anyhow::{Context, Result, anyhow};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fs, io};

static IS_INTERRUPTED: AtomicBool = AtomicBool::new(false);

pub struct Transaction {
    /// What each file held at first, or `None` if it did not exist.
    originals: Vec<(PathBuf, Option<Vec<u8>>)>,
    is_kept: bool,
}

impl Transaction {
    /// Runs `work`. Then `lock_file`, which Cargo writes, and the files that `work` wrote are put
    /// back as they were, unless it succeeded and called [`keep`](Self::keep).
    pub fn run<T>(lock_file: &Path, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        defer_interruptions();
        let mut transaction = Self { originals: Vec::new(), is_kept: false };
        transaction.remember(lock_file)?;
        let mut result = work(&mut transaction);
        if IS_INTERRUPTED.load(Ordering::Relaxed) {
            result = Err(anyhow!("interrupted"));
        }
        if result.is_ok() && transaction.is_kept {
            return result;
        }
        let mut failures = transaction.originals.iter().filter_map(|(path, bytes)| {
            restore(path, bytes.as_deref()).err().map(|error| format!("{error:#}"))
        });
        match failures.next() {
            None => result,
            Some(first) => {
                let all = failures.fold(first, |all, next| format!("{all}; {next}"));
                let cause = result.err().map(|error| format!(", after this: {error:#}"));
                Err(anyhow!(
                    "not every file could be put back ({all}){}",
                    cause.unwrap_or_default()
                ))
            }
        }
    }

    /// Writes those of `files` that differ.
    pub fn write(&mut self, files: &[(&Path, String)]) -> Result<()> {
        for (path, text) in files {
            if read(path)?.as_deref() != Some(text.as_bytes()) {
                self.remember(path)?;
                write_keeping_permissions(path, text.as_bytes())?;
            }
        }
        Ok(())
    }

    pub fn keep(&mut self) {
        self.is_kept = true;
    }

    fn remember(&mut self, path: &Path) -> Result<()> {
        if self.originals.iter().all(|(known, _)| known != path) {
            self.originals.push((path.into(), read(path)?));
        }
        Ok(())
    }
}

fn read(path: &Path) -> Result<Option<Vec<u8>>> {
    match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        result => result.map(Some).with_context(|| format!("cannot read {}", path.display())),
    }
}

fn restore(path: &Path, original: Option<&[u8]>) -> Result<()> {
    match original {
        _ if read(path)?.as_deref() == original => Ok(()),
        Some(bytes) => write_keeping_permissions(path, bytes),
        None => fs::remove_file(path).with_context(|| format!("cannot remove {}", path.display())),
    }
}

fn write_keeping_permissions(path: &Path, bytes: &[u8]) -> Result<()> {
    let permissions = fs::metadata(path).map(|metadata| metadata.permissions());
    output::write_file(path, bytes)?;
    let result = permissions.map_or(Ok(()), |permissions| fs::set_permissions(path, permissions));
    result.with_context(|| format!("cannot set the permissions of {}", path.display()))
}

/// Lets this process outlive Ctrl-C, which still ends Cargo, for long enough to put the files back.
fn defer_interruptions() {
    extern "C" fn note(_signal: libc::c_int) {
        IS_INTERRUPTED.store(true, Ordering::Relaxed);
    }
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP] {
        // SAFETY: the handler only stores to an atomic, which is allowed at any moment.
        unsafe { libc::signal(signal, note as *const () as libc::sighandler_t) };
    }
}
