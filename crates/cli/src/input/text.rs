//! Decodes text files as editors save them.

use anyhow::{Error, Result, anyhow, ensure};
use std::fmt::Display;
use std::path::{Path, PathBuf};

/// Stands for bytes of an unknown code page. Every syntax that we read allows it in comments and
/// nowhere else, strings included, so no guess at the code page can change a program.
const UNDECODABLE: char = '\x7f';

/// A text file in UTF-8 with `\n` line ends, whatever it was saved as.
pub struct Text {
    path: PathBuf,
    content: String,
}

impl Text {
    /// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
    pub fn decode(path: &Path, bytes: &[u8]) -> Result<Self> {
        let decoded = decode_unicode(bytes);
        ensure!(
            !decoded.contains('\0'),
            "{}: neither text in UTF-8 or UTF-16, a WebAssembly module nor a recording",
            path.display()
        );
        // DOS ends a file with ^Z.
        let mut content = decoded.trim_end_matches('\x1a').to_owned();
        for line_end in ["\r\r\n", "\r\n", "\r"] {
            content = content.replace(line_end, "\n");
        }
        // Joined files keep their byte-order marks.
        let lines = content.split_inclusive('\n');
        let mut content: String = lines.map(|line| line.trim_start_matches('\u{feff}')).collect();
        if !content.ends_with('\n') {
            content.push('\n');
        }
        Ok(Self { path: path.into(), content })
    }

    /// Where it was read from.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The decoded text. Its lines have the numbers that an editor shows.
    pub fn content(&self) -> &str {
        &self.content
    }

    /// The line of this number, counted from one.
    pub fn line(&self, number: usize) -> &str {
        self.content.lines().nth(number.saturating_sub(1)).unwrap_or_default()
    }

    /// The first line that is neither blank nor starts with `comment`, without its indentation.
    pub(super) fn first_line_without(&self, comment: char) -> &str {
        let mut lines = self.content.lines().map(str::trim_start);
        lines.find(|line| !line.is_empty() && !line.starts_with(comment)).unwrap_or_default()
    }

    /// An error that names the file and the line, and quotes it.
    pub fn error_at(&self, line: usize, cause: impl Display) -> Error {
        let quote: String = self.line(line).trim().chars().take(160).collect();
        let message = format!("{}:{line}: {cause}\n    {quote}", self.path.display());
        anyhow!(Self::explain(message.trim_end()))
    }

    /// Adds the likely cause to a message that quotes undecodable bytes.
    pub(super) fn explain(message: &str) -> String {
        if !message.contains(UNDECODABLE) {
            return message.into();
        }
        let message = message.replace(UNDECODABLE, "\u{fffd}");
        format!("{message}\nthis line is not valid UTF-8: save the file as UTF-8")
    }
}

/// Source text starts with an ASCII character, so in UTF-16 without a byte-order mark one of its
/// first two bytes is zero.
fn decode_unicode(bytes: &[u8]) -> String {
    let code_unit = match bytes {
        [0xfe, 0xff, ..] | [0, 1..=127, ..] => u16::from_be_bytes,
        [0xff, 0xfe, ..] | [1..=127, 0, ..] => u16::from_le_bytes,
        _ => return decode_utf8(bytes),
    };
    let units = bytes.as_chunks().0.iter().copied().map(code_unit);
    char::decode_utf16(units).map(|character| character.unwrap_or(UNDECODABLE)).collect()
}

fn decode_utf8(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|_| UNDECODABLE));
    }
    text
}
