//! Writes results to standard output and to files.

use anyhow::{Context, Result, ensure};
use std::borrow::Cow;
use std::fs::{self, File, Metadata};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use tempfile::TempDir;

/// Writes text to standard output, [made printable](printable). A reader that has gone away is no
/// error, so that the exit status still tells how the work went.
pub fn print(text: impl AsRef<[u8]>) -> Result<()> {
    let (text, mut stdout) = (String::from_utf8_lossy(text.as_ref()), io::stdout().lock());
    match stdout.write_all(printable(&text).as_bytes()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}

/// Reports an error, with its causes, on standard error.
pub fn report(error: &anyhow::Error) {
    // There is nowhere left to report a failure to.
    let _ = writeln!(io::stderr(), "error: {}", printable(&format!("{error:#}")));
}

/// Tells of something doubtful that is no error, on standard error.
pub fn warn(message: &str) {
    let _ = writeln!(io::stderr(), "warning: {}", printable(message.trim_end()));
}

/// Spells out the characters that a terminal would obey, since messages quote their input. The
/// form is JSON's, `\u001b`, so a JSON text keeps its meaning.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_obeyed = |(at, letter): (usize, char)| match letter {
        '\n' | '\t' => false,
        '\r' => !text[at..].starts_with("\r\n"),
        // These change the direction of the text that follows.
        '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => true,
        _ => letter.is_control(),
    };
    if !text.char_indices().any(is_obeyed) {
        return text.into();
    }
    let spell = |(at, letter)| match is_obeyed((at, letter)) {
        true => format!("\\u{:04x}", u32::from(letter)),
        false => letter.to_string(),
    };
    text.char_indices().map(spell).collect()
}

/// Fails, before any work is done, if writing to `path` would destroy one of `inputs` or a file
/// that is read-only.
pub fn admit(path: &Path, inputs: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<()> {
    let Some(old) = fs::metadata(path).ok().filter(Metadata::is_file) else { return Ok(()) };
    for input in inputs {
        let is_same = |other: Metadata| (other.dev(), other.ino()) == (old.dev(), old.ino());
        ensure!(
            !fs::metadata(&input).is_ok_and(is_same),
            "cannot write {}: it is the input file {}",
            path.display(),
            input.as_ref().display()
        );
    }
    require_writable(path, &old).with_context(|| format!("cannot write {}", path.display()))
}

/// Replaces the file at `path` in one step, so that it is never seen half written. It keeps its
/// permissions, and one that is read-only is an error.
pub fn write_file(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    replace(path, bytes.as_ref()).with_context(|| format!("cannot write {}", path.display()))
}

fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let old = match fs::metadata(path) {
        // Renaming would replace a device or a pipe itself.
        Ok(old) if !old.is_file() => return fs::write(path, bytes),
        Ok(old) => require_writable(path, &old).map(|()| Some(old))?,
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        Err(error) => return Err(error),
    };
    let path = behind_links(path)?;
    // Errors that pass through `tempfile`'s own calls would show the random name.
    let mode = if old.is_some() { 0o600 } else { 0o666 };
    let create = |name: &Path| File::options().write(true).create_new(true).mode(mode).open(name);
    let file = tempfile::Builder::new().make_in(path.parent().unwrap_or(&path), create)?;
    file.as_file().write_all(bytes)?;
    if let Some(old) = old {
        // Only root may give a file away. For anybody else it becomes their own, as in an editor.
        let _ = std::os::unix::fs::fchown(file.as_file(), Some(old.uid()), Some(old.gid()));
        file.as_file().set_permissions(old.permissions())?;
    }
    file.persist(&path).map(drop).map_err(|failure| failure.error)
}

/// Renaming asks only for the folder's permission, and root is refused nothing, so this asks.
fn require_writable(path: &Path, metadata: &Metadata) -> io::Result<()> {
    if metadata.permissions().readonly() {
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, "the file is read-only"));
    }
    File::options().write(true).open(path).map(drop)
}

/// Where `path` leads, whether or not a file is there. It must not be a loop of links.
fn behind_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    while let Ok(target) = fs::read_link(&path) {
        path.pop();
        path.push(target);
    }
    Ok(path)
}

/// A folder that is removed when the result is dropped. An error does not show its random name.
pub fn temporary_folder() -> Result<TempDir> {
    let folder = tempfile::tempdir().map_err(|error| io::Error::from(error.kind()));
    folder.with_context(|| format!("cannot make a folder in {}", std::env::temp_dir().display()))
}
