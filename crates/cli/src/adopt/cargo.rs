//! Asks Cargo about a workspace.

use super::graph::{Graph, Package};
use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// A workspace, or a package on its own.
pub struct Workspace {
    /// Where Cargo runs, which decides its configuration and its toolchain.
    folder: PathBuf,
    /// The folder of the root manifest.
    pub root: PathBuf,
    /// The members' manifests.
    pub members: Vec<PathBuf>,
}

#[derive(Deserialize)]
struct Outline {
    workspace_root: PathBuf,
    packages: Vec<Package>,
}

impl Workspace {
    /// The workspace that Cargo would build in `folder`.
    pub fn around(folder: &Path) -> Result<Self> {
        ensure!(folder.is_dir(), "{} is not a folder", folder.display());
        let outline: Outline = metadata(folder, &["--no-deps"])?;
        let members = outline.packages.into_iter().map(|package| package.manifest_path).collect();
        Ok(Self { folder: folder.into(), root: outline.workspace_root, members })
    }

    pub fn lock_file(&self) -> PathBuf {
        self.root.join("Cargo.lock")
    }

    /// The dependencies under all features. As a build does, this writes the lock file if it is
    /// missing or lacks a dependency.
    pub fn resolve(&self) -> Result<Graph> {
        metadata(&self.folder, &["--all-features"])
    }

    /// As [`resolve`](Self::resolve), but a lock file that would have to change is an error.
    pub fn resolve_as_locked(&self) -> Result<Graph> {
        metadata(&self.folder, &["--all-features", "--locked"])
    }

    /// Chooses anew what stands in for `package`, and keeps the rest of the lock file.
    pub fn unlock(&self, package: &Package) -> Result<()> {
        cargo(&self.folder, &["update", "--package", &package.id]).map(drop)
    }
}

fn metadata<T: DeserializeOwned>(folder: &Path, flags: &[&str]) -> Result<T> {
    let json = cargo(folder, &[&["metadata", "--format-version=1"], flags].concat())?;
    serde_json::from_slice(&json).context("cannot read the output of `cargo metadata`")
}

fn cargo(folder: &Path, arguments: &[&str]) -> Result<Vec<u8>> {
    let mut command = Command::new("cargo");
    command.args(arguments).arg("--quiet").current_dir(folder).stdin(Stdio::null());
    let output = command.output().context("cannot run `cargo`")?;
    ensure!(
        output.status.success(),
        "`cargo {}` failed in {} ({}):\n{}",
        arguments[0],
        folder.display(),
        output.status,
        String::from_utf8_lossy(&output.stderr).trim_end()
    );
    Ok(output.stdout)
}
