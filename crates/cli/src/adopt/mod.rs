//! Does the drop-in's steps in somebody's Cargo project, confirms them, and undoes them.
//!
//! Cargo is the judge of what links what: the lock file is only ever changed and read through it.

mod cargo;
mod diff;
mod document;
mod graph;
mod manifest;
mod source;
mod transaction;

pub use source::Source;

use anyhow::{Result, ensure};
use cargo::Workspace;
use graph::Graph;
use manifest::Manifests;
use std::fmt::Write;
use std::path::Path;
use transaction::Transaction;

/// Whether to make a change, or only to describe it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Make it.
    Apply,
    /// Leave every file as it is.
    DryRun,
}

/// Makes Cranelift link the facade from `source` in the workspace around `folder`, and returns
/// what to tell the user.
pub fn adopt(folder: &Path, source: &Source, mode: Mode) -> Result<String> {
    let workspace = Workspace::around(folder)?;
    Transaction::run(&workspace.lock_file(), |transaction| {
        let mut manifests = Manifests::read(&workspace)?;
        let before = workspace.resolve().or_else(|error| {
            // Cargo resolves nothing while the manifests name a checkout that has since moved.
            if !manifests.move_facade(source)? {
                return Err(error);
            }
            transaction.write(&manifests.changes()?)?;
            workspace.resolve()
        })?;
        let cranelift = before.cranelift()?;
        manifests.add_facade(source, &before.users(cranelift))?;
        if manifests.changes()?.is_empty() && before.confirm().is_ok() {
            return Ok(format!("{} already. Nothing was changed.\n", before.confirm()?));
        }
        let mut report = manifests.describe()?;
        if mode == Mode::DryRun {
            return Ok(
                report + "Cargo.lock would give Cranelift the facade. Nothing was changed.\n"
            );
        }
        transaction.write(&manifests.changes()?)?;
        // Cargo keeps a locked dependency despite a patch. Unlocking Cranelift would do too, but
        // might move it to a newer release.
        workspace.unlock(before.real_regalloc2(cranelift))?;
        let after = workspace.resolve()?;
        report += &describe_lock_file(&before, &after);
        writeln!(report, "{}.", after.confirm()?)?;
        transaction.keep();
        Ok(report)
    })
}

/// Fails unless Cranelift links the facade wherever the workspace around `folder` uses it.
pub fn check(folder: &Path) -> Result<String> {
    let workspace = Workspace::around(folder)?;
    let graph = match workspace.lock_file().exists() {
        true => workspace.resolve_as_locked()?,
        false => Transaction::run(&workspace.lock_file(), |_| workspace.resolve())?,
    };
    Ok(format!("{}.\n", graph.confirm()?))
}

/// Takes the facade out of the workspace around `folder`, and returns what to tell the user.
pub fn undo(folder: &Path, mode: Mode) -> Result<String> {
    let workspace = Workspace::around(folder)?;
    let mut manifests = Manifests::read(&workspace)?;
    manifests.remove_facade()?;
    let report = manifests.describe()?;
    if report.is_empty() {
        return Ok("The manifests do not name Tessera. Nothing was changed.\n".into());
    }
    if mode == Mode::DryRun {
        return Ok(report + "Cargo.lock would lose the facade. Nothing was changed.\n");
    }
    let had_lock_file = workspace.lock_file().exists();
    Transaction::run(&workspace.lock_file(), |transaction| {
        transaction.write(&manifests.changes()?)?;
        if had_lock_file {
            ensure!(
                !workspace.resolve()?.has_facade(),
                "something other than the workspace's manifests brings in the facade, such as a \
                 patch in .cargo/config.toml"
            );
        }
        transaction.keep();
        Ok(report + "Tessera is removed.\n")
    })
}

fn describe_lock_file(before: &Graph, after: &Graph) -> String {
    diff::describe("Cargo.lock", &before.package_list(), &after.package_list())
}
