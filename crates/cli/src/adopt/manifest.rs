//! Adds the drop-in's lines to a workspace's manifests, and removes them.

use super::cargo::Workspace;
use super::document::Document;
use super::entry::{self, text};
use super::graph::{EVERY_TARGET, FACADE, FEATURE, Section};
use super::needs::Need;
use super::source::{FACADE_FOLDER, Source};
use super::{diff, features};
use anyhow::{Context, Result, ensure};
use std::path::Path;
use toml_edit::{Array, Item, Value, value};

const PATCH: [&str; 2] = ["patch", "crates-io"];
/// The dependencies that members may inherit.
const SHARED: [&str; 2] = ["workspace", "dependencies"];
const EXCLUDE: [&str; 2] = ["workspace", "exclude"];
/// The facade's name in a member where `regalloc2` is another version or a fork.
const OTHER_KEY: &str = "regalloc2-facade";

/// A line that names the facade, or a regalloc2 that the facade can stand in for.
struct Line {
    /// The manifest, by its index.
    document: usize,
    table: Vec<String>,
    key: String,
    is_facade: bool,
    /// Whether it stays when Tessera goes.
    is_own: bool,
}

impl Line {
    fn is_dependency(&self) -> bool {
        self.table != PATCH && self.table != SHARED
    }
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

    /// Points every line that names the facade, and the project's own regalloc2, at `source`.
    pub fn point_at(&mut self, source: &Source) -> Result<()> {
        let patch = self.0[0].get(&PATCH).and_then(|table| table.get(FACADE));
        if patch.map(entry::source_keys) != Some(source.keys(self.0[0].folder())?) {
            self.include_checkout()?;
        }
        for line in self.lines() {
            let keys = source.keys(self.0[line.document].folder())?;
            entry::point_at(self.entry(&line), keys);
            // A repository's facade is known by its feature, so this cannot wait.
            if !line.is_facade && line.is_dependency() {
                self.enable_feature(&line)?;
            }
        }
        self.exclude_checkout(source)
    }

    /// Gives the facade its feature wherever it is a dependency, meets `needs`, and adds the patch.
    pub fn complete(&mut self, source: &Source, needs: &[Need]) -> Result<()> {
        let lines = self.lines();
        for line in lines.iter().filter(|line| line.is_dependency()) {
            self.enable_feature(line)?;
        }
        for need in needs {
            let index = self.0.iter().position(|document| document.path == need.manifest);
            let index = index.expect("every need is a member's");
            let known = lines.iter().find(|line| line.document == index && line.is_dependency());
            meet(&mut self.0[index], need, source, known.map(|line| &*line.key))?;
        }
        if !lines.iter().any(|line| line.document == 0 && line.table == PATCH) {
            let root = &mut self.0[0];
            ensure!(
                !root.has(&PATCH, FACADE),
                "{}: [patch.crates-io] has a `{FACADE}` that is not Tessera's facade. Remove that \
                 line: Cranelift can link only one of them",
                root.path.display()
            );
            let patch = entry::new(FACADE, source.keys(root.folder())?, false);
            root.table(&PATCH)?.insert(FACADE, patch);
        }
        Ok(())
    }

    pub fn remove_patch(&mut self) {
        for line in self.lines().iter().filter(|line| line.table == PATCH) {
            self.0[line.document].remove(&PATCH, &line.key);
        }
    }

    pub fn remove_facade(&mut self) -> Result<()> {
        let lines: Vec<_> = self.lines().into_iter().filter(|line| line.is_facade).collect();
        self.include_checkout()?;
        for line in &lines {
            if line.is_own {
                entry::restore(self.entry(line));
            } else {
                self.0[line.document].remove(&line.table, &line.key);
            }
        }
        for line in lines.iter().filter(|line| line.is_dependency()) {
            let document = &mut self.0[line.document];
            let stays = dependency_tables(document).iter().any(|it| document.has(it, &line.key));
            features::remove(document, &line.key, stays);
        }
        self.0.iter_mut().try_for_each(Document::drop_emptied_tables)
    }

    /// Whether the library of the member with this manifest needs the facade to be built.
    pub fn needs_facade(&self, manifest: &Path) -> bool {
        self.lines().iter().any(|line| {
            let is_for_tests = line.table.last().is_some_and(|key| key == Section::Dev.key());
            self.0[line.document].path == manifest && line.is_dependency() && !is_for_tests
        })
    }

    /// Each file with its text, edited or not.
    pub fn texts(&self) -> Result<Vec<(&Path, String)>> {
        self.0.iter().map(|document| Ok((&*document.path, document.text()?))).collect()
    }

    /// The edits, for the user to read. It is empty if there are none.
    pub fn describe(&self) -> Result<String> {
        let mut report = String::new();
        for document in &self.0 {
            let name = document.path.strip_prefix(self.0[0].folder()).unwrap_or(&document.path);
            report += &diff::describe(name.display(), &document.original, &document.text()?);
        }
        Ok(report)
    }

    fn lines(&self) -> Vec<Line> {
        // Each dependency on a regalloc2, with its own entry and the one that has its source.
        let mut found = Vec::new();
        for (index, document) in self.0.iter().enumerate() {
            let others = [SHARED, PATCH].map(|table| table.map(String::from).to_vec());
            for table in dependency_tables(document).into_iter().chain(others) {
                for (key, item) in document.entries(&table) {
                    let shared = || self.0[0].get(&SHARED)?.get(key);
                    let origin = entry::is_inherited(item).then(shared).flatten().unwrap_or(item);
                    if text(origin, "package").unwrap_or(key) == FACADE {
                        found.push((index, table.clone(), key, item, origin));
                    }
                }
            }
        }
        // A path shows what it leads to. A repository is known by the feature that is asked of it.
        let with_feature = found.iter().filter(|(.., item, _)| entry::has_feature(item));
        let urls: Vec<_> = with_feature.filter_map(|(.., origin)| text(origin, "git")).collect();
        let line = |(document, table, key, _, origin): (_, Vec<String>, &str, _, &Item)| {
            let is_facade = text(origin, "git").is_some_and(|url| urls.contains(&url))
                || text(origin, "path").is_some_and(|it| Path::new(it).ends_with(FACADE_FOLDER));
            let is_own = entry::is_own(origin) && table != PATCH;
            let line = Line { document, table, key: key.into(), is_facade, is_own };
            (is_facade || entry::is_replaceable(origin)).then_some(line)
        };
        found.into_iter().filter_map(line).collect()
    }

    fn entry(&mut self, line: &Line) -> &mut Item {
        let path = [&line.table[..], std::slice::from_ref(&line.key)].concat();
        self.0[line.document].get_mut(&path).expect("the line was found there")
    }

    fn enable_feature(&mut self, line: &Line) -> Result<()> {
        let result = entry::enable_feature(self.entry(line));
        result.with_context(|| self.0[line.document].path.display().to_string())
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
        let Some(patch) = root.get(&PATCH).and_then(|table| text(table.get(FACADE)?, "path"))
        else {
            return Ok(());
        };
        let facade = root.folder().join(patch);
        let folder = root.folder().to_owned();
        let Some(excluded) = root.get_mut(&EXCLUDE).and_then(Item::as_array_mut) else {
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

/// Adds what a member lacks. `known` is its name for the facade, if it had one.
fn meet(document: &mut Document, need: &Need, source: &Source, known: Option<&str>) -> Result<()> {
    let key = known.unwrap_or_else(|| free_key(document));
    let is_optional = !need.features.is_empty();
    let mut table = dependency_table(document, need.section, need.target.as_deref());
    // The line that is there is optional, and features may name it. It can stay beside a second.
    if !is_optional && document.has(&table, key) {
        table = dependency_table(document, need.section, Some(EVERY_TARGET));
    }
    if !document.has(&table, key) {
        let mut item = entry::new(key, source.keys(document.folder())?, is_optional);
        entry::enable_feature(&mut item)?;
        document.table(&table)?.insert(key, item);
    }
    // `dep:` would take away the implicit feature of a line that was there.
    let item = if known.is_some() { format!("{key}/{FEATURE}") } else { format!("dep:{key}") };
    need.features.iter().try_for_each(|feature| features::add(document, feature, &item))
}

/// `regalloc2`, unless the member has something other than the facade by that name.
fn free_key(document: &Document) -> &'static str {
    let tables = dependency_tables(document);
    let mut namesakes = tables.iter().filter_map(|table| document.get(table)?.get(FACADE));
    if namesakes.all(entry::has_feature) { FACADE } else { OTHER_KEY }
}

/// The keys that lead to a table, with `target` spelt as the manifest has it.
fn dependency_table(document: &Document, section: Section, target: Option<&str>) -> Vec<String> {
    let Some(target) = target else { return vec![section.key().into()] };
    let mut spellings = document.entries(&["target"]).map(|(key, _)| key);
    let spelling = spellings.find(|key| key.replace(' ', "") == target.replace(' ', ""));
    ["target", spelling.unwrap_or(target), section.key()].map(String::from).to_vec()
}

fn dependency_tables(document: &Document) -> Vec<Vec<String>> {
    let targets = document.entries(&["target"]).map(|(target, _)| vec!["target", target]);
    let parents = [Vec::new()].into_iter().chain(targets);
    let tables =
        parents.flat_map(|parent| Section::ALL.map(|it| [&parent[..], &[it.key()]].concat()));
    tables.map(|table| table.into_iter().map(String::from).collect()).collect()
}
