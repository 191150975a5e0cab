//! Edits one dependency on regalloc2, in any of the ways that TOML can write it.

use super::document::{push, retain};
use super::graph::{FACADE, FACADE_VERSION, FEATURE, SERIES, series, shuns_facade};
use super::source::Keys;
use anyhow::{Context, Result};
use toml_edit::{Array, InlineTable, Item, TableLike, Value, value};

const SOURCE_KEYS: [&str; 5] = ["path", "git", "rev", "branch", "tag"];

pub fn text<'a>(entry: &'a Item, key: &str) -> Option<&'a str> {
    entry.get(key)?.as_str()
}

pub fn source_keys(entry: &Item) -> Keys {
    SOURCE_KEYS.iter().filter_map(|&key| Some((key, text(entry, key)?.into()))).collect()
}

pub fn is_inherited(entry: &Item) -> bool {
    entry.get("workspace").is_some()
}

pub fn has_feature(entry: &Item) -> bool {
    let features = entry.get("features").and_then(Item::as_array);
    features.is_some_and(|features| features.iter().any(|each| each.as_str() == Some(FEATURE)))
}

/// Whether the project had this dependency for its own sake. It then asks for a real version.
pub fn is_own(entry: &Item) -> bool {
    requirement(entry).is_some_and(|requirement| !requirement.contains(FACADE_VERSION))
}

/// Whether it takes a regalloc2 from crates.io that the facade can stand in for.
pub fn is_replaceable(entry: &Item) -> bool {
    source_keys(entry).is_empty()
        && entry.get("registry").is_none()
        && requirement(entry).is_some_and(|text| series(text) == SERIES && !shuns_facade(text))
}

fn requirement(entry: &Item) -> Option<&str> {
    entry.as_str().or_else(|| text(entry, "version"))
}

/// A dependency on the facade, to go under `key`.
pub fn new(key: &str, source: Keys, is_optional: bool) -> Item {
    let package = (key != FACADE).then(|| ("package", FACADE.into()));
    let mut keys: InlineTable = package.into_iter().chain(source).collect();
    if is_optional {
        keys.insert("optional", true.into());
    }
    value(keys)
}

/// Makes `source` the source. The version stays, for [`restore`] and for `cargo package`.
pub fn point_at(entry: &mut Item, source: Keys) {
    let present = source_keys(entry);
    if is_inherited(entry) || present == source {
        return;
    }
    if let Some(version) = entry.as_value_mut().filter(|version| version.is_str()) {
        let mut table: InlineTable = [("version", version.clone())].into_iter().collect();
        table.fmt();
        replace(version, table.into());
    }
    let table = open(entry);
    // The facade cannot match an exact version.
    if let Some(version) = table.get_mut("version").and_then(Item::as_value_mut)
        && let Some(exact) = version.as_str().and_then(|text| text.trim().strip_prefix('='))
    {
        let loose = exact.trim().into();
        replace(version, loose);
    }
    // The new keys take the place of the old, or else go last.
    let mut later = Vec::new();
    if let Some((first, _)) = present.first() {
        let rest = table.iter().skip_while(|(key, _)| key != first);
        later.extend(rest.map(|(key, item)| (key.to_owned(), item.clone())));
    }
    for key in later.iter().map(|(key, _)| &**key).chain(SOURCE_KEYS) {
        table.remove(key);
    }
    later.retain(|(key, _)| !SOURCE_KEYS.contains(&&**key));
    for (key, item) in source.into_iter().map(|(key, text)| (key.into(), value(text))).chain(later)
    {
        table.insert(&key, item);
    }
}

pub fn enable_feature(entry: &mut Item) -> Result<()> {
    if !has_feature(entry) {
        let table = open(entry);
        if !table.contains_key("features") {
            table.insert("features", value(Array::new()));
        }
        let features = table.get_mut("features").and_then(Item::as_array_mut);
        push(features.context("the `features` of regalloc2 are not an array")?, FEATURE);
    }
    Ok(())
}

/// Points a project's own dependency at crates.io again.
pub fn restore(entry: &mut Item) {
    let had_feature = has_feature(entry);
    let table = open(entry);
    for key in SOURCE_KEYS {
        table.remove(key);
    }
    if let Some(features) = table.get_mut("features").and_then(Item::as_array_mut) {
        retain(features, |feature| feature != FEATURE);
        if had_feature && features.is_empty() {
            table.remove("features");
        }
    }
    let alone = entry.as_inline_table().filter(|table| table.len() == 1);
    if let Some(version) = alone.and_then(|table| table.get("version")).cloned() {
        replace(entry.as_value_mut().expect("an inline table is a value"), version);
    }
}

/// The entry's table. Between braces, the spaces after its values are left to the printer, since
/// another may become the last.
fn open(entry: &mut Item) -> &mut dyn TableLike {
    for (_, value) in entry.as_inline_table_mut().into_iter().flat_map(InlineTable::iter_mut) {
        let prefix = value.decor().prefix().cloned();
        value.decor_mut().clear();
        prefix.into_iter().for_each(|prefix| value.decor_mut().set_prefix(prefix));
    }
    entry.as_table_like_mut().expect("an entry with a source, or an inherited one, is a table")
}

/// Keeps the spaces and the comment around the value.
fn replace(old: &mut Value, mut new: Value) {
    *new.decor_mut() = old.decor().clone();
    *old = new;
}
