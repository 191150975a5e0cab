//! Connected components, by union and find.

use crate::index::{Id, Table};

/// The leaders of the sets that `pairs` connect, among `count` items.
pub(super) fn components<I: Id + Ord>(
    count: usize,
    pairs: impl Iterator<Item = [I; 2]>,
) -> Table<I, I> {
    let mut leaders = Table::default();
    leaders.extend((0..count).map(I::from_usize));
    for pair in pairs {
        let [one, other] = pair.map(|item| leaders.find_root(item));
        leaders[one.max(other)] = one.min(other);
    }
    leaders.ids().for_each(|item| leaders[item] = leaders[leaders[item]]);
    leaders
}
