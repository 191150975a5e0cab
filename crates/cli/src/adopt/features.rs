//! Has a member's `[features]` turn an optional facade on, and takes that back.

use super::document::{Document, push, retain};
use super::graph::FEATURE;
use super::needs::Link;
use anyhow::{Context, Result};
use toml_edit::{Array, Item, Value, value};

const FEATURES: [&str; 1] = ["features"];

/// Adds `item` to `feature`.
///
/// An optional dependency's implicit feature has to be written out for that. `item` then comes
/// first, where it is otherwise last, and by that [`remove`] knows such a feature.
pub fn add(document: &mut Document, feature: &str, item: &str) -> Result<()> {
    let complaint = format!("{}: the feature `{feature}` is not an array", document.path.display());
    let table = document.table(&FEATURES)?;
    match table.get_mut(feature) {
        Some(items) => push(items.as_array_mut().context(complaint)?, item),
        None => {
            table.insert(feature, value(Array::from_iter([item, &format!("dep:{feature}")])));
        }
    }
    Ok(())
}

/// Removes the items that turn on the dependency `key`; or, if that `stays`, only the facade's feature.
pub fn remove(document: &mut Document, key: &str, stays: bool) {
    let Some(table) = document.get_mut(&FEATURES).and_then(Item::as_table_like_mut) else { return };
    let has_implicit_feature = !stays && !table.contains_key(key);
    let goes = |item: &str| match Link::parse(item) {
        Some(link) => link.key == key && (!stays || link.feature == Some(FEATURE)),
        None => item == key && has_implicit_feature,
    };
    let mut written_out = Vec::new();
    for (feature, items) in table.iter_mut() {
        let Some(items) = items.as_array_mut() else { continue };
        let (feature, texts) = (feature.get(), items.iter().filter_map(Value::as_str));
        if let [first, second] = texts.collect::<Vec<_>>()[..]
            && goes(first)
            && second.strip_prefix("dep:") == Some(feature)
        {
            written_out.push(feature.to_owned());
        }
        retain(items, |item| !goes(item));
    }
    written_out.iter().for_each(|feature| document.remove(&FEATURES, feature));
}
