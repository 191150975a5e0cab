//! Digests the allocator's source, since every commit between two releases has the same version.
//!
//! The drop-in's `fingerprint` includes the digest, so that a cache never serves the code of
//! another commit. It depends on no path, time, line ending or compiler.

use std::path::{Path, PathBuf};
use std::{fs, io};

/// The constants of 64-bit FNV-1a. The standard library's hashers may change between releases.
const OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
const PRIME: u64 = 0x100_0000_01b3;

fn main() -> io::Result<()> {
    let mut files = Vec::new();
    find_sources(Path::new("src"), &mut files)?;
    files.sort();
    let mut digest = OFFSET_BASIS;
    for file in files {
        for byte in fs::read(file)?.into_iter().filter(|&byte| byte != b'\r') {
            digest = (digest ^ u64::from(byte)).wrapping_mul(PRIME);
        }
    }
    println!("cargo::rerun-if-changed=src");
    println!("cargo::rustc-env=TESSERA_SOURCE_DIGEST={digest:016x}");
    Ok(())
}

fn find_sources(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            find_sources(&path, files)?;
        } else if path.is_file() && path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    Ok(())
}
