//! Does the drop-in's steps in somebody's Cargo project, confirms them, and undoes them.
//!
//! Cargo is the judge of what links what: the lock file is only ever changed and read through it.

mod cargo;
mod diff;
mod document;
mod entry;
mod features;
mod graph;
mod manifest;
mod needs;
mod source;
mod transaction;
mod verdict;

pub use source::Source;

use anyhow::{Context, Result, ensure};
use cargo::Workspace;
use graph::{Graph, Package};
use manifest::Manifests;
use needs::Stage;
use std::path::Path;
use transaction::Transaction;
use verdict::Cranelifts;

const ALLOCATES: &str = "allocates with Tessera";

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
        let before = survey(&workspace, source, transaction)?;
        let cranelifts = Cranelifts::of(&before)?;
        let is_adopted = cranelifts.confirm().is_ok();
        manifests.point_at(source)?;
        if !is_adopted {
            manifests.complete(source, &needs::find(&before, Stage::Planned))?;
        }
        let (edits, warning) = (manifests.describe()?, warn_of_publishing(&before, &manifests));
        if is_adopted && edits.is_empty() {
            let verdict = cranelifts.describe(&format!("{ALLOCATES} already"));
            return Ok(format!("{verdict}Nothing was changed.\n{warning}"));
        }
        if mode == Mode::DryRun {
            let verdict = cranelifts.describe("would get the facade in Cargo.lock");
            return Ok(format!("{edits}{verdict}Nothing was changed.\n{warning}"));
        }
        transaction.write(&manifests.texts()?)?;
        // Cargo keeps a locked dependency despite a patch. Unlocking Cranelift would do too, but
        // might move it to a newer release.
        workspace.unlock(cranelifts.real_regalloc2())?;
        let after = workspace.resolve()?;
        let report = edits + &describe_lock_file(&before, &after) + &confirm(&after)? + &warning;
        transaction.keep();
        Ok(report)
    })
}

/// The dependencies as they are. Cargo resolves nothing while the manifests name a checkout that
/// has since moved, or have the patch without all that it needs, so then those are put aside first.
fn survey(workspace: &Workspace, source: &Source, transaction: &mut Transaction) -> Result<Graph> {
    workspace.resolve().or_else(|error| {
        let mut manifests = Manifests::read(workspace)?;
        manifests.point_at(source)?;
        manifests.remove_patch();
        if manifests.describe()?.is_empty() {
            return Err(error);
        }
        transaction.write(&manifests.texts()?)?;
        workspace.resolve()
    })
}

/// Fails unless Cranelift links the facade wherever the workspace around `folder` uses it.
pub fn check(folder: &Path) -> Result<String> {
    let workspace = Workspace::around(folder)?;
    let graph = match workspace.lock_file().exists() {
        true => workspace.resolve_as_locked(),
        false => Transaction::run(&workspace.lock_file(), |_| workspace.resolve()),
    };
    confirm(&graph.context(
        "the project does not resolve as it stands. If the patch or Cargo.lock is the cause, \
         `tessera adopt` with --path or --git mends that",
    )?)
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
        transaction.write(&manifests.texts()?)?;
        if had_lock_file {
            ensure!(
                !workspace.resolve()?.packages().any(Package::is_facade),
                "something other than the workspace's manifests brings in the facade, such as a \
                 patch in .cargo/config.toml"
            );
        }
        transaction.keep();
        Ok(report + "Tessera is removed.\n")
    })
}

fn confirm(graph: &Graph) -> Result<String> {
    let cranelifts = Cranelifts::of(graph)?;
    cranelifts.confirm().map(|()| cranelifts.describe(ALLOCATES))
}

/// Nothing, unless a library that may be published now needs the facade.
fn warn_of_publishing(graph: &Graph, manifests: &Manifests) -> String {
    let libraries = graph.members().filter(|member| member.is_publishable_library());
    let affected = libraries.filter(|member| manifests.needs_facade(&member.manifest_path));
    let names: Vec<_> = affected.map(|member| &*member.name).collect();
    if names.is_empty() {
        return String::new();
    }
    format!(
        "\nwarning: `cargo package` and `cargo publish` fail for `{}` while it has the facade, which \
         is in no registry.\nA patch never reaches a library's users. To publish, run `tessera adopt \
         --undo`, and adopt in the program that uses the library.\nIf it is not for publishing, set \
         `publish = false`.\n",
        names.join("`, `")
    )
}

fn describe_lock_file(before: &Graph, after: &Graph) -> String {
    diff::describe("Cargo.lock", &before.package_list(), &after.package_list())
}
