//! Where a project gets the facade.

use anyhow::{Context, Result, ensure};
use std::path::{Component, Path, PathBuf};
use toml_edit::Document;

/// The facade's folder in a checkout.
pub const FACADE_FOLDER: &str = "crates/facade";

/// The keys of a dependency that give its source, with their values.
pub type Keys = Vec<(&'static str, String)>;

/// A checkout or a repository of Tessera.
pub struct Source(Place);

enum Place {
    /// The manifests name `folder` by a relative path if the user did.
    Checkout {
        folder: PathBuf,
        is_relative: bool,
    },
    Repository {
        url: String,
        revision: Option<String>,
    },
}

impl Source {
    /// The checkout in `path`.
    pub fn checkout(path: &Path) -> Result<Self> {
        let manifest = path.join(FACADE_FOLDER).join("Cargo.toml");
        let verify = || {
            let document: Document = std::fs::read_to_string(&manifest)?.parse()?;
            let name = document.get("package").and_then(|package| package.get("name")?.as_str());
            ensure!(name == Some(super::graph::FACADE), "it is another package");
            Ok(path.canonicalize()?)
        };
        let folder = verify().with_context(|| {
            format!("{} is not a checkout of Tessera: {}", path.display(), manifest.display())
        })?;
        Ok(Self(Place::Checkout { folder, is_relative: path.is_relative() }))
    }

    /// The repository at `url`, at `revision` or else the head of its default branch.
    pub fn repository(url: String, revision: Option<String>) -> Self {
        Self(Place::Repository { url, revision })
    }

    /// The keys that name the facade in a manifest in `base`.
    pub(super) fn keys(&self, base: &Path) -> Result<Keys> {
        match &self.0 {
            Place::Checkout { folder, is_relative } => {
                let facade = folder.join(FACADE_FOLDER);
                let path = if *is_relative { relative(&facade, base) } else { facade };
                Ok(vec![("path", text(&path)?)])
            }
            Place::Repository { url, revision } => {
                let revision = revision.clone().map(|revision| ("rev", revision));
                Ok([("git", url.clone())].into_iter().chain(revision).collect())
            }
        }
    }

    /// The path from `base` to the checkout, if that lies inside it.
    pub(super) fn inside(&self, base: &Path) -> Result<Option<String>> {
        let Place::Checkout { folder, .. } = &self.0 else { return Ok(None) };
        folder.strip_prefix(base).ok().map(text).transpose()
    }
}

fn text(path: &Path) -> Result<String> {
    let text = path.to_str().map(String::from);
    text.with_context(|| format!("a manifest cannot hold {}, which is not UTF-8", path.display()))
}

/// The way from `base` to `path`, which are both absolute: from `/a/b` to `/a/c` it is `../c`.
fn relative(path: &Path, base: &Path) -> PathBuf {
    let shared = path.components().zip(base.components()).take_while(|(a, b)| a == b).count();
    let up = base.components().skip(shared).map(|_| Component::ParentDir);
    up.chain(path.components().skip(shared)).collect()
}
