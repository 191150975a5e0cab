//! Writes results to standard output and to files.

use anyhow::{Context, Result};
use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

/// Writes to standard output. A reader that has gone away is no error, so that the exit status
/// still tells how the work went.
pub fn print(bytes: impl AsRef<[u8]>) -> Result<()> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(bytes.as_ref()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}

/// Reports an error, with its causes, on standard error.
pub fn report(error: &anyhow::Error) {
    // There is nowhere left to report a failure to.
    let _ = writeln!(io::stderr(), "error: {error:#}");
}

/// Tells of something doubtful that is no error, on standard error.
pub fn warn(message: &str) {
    let _ = writeln!(io::stderr(), "warning: {}", message.trim_end());
}

/// Replaces the file at `path` in one step, so that it is never seen half written.
pub fn write_file(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    replace(path, bytes.as_ref()).with_context(|| format!("cannot write {}", path.display()))
}

fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    // Renaming would replace a device or a pipe itself.
    if fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
        return fs::write(path, bytes);
    }
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().unwrap_or(&path);
    // The temporary file's own error would show its random name.
    fs::metadata(folder)?;
    let permissions = fs::Permissions::from_mode(0o666);
    let mut file = tempfile::Builder::new().permissions(permissions).tempfile_in(folder)?;
    file.write_all(bytes)?;
    file.persist(&path)?;
    Ok(())
}
