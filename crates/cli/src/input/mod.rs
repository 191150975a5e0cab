//! The one place that reads input files and tells their kinds apart.

mod bank;
mod clif;
mod file;
mod problem;
mod text;
mod wasm;
mod wat;

pub use bank::read_bank;
pub use clif::{ClifFile, ClifFunction, TestLine};
pub use file::{has_extension, read_bytes};
pub use problem::is_problem;
pub use text::Text;
pub use wasm::{WasmFile, WasmModule};

use anyhow::{Context, Result, bail};
use std::path::{Path, PathBuf};
use tessera_regalloc::record::{self, Problem};

/// The contents of an input file.
pub enum Input {
    /// Cranelift functions.
    Clif(ClifFile),
    /// A WebAssembly module or component, from binary or text, or those of a script.
    Wasm(WasmFile),
    /// Problems that `tessera record` stored.
    Recording(Recording),
}

/// Allocation problems without the code that posed them.
pub struct Recording {
    /// Where they were read from.
    pub path: PathBuf,
    /// One a function.
    pub problems: Vec<Problem>,
}

const WASM_MAGIC: &[u8] = b"\0asm";

/// Reads a file of any kind.
pub fn read(path: &Path) -> Result<Input> {
    parse(path, read_bytes(path)?)
}

/// Parses the contents of a file. They tell its kind; its name only helps where they do not.
pub fn parse(path: &Path, bytes: Vec<u8>) -> Result<Input> {
    let place = path.display();
    if bytes.starts_with(WASM_MAGIC) {
        return Ok(Input::Wasm(WasmFile::new(path.into(), vec![(bytes, place.to_string())])));
    }
    if record::is_recording(&bytes) {
        let problems = record::decode(&bytes).with_context(|| place.to_string())?;
        return Ok(Input::Recording(Recording { path: path.into(), problems }));
    }
    let text = Text::decode(path, &bytes);
    match &text {
        Ok(text) if text.content().trim().is_empty() => bail!("{place}: the file is empty"),
        Ok(text) if wat::is_likely(text) => wat::assemble(text).map(Input::Wasm),
        _ if has_extension(path, "wasm") => {
            bail!("{place}: not a WebAssembly module: it does not start with `\\0asm`")
        }
        _ => ClifFile::parse(&text?).map(Input::Clif),
    }
}
