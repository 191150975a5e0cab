//! Edits one TOML file, and keeps its comments and layout.
//!
//! A `path` is the keys that lead to a table or a value.

use anyhow::{Context, Result, ensure};
use std::path::{Path, PathBuf};
use toml_edit::{Array, Item, Key, RawString, TableLike, Value};

pub struct Document {
    pub path: PathBuf,
    pub original: String,
    toml: toml_edit::Document,
    /// The text of `toml` before any edit.
    unedited: String,
    /// The tables that have lost their last key.
    emptied: Vec<Vec<String>>,
}

impl Document {
    pub fn read(path: &Path) -> Result<Self> {
        let read = || {
            let original = std::fs::read_to_string(path)?;
            let mut text = original.replace("\r\n", "\n");
            if !text.ends_with('\n') {
                text.push('\n');
            }
            let toml: toml_edit::Document = text.parse()?;
            let unedited = toml.to_string();
            anyhow::Ok(Self { path: path.into(), original, toml, unedited, emptied: Vec::new() })
        };
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    pub fn folder(&self) -> &Path {
        self.path.parent().expect("a file is in a folder")
    }

    /// The text with all edits.
    pub fn text(&self) -> Result<String> {
        let mut text = self.toml.to_string();
        if text == self.unedited {
            return Ok(self.original.clone());
        }
        // The printer gathers dotted keys that stand apart, for one.
        ensure!(
            self.unedited.trim_end().lines().eq(self.original.trim_end().lines()),
            "{}: an edit would change its layout. Edit it by hand, as Tessera's docs/adopt.md shows",
            self.path.display()
        );
        if !self.original.ends_with('\n') {
            text.pop();
        }
        Ok(if self.original.contains("\r\n") { text.replace('\n', "\r\n") } else { text })
    }

    pub fn get(&self, path: &[impl AsRef<str>]) -> Option<&Item> {
        path.iter().try_fold(self.toml.as_item(), |item, key| item.get(key.as_ref()))
    }

    pub fn get_mut(&mut self, path: &[impl AsRef<str>]) -> Option<&mut Item> {
        let root = self.toml.as_item_mut();
        path.iter().try_fold(root, |item, key| item.as_table_like_mut()?.get_mut(key.as_ref()))
    }

    pub fn has(&self, path: &[impl AsRef<str>], key: &str) -> bool {
        self.get(path).is_some_and(|table| table.get(key).is_some())
    }

    /// The keys and values of the table at `path`, if there is one.
    pub fn entries(&self, path: &[impl AsRef<str>]) -> std::vec::IntoIter<(&str, &Item)> {
        let table = self.get(path).and_then(Item::as_table_like);
        table.map(|table| table.iter().collect::<Vec<_>>()).unwrap_or_default().into_iter()
    }

    /// The table at `path`. A missing one is added at the end, after any last comment.
    pub fn table(&mut self, path: &[impl AsRef<str>]) -> Result<&mut dyn TableLike> {
        let heading = heading(path);
        let complaint = format!("{}: cannot add to {}", self.path.display(), heading.trim());
        if self.get(path).is_none() {
            self.toml = (self.toml.to_string() + &heading).parse().context(complaint.clone())?;
        }
        self.get_mut(path).and_then(Item::as_table_like_mut).context(complaint)
    }

    /// Removes `key` from the table at `path`.
    pub fn remove(&mut self, path: &[impl AsRef<str>], key: &str) {
        let Some(table) = self.get_mut(path).and_then(Item::as_table_like_mut) else { return };
        table.remove(key);
        if table.iter().all(|(_, item)| item.as_table().is_some_and(|it| !it.is_dotted())) {
            self.emptied.push(path.iter().map(|key| key.as_ref().into()).collect());
        }
    }

    /// Removes the headings under which [`remove`](Self::remove) has left nothing.
    pub fn drop_emptied_tables(&mut self) -> Result<()> {
        let emptied = std::mem::take(&mut self.emptied);
        // A heading that was added at the end goes as text, so that a comment before it stays.
        let text = self.toml.to_string();
        let mut rest = &*text;
        while let Some(shorter) = emptied.iter().find_map(|path| rest.strip_suffix(&heading(path)))
        {
            rest = shorter;
        }
        self.toml = rest.parse()?;
        for path in &emptied {
            let Some(table) = self.get_mut(path).and_then(Item::as_table_mut) else { continue };
            // An implicit table has a heading only if it has values. Its comments would go with it.
            let around = [table.decor().prefix(), table.decor().suffix()];
            let has_comment = around.into_iter().any(|raw| raw_text(raw).contains('#'));
            table.set_implicit(!has_comment);
        }
        Ok(())
    }
}

fn heading(path: &[impl AsRef<str>]) -> String {
    let keys: Vec<_> = path.iter().map(|key| Key::new(key.as_ref()).to_string()).collect();
    format!("\n[{}]\n", keys.join("."))
}

fn raw_text(raw: Option<&RawString>) -> &str {
    raw.and_then(RawString::as_str).unwrap_or_default()
}

/// Adds a last item, on a line of its own if the one before has one.
pub fn push(array: &mut Array, text: &str) {
    let mut item = Value::from(text);
    if let Some(last) = array.iter_mut().last() {
        let before = raw_text(last.decor().prefix());
        let indent = before.rfind('\n').map_or(" ", |start| &before[start..]);
        item = item.decorated(indent, raw_text(last.decor().suffix()));
        last.decor_mut().set_suffix("");
    }
    array.push_formatted(item);
}

/// Removes the texts that are not to be kept. It undoes [`push`] exactly.
pub fn retain(array: &mut Array, is_kept: impl Fn(&str) -> bool) {
    for index in (0..array.len()).rev() {
        if array.get(index).and_then(Value::as_str).is_some_and(|text| !is_kept(text)) {
            let (removed, is_last) = (array.remove(index), index == array.len());
            if is_last && let Some(last) = array.iter_mut().last() {
                last.decor_mut().set_suffix(raw_text(removed.decor().suffix()));
            }
        }
    }
}
