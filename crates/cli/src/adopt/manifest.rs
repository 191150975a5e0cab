//! Adds the drop-in's lines to a workspace's manifests, and removes them.

use super::cargo::Workspace;
use super::diff;
use super::document::{Document, TablePath};
use super::source::{FACADE_FOLDER, Source};
use anyhow::{Context, Result, bail};
use std::path::{Path, PathBuf};
use toml_edit::{Array, InlineTable, Item, TableLike, Value, value};

/// The facade's package name.
pub const FACADE: &str = "regalloc2";
/// The facade's feature that links Tessera in.
pub const FEATURE: &str = "tessera";

const PATCH: TablePath<'_> = &["patch", "crates-io"];
/// The dependencies that members may inherit.
const SHARED: TablePath<'_> = &["workspace", "dependencies"];
const EXCLUDE: TablePath<'_> = &["workspace", "exclude"];
const SOURCE_KEYS: [&str; 5] = ["path", "git", "rev", "branch", "tag"];

/// A manifest's table of dependencies.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Section {
    Normal,
    Dev,
    Build,
}

impl Section {
    const ALL: [Self; 3] = [Self::Normal, Self::Dev, Self::Build];

    pub fn key(self) -> &'static str {
        match self {
            Self::Normal => "dependencies",
            Self::Dev => "dev-dependencies",
            Self::Build => "build-dependencies",
        }
    }
}

/// A place that needs a dependency on the facade.
pub struct User {
    pub manifest: PathBuf,
    pub section: Section,
}

/// All manifests of a workspace, edited in memory. The root's is the first.
pub struct Manifests(Vec<Document>);

impl Manifests {
    pub fn read(workspace: &Workspace) -> Result<Self> {
        let root = workspace.root.join("Cargo.toml");
        let others = workspace.members.iter().filter(|&member| *member != root);
        [&root]
            .into_iter()
            .chain(others)
            .map(|path| Document::read(path))
            .collect::<Result<_>>()
            .map(Self)
    }

    /// Adds the patch and the dependencies of `users`. Lines that name the facade already are
    /// pointed at `source`.
    pub fn add_facade(&mut self, source: &Source, users: &[User]) -> Result<()> {
        let existing = self.facade_entries();
        if !self.is_patched_from(source)? {
            self.include_checkout()?;
        }
        for (index, table) in &existing {
            point_at(&mut self.0[*index], table, source)?;
        }
        for User { manifest, section } in users {
            let index = self.0.iter().position(|document| document.path == *manifest);
            let index = index.expect("every user is a member");
            let table = vec![section.key()];
            if !existing.contains(&(index, table.clone())) {
                insert(&mut self.0[index], &table, source)?;
            }
            enable_feature(&mut self.0[index], &table)?;
        }
        if !existing.contains(&(0, PATCH.to_vec())) {
            insert(&mut self.0[0], PATCH, source)?;
        }
        self.exclude_checkout(source)
    }

    /// Points the lines that name the facade, if any do, at `source`. Returns whether that is a change.
    pub fn move_facade(&mut self, source: &Source) -> Result<bool> {
        if !self.facade_entries().is_empty() {
            self.add_facade(source, &[])?;
        }
        Ok(!self.changes()?.is_empty())
    }

    pub fn remove_facade(&mut self) -> Result<()> {
        let entries = self.facade_entries();
        self.include_checkout()?;
        // Backwards, as a table that was added last is the easiest to take away.
        entries.iter().rev().try_for_each(|(index, table)| self.0[*index].remove(table, FACADE))
    }

    /// Each edited file with its new text.
    pub fn changes(&self) -> Result<Vec<(&Path, String)>> {
        let mut changes = Vec::new();
        for document in &self.0 {
            changes.extend(document.edited()?.map(|text| (&*document.path, text)));
        }
        Ok(changes)
    }

    /// The edits, for the user to read.
    pub fn describe(&self) -> Result<String> {
        let mut report = String::new();
        for document in &self.0 {
            let name = document.path.strip_prefix(self.0[0].folder()).unwrap_or(&document.path);
            let describe = |text: String| diff::describe(name.display(), &document.original, &text);
            report.extend(document.edited()?.map(describe));
        }
        Ok(report)
    }

    /// The manifests, by index, and their tables, whose `regalloc2` is the facade.
    fn facade_entries(&self) -> Vec<(usize, Vec<&'static str>)> {
        let tables = Section::ALL.map(|section| vec![section.key()]);
        let tables = [&tables[..], &[SHARED.to_vec(), PATCH.to_vec()]].concat();
        let mut entries = Vec::new();
        for (index, document) in self.0.iter().enumerate() {
            let found =
                tables.iter().filter_map(|table| Some((table, document.get(table)?.get(FACADE)?)));
            entries.extend(found.map(|(table, entry)| (index, table.clone(), entry)));
        }
        // A path shows what it leads to. A repository is known by the feature that is asked of it.
        let mut urls = Vec::new();
        let shared = self.0[0].get(SHARED).and_then(|table| table.get(FACADE));
        let origin = |entry| if is_inherited(entry) { shared.unwrap_or(entry) } else { entry };
        for &(_, _, entry) in entries.iter().filter(|(_, _, entry)| has_feature(entry)) {
            urls.extend(text(origin(entry), "git"));
        }
        entries.retain(|&(_, _, entry)| {
            text(origin(entry), "path").is_some_and(|path| Path::new(path).ends_with(FACADE_FOLDER))
                || text(origin(entry), "git").is_some_and(|url| urls.contains(&url))
        });
        entries.into_iter().map(|(index, table, _)| (index, table)).collect()
    }

    fn is_patched_from(&self, source: &Source) -> Result<bool> {
        let (root, wanted) = (&self.0[0], source.keys(self.0[0].folder())?);
        let patch = root.get(PATCH).and_then(|table| table.get(FACADE)?.as_table_like());
        Ok(patch.is_some_and(|patch| source_keys(patch) == wanted))
    }

    /// Cargo takes any path dependency inside a workspace for a member, unless it is excluded.
    fn exclude_checkout(&mut self, source: &Source) -> Result<()> {
        let root = &mut self.0[0];
        let Some(checkout) = source.inside(root.folder())? else { return Ok(()) };
        let Some(workspace) = root.get_mut(&["workspace"]).and_then(Item::as_table_like_mut) else {
            return Ok(());
        };
        let excluded = workspace.entry("exclude").or_insert(value(Array::new())).as_array_mut();
        let excluded = excluded.context("`workspace.exclude` is not an array")?;
        let holds_checkout = |folder| Path::new(&checkout).starts_with(folder);
        if !excluded.iter().filter_map(Value::as_str).any(holds_checkout) {
            excluded.push(checkout);
        }
        Ok(())
    }

    /// Takes back what [`exclude_checkout`](Self::exclude_checkout) did for the present patch.
    fn include_checkout(&mut self) -> Result<()> {
        let root = &mut self.0[0];
        let Some(patch) = root.get(PATCH).and_then(|table| text(table.get(FACADE)?, "path")) else {
            return Ok(());
        };
        let facade = root.folder().join(patch);
        let folder = root.folder().to_owned();
        let Some(excluded) = root.get_mut(EXCLUDE).and_then(Item::as_array_mut) else {
            return Ok(());
        };
        let is_checkout = |path| folder.join(path).join(FACADE_FOLDER) == facade;
        let position = excluded.iter().position(|entry| entry.as_str().is_some_and(is_checkout));
        if let Some(position) = position {
            excluded.remove(position);
            if excluded.is_empty() {
                root.table(&["workspace"])?.remove("exclude");
            }
        }
        Ok(())
    }
}

fn text<'a>(entry: &'a Item, key: &str) -> Option<&'a str> {
    entry.get(key)?.as_str()
}

fn source_keys(entry: &dyn TableLike) -> Vec<(&'static str, String)> {
    SOURCE_KEYS.iter().filter_map(|&key| Some((key, entry.get(key)?.as_str()?.into()))).collect()
}

fn is_inherited(entry: &Item) -> bool {
    entry.get("workspace").is_some()
}

fn has_feature(entry: &Item) -> bool {
    let features = entry.get("features").and_then(Item::as_array);
    features.is_some_and(|features| features.iter().any(|each| each.as_str() == Some(FEATURE)))
}

fn entry<'a>(document: &'a mut Document, table: TablePath<'_>) -> &'a mut dyn TableLike {
    let entry = document.get_mut(&[table, &[FACADE]].concat());
    entry.and_then(Item::as_table_like_mut).expect("the facade's entry has a path or a URL")
}

fn insert(document: &mut Document, table: TablePath<'_>, source: &Source) -> Result<()> {
    if document.get(table).is_some_and(|table| table.get(FACADE).is_some()) {
        bail!(
            "{}: [{}] has a `{FACADE}` that is not Tessera's facade. Remove that line: the facade \
             offers all that regalloc2 0.15 does",
            document.path.display(),
            table.join(".")
        );
    }
    let keys: InlineTable = source.keys(document.folder())?.into_iter().collect();
    document.table(table)?.insert(FACADE, value(keys));
    Ok(())
}

fn point_at(document: &mut Document, table: TablePath<'_>, source: &Source) -> Result<()> {
    let wanted = source.keys(document.folder())?;
    let entry = entry(document, table);
    if entry.contains_key("workspace") || source_keys(entry) == wanted {
        return Ok(());
    }
    let others = entry.iter().filter(|(key, _)| !SOURCE_KEYS.contains(key));
    let others: Vec<_> = others.map(|(key, item)| (key.to_owned(), item.clone())).collect();
    entry.clear();
    for (key, item) in wanted.into_iter().map(|(key, text)| (key.into(), value(text))).chain(others)
    {
        entry.insert(&key, item);
    }
    Ok(())
}

fn enable_feature(document: &mut Document, table: TablePath<'_>) -> Result<()> {
    let complaint =
        format!("{}: the `features` of {FACADE} are not an array", document.path.display());
    let entry = entry(document, table);
    if !entry.contains_key("features") {
        entry.insert("features", value(Array::new()));
        entry.fmt();
    }
    entry.get_mut("features").and_then(Item::as_array_mut).context(complaint)?.push(FEATURE);
    Ok(())
}
