//! Edits one TOML file, and keeps its comments and layout.

use anyhow::{Context, Result, ensure};
use std::path::{Path, PathBuf};
use toml_edit::{Item, TableLike};

/// The keys that lead to a table.
pub type TablePath<'a> = &'a [&'a str];

pub struct Document {
    pub path: PathBuf,
    pub original: String,
    toml: toml_edit::Document,
    /// The text of `toml` before any edit.
    unedited: String,
}

impl Document {
    pub fn read(path: &Path) -> Result<Self> {
        let read = || {
            let original = std::fs::read_to_string(path)?;
            let toml: toml_edit::Document = original.replace("\r\n", "\n").parse()?;
            anyhow::Ok(Self { path: path.into(), original, unedited: toml.to_string(), toml })
        };
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    pub fn folder(&self) -> &Path {
        self.path.parent().expect("a file is in a folder")
    }

    /// The new text, if there have been edits.
    pub fn edited(&self) -> Result<Option<String>> {
        let text = self.toml.to_string();
        if text == self.unedited {
            return Ok(None);
        }
        // The printer gathers dotted keys that stand apart, for one.
        ensure!(
            self.unedited.trim_end().lines().eq(self.original.trim_end().lines()),
            "{}: an edit would change its layout. Edit it by hand, as Tessera's README shows",
            self.path.display()
        );
        Ok(Some(if self.original.contains("\r\n") { text.replace('\n', "\r\n") } else { text }))
    }

    pub fn get(&self, path: TablePath<'_>) -> Option<&Item> {
        path.iter().try_fold(self.toml.as_item(), |item, key| item.get(key))
    }

    pub fn get_mut(&mut self, path: TablePath<'_>) -> Option<&mut Item> {
        let root = self.toml.as_item_mut();
        path.iter().try_fold(root, |item, key| item.as_table_like_mut()?.get_mut(key))
    }

    /// The table at `path`. A missing one is added at the end, after any last comment.
    pub fn table(&mut self, path: TablePath<'_>) -> Result<&mut dyn TableLike> {
        let complaint = format!("{}: cannot add to [{}]", self.path.display(), path.join("."));
        if self.get(path).is_none() {
            self.toml =
                (self.toml.to_string() + &heading(path)).parse().context(complaint.clone())?;
        }
        self.get_mut(path).and_then(Item::as_table_like_mut).context(complaint)
    }

    /// Removes `key` from the table at `path`, and the table too if nothing is left of it.
    pub fn remove(&mut self, path: TablePath<'_>, key: &str) -> Result<()> {
        let Some(table) = self.get_mut(path).and_then(Item::as_table_like_mut) else {
            return Ok(());
        };
        table.remove(key);
        let is_empty = table.is_empty();
        if let Some(rest) = self.toml.to_string().strip_suffix(&heading(path)).filter(|_| is_empty)
        {
            self.toml = rest.parse()?;
        } else if let Some(table) = self.get_mut(path).and_then(Item::as_table_mut) {
            // An implicit table has a heading only if it has values. Its comments would go with it.
            let around = [table.decor().prefix(), table.decor().suffix()];
            let has_comment = around
                .iter()
                .flatten()
                .any(|raw| raw.as_str().is_some_and(|text| text.contains('#')));
            table.set_implicit(!has_comment);
        }
        Ok(())
    }
}

fn heading(path: TablePath<'_>) -> String {
    format!("\n[{}]\n", path.join("."))
}
