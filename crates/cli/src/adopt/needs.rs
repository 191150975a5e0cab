//! Finds the builds of a workspace's members that would link the facade without naming it.
//!
//! Cargo accepts the facade beside the real regalloc2 only if the package that it builds names the
//! facade by path or Git, and the facade allocates only with its feature. So wherever a member
//! reaches regalloc2 0.15, it needs such a dependency. One that it reaches only through another
//! member is that member's concern.
//!
//! Features only ever add dependencies, so there is no need to try their combinations: it is
//! enough that all the features which do not bring the facade, taken together, reach no regalloc2.
//! Conditions under `[target]` are not evaluated. One stands in for another only if they are equal.

use super::graph::{
    CRANELIFT, Dependency, FACADE, FEATURE, Graph, Package, SERIES, Section, series, shuns_facade,
};
use std::collections::BTreeSet;
use std::path::PathBuf;

/// A missing dependency on the facade.
pub struct Need {
    pub manifest: PathBuf,
    pub section: Section,
    pub target: Option<String>,
    /// The features that must turn it on. With none, it must always be on.
    pub features: Vec<String>,
}

/// How to read a member's own dependencies on regalloc2 0.15.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// They are about to be pointed at the facade, and to get its feature.
    Planned,
    /// As they stand.
    Done,
}

pub fn find(graph: &Graph, stage: Stage) -> Vec<Need> {
    let mut all = Vec::new();
    for member in graph.members() {
        // `None` sorts first, so that a need on all targets spares those on some.
        let targets: BTreeSet<_> = member.dependencies.iter().map(Dependency::target).collect();
        let mut needs = Vec::new();
        for section in Section::ALL {
            for &target in &targets {
                needs.extend(Build { graph, stage, member, section, target }.need(&needs));
            }
        }
        all.append(&mut needs);
    }
    all
}

/// A member's library, its tests or its build script, on one target and with any features.
struct Build<'a> {
    graph: &'a Graph,
    stage: Stage,
    member: &'a Package,
    section: Section,
    target: Option<&'a str>,
}

impl<'a> Build<'a> {
    /// What it still lacks once the `earlier` needs of the member are met.
    fn need(&self, earlier: &[Need]) -> Option<Need> {
        let is_met = |items: &BTreeSet<&str>| {
            self.has_facade(items) || earlier.iter().any(|need| self.gains_from(need, items))
        };
        let need = |features| Need {
            manifest: self.member.manifest_path.clone(),
            section: self.section,
            target: self.target.map(String::from),
            // Cargo has no optional dependencies for tests.
            features: if self.section == Section::Dev { Vec::new() } else { features },
        };
        let names = || self.member.features.keys().map(String::as_str);
        if is_met(&BTreeSet::new()) || !self.reaches_regalloc2(&names().collect::<Vec<_>>()) {
            return None;
        }
        if self.reaches_regalloc2(&[]) {
            return Some(need(Vec::new()));
        }
        // A feature comes after those that it includes, from which it may get the facade.
        let mut features: Vec<_> = names().map(|name| (name, closure(self.member, name))).collect();
        features.sort_by_key(|(_, items)| items.len());
        let (mut spared, mut chosen) = (Vec::new(), Vec::<String>::new());
        for (name, items) in features {
            if !is_met(&items) && !chosen.iter().any(|feature| items.contains(&**feature)) {
                spared.push(name);
                if self.reaches_regalloc2(&spared) {
                    chosen.extend(spared.pop().map(String::from));
                }
            }
        }
        (!chosen.is_empty()).then(|| need(chosen))
    }

    /// Whether it gets the dependencies of this table. Tests get the normal ones too.
    fn sees(&self, section: Section, target: Option<&str>) -> bool {
        (section == self.section || (section, self.section) == (Section::Normal, Section::Dev))
            && self.is_on(target)
    }

    fn is_on(&self, target: Option<&str>) -> bool {
        target.is_none() || target == self.target
    }

    fn gains_from(&self, need: &Need, items: &BTreeSet<&str>) -> bool {
        self.sees(need.section, need.target.as_deref())
            && (need.features.is_empty() || need.features.iter().any(|it| items.contains(&**it)))
    }

    /// Whether the member names the facade and its feature, while these items of its features are on.
    fn has_facade(&self, items: &BTreeSet<&str>) -> bool {
        let dependencies = self.member.dependencies.iter();
        dependencies.filter(|each| self.sees(each.section(), each.target())).any(|dependency| {
            let links = items.iter().filter_map(|item| Link::parse(item));
            let links: Vec<_> = links.filter(|link| link.key == dependency.key()).collect();
            let is_on = !dependency.optional || links.iter().any(|link| !link.is_weak);
            let has_feature = dependency.features.iter().any(|feature| feature == FEATURE)
                || links.iter().any(|link| link.feature == Some(FEATURE));
            let is_complete = has_feature && !dependency.is_from_registry();
            let chosen = self.graph.chosen(self.member, dependency);
            is_on
                && (is_complete || self.stage == Stage::Planned)
                && chosen.is_some_and(|chosen| gets_facade(dependency, chosen))
        })
    }

    /// Follows dependencies and features as Cargo's resolver does. That takes `name?/feature` for
    /// `name/feature`, so it can meet the conflict in a package that is never compiled.
    fn reaches_regalloc2(&self, features: &[&'a str]) -> bool {
        // A package, whether it is built for the host, and an item of its features that is turned
        // on. With no item, it is the dependencies that are not optional.
        let start = features.iter().copied().map(Some).chain([None]);
        let mut pending: Vec<_> = start.map(|item| (self.member, false, item)).collect();
        let mut seen = BTreeSet::new();
        while let Some((package, is_for_host, item)) = pending.pop() {
            if !seen.insert((&package.id, is_for_host, item)) {
                continue;
            }
            let included = item.into_iter().flat_map(|item| includes(package, item));
            pending.extend(included.map(|item| (package, is_for_host, Some(item))));
            let link = item.and_then(Link::parse);
            let is_turned_on = |dependency: &Dependency| match item {
                None => !dependency.optional,
                Some(_) => link.is_some_and(|link| link.key == dependency.key()),
            };
            let followed = |each: &&Dependency| is_turned_on(each) && self.follows(package, each);
            for dependency in package.dependencies.iter().filter(followed) {
                let Some(next) = self.graph.chosen(package, dependency) else { continue };
                let is_for_host =
                    is_for_host || dependency.section() == Section::Build || next.is_macro();
                if gets_facade(dependency, next) {
                    // To name the facade is no harm in itself.
                    let is_client = dependency.is_from_registry() || package.name == CRANELIFT;
                    if is_client && is_for_host == (self.section == Section::Build) {
                        return true;
                    }
                } else if !self.graph.is_member(next) {
                    let asked = dependency.features.iter().map(String::as_str);
                    let asked = asked.chain(dependency.uses_default_features.then_some("default"));
                    let asked = asked.chain(link.and_then(|link| link.feature));
                    pending.extend(asked.map(Some).chain([None]).map(|it| (next, is_for_host, it)));
                }
            }
        }
        false
    }

    /// Whether a dependency of `user` can be a part of this build. What is built for the host, which
    /// `[build-dependencies]` answers for, may be a procedural macro in any table.
    fn follows(&self, user: &Package, dependency: &Dependency) -> bool {
        let is_for_tests = dependency.section() == Section::Dev;
        if user.id != self.member.id {
            return !is_for_tests;
        }
        self.is_on(dependency.target()) && !(is_for_tests && self.section == Section::Normal)
    }
}

/// Whether a dependency, for which Cargo has `chosen` this package, is or will be on the facade.
fn gets_facade(dependency: &Dependency, chosen: &Package) -> bool {
    let fits = chosen.name == FACADE && series(&chosen.version) == SERIES;
    chosen.is_facade() || (fits && dependency.is_from_registry() && !shuns_facade(&dependency.req))
}

/// An item of a feature that names a dependency: `dep:key`, `key/feature` or `key?/feature`.
#[derive(Clone, Copy)]
pub struct Link<'a> {
    pub key: &'a str,
    pub feature: Option<&'a str>,
    is_weak: bool,
}

impl<'a> Link<'a> {
    pub fn parse(item: &'a str) -> Option<Self> {
        if let Some(key) = item.strip_prefix("dep:") {
            return Some(Self { key, feature: None, is_weak: false });
        }
        let (key, feature) = item.split_once('/')?;
        let is_weak = key.ends_with('?');
        Some(Self { key: key.trim_end_matches('?'), feature: Some(feature), is_weak })
    }
}

/// The items of `package` that `item` turns on directly. If `key` is optional, `key/feature` turns
/// on the feature named `key` too.
fn includes<'a>(package: &'a Package, item: &'a str) -> impl Iterator<Item = &'a str> {
    let is_optional = |key| package.dependencies.iter().any(|it| it.optional && it.key() == key);
    let link = Link::parse(item).filter(|link| link.feature.is_some() && !link.is_weak);
    let namesake = link.map(|link| link.key).filter(|&key| is_optional(key));
    package.features.get(item).into_iter().flatten().map(String::as_str).chain(namesake)
}

/// `feature`, and every item of `package` that it turns on.
fn closure<'a>(package: &'a Package, feature: &'a str) -> BTreeSet<&'a str> {
    let (mut items, mut pending) = (BTreeSet::new(), vec![feature]);
    while let Some(item) = pending.pop() {
        if items.insert(item) {
            pending.extend(includes(package, item));
        }
    }
    items
}
