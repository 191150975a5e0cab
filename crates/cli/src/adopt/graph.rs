//! A workspace's resolved dependencies, as `cargo metadata` gives them.

use serde::Deserialize;
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

pub const CRANELIFT: &str = "cranelift-codegen";
/// The facade's package name.
pub const FACADE: &str = "regalloc2";
pub const FACADE_VERSION: &str = "0.15.99";
/// The facade's feature that links Tessera in.
pub const FEATURE: &str = "tessera";
/// The major and minor version of the regalloc2 that the facade stands in for.
pub const SERIES: [u64; 2] = [0, 15];
/// A `[target]` that holds on every platform.
pub const EVERY_TARGET: &str = "cfg(all())";

#[derive(Deserialize)]
#[serde(from = "Metadata")]
pub struct Graph {
    packages: BTreeMap<String, Package>,
    edges: BTreeMap<String, Vec<Edge>>,
    members: Vec<String>,
}

#[derive(Deserialize)]
struct Metadata {
    packages: Vec<Package>,
    workspace_members: Vec<String>,
    resolve: Resolve,
}

#[derive(Deserialize)]
struct Resolve {
    nodes: Vec<Node>,
}

#[derive(Deserialize)]
struct Node {
    id: String,
    deps: Vec<Edge>,
}

#[derive(Deserialize)]
struct Edge {
    /// What Rust code calls the dependency.
    name: String,
    pkg: String,
    dep_kinds: Vec<EdgeKind>,
}

#[derive(Deserialize)]
struct EdgeKind {
    kind: Option<Section>,
    target: Option<String>,
}

#[derive(Deserialize)]
pub struct Package {
    pub id: String,
    pub manifest_path: PathBuf,
    pub name: String,
    pub version: String,
    pub dependencies: Vec<Dependency>,
    /// What each feature turns on. An optional dependency's implicit feature is among them.
    pub features: BTreeMap<String, Vec<String>>,
    /// The registries that it may go to, if not all.
    publish: Option<Vec<String>>,
    targets: Vec<Target>,
}

/// A dependency as its manifest has it.
#[derive(Deserialize)]
pub struct Dependency {
    pub name: String,
    pub req: String,
    pub optional: bool,
    pub uses_default_features: bool,
    pub features: Vec<String>,
    rename: Option<String>,
    source: Option<String>,
    kind: Option<Section>,
    target: Option<String>,
}

#[derive(Deserialize)]
struct Target {
    kind: Vec<String>,
}

/// A manifest's table of dependencies.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Section {
    Normal,
    Dev,
    Build,
}

impl Section {
    pub const ALL: [Self; 3] = [Self::Normal, Self::Dev, Self::Build];

    pub fn key(self) -> &'static str {
        match self {
            Self::Normal => "dependencies",
            Self::Dev => "dev-dependencies",
            Self::Build => "build-dependencies",
        }
    }
}

impl From<Metadata> for Graph {
    fn from(Metadata { packages, workspace_members, resolve }: Metadata) -> Self {
        Self {
            packages: packages.into_iter().map(|package| (package.id.clone(), package)).collect(),
            edges: resolve.nodes.into_iter().map(|node| (node.id, node.deps)).collect(),
            members: workspace_members,
        }
    }
}

impl Package {
    pub fn is_facade(&self) -> bool {
        self.name == FACADE && self.version == FACADE_VERSION
    }

    pub fn is_macro(&self) -> bool {
        self.has_target(&["proc-macro"])
    }

    pub fn is_publishable_library(&self) -> bool {
        self.has_target(&["lib", "rlib", "dylib", "proc-macro"])
            && self.publish.as_ref().is_none_or(|registries| !registries.is_empty())
    }

    fn has_target(&self, kinds: &[&str]) -> bool {
        self.targets.iter().flat_map(|target| &target.kind).any(|kind| kinds.contains(&&**kind))
    }
}

impl Dependency {
    /// What the manifest and its features call it.
    pub fn key(&self) -> &str {
        self.rename.as_ref().unwrap_or(&self.name)
    }

    pub fn section(&self) -> Section {
        self.kind.unwrap_or(Section::Normal)
    }

    /// The `[target]` that it is under, unless that always holds.
    pub fn target(&self) -> Option<&str> {
        self.target.as_deref().filter(|&target| target != EVERY_TARGET)
    }

    pub fn is_from_registry(&self) -> bool {
        self.source.as_ref().is_some_and(|source| !source.starts_with("git+"))
    }
}

impl Graph {
    pub fn packages(&self) -> impl Iterator<Item = &Package> {
        self.packages.values()
    }

    pub fn members(&self) -> impl Iterator<Item = &Package> {
        self.members.iter().map(|id| &self.packages[id])
    }

    pub fn is_member(&self, package: &Package) -> bool {
        self.members.contains(&package.id)
    }

    /// The package that Cargo chose for a dependency of `user`, if any build needs it.
    pub fn chosen(&self, user: &Package, dependency: &Dependency) -> Option<&Package> {
        let is_named = |edge: &Edge, key: &String| edge.name == key.replace('-', "_");
        let mut edges = self.edges[&user.id].iter().filter(|edge| {
            let is_same =
                |each: &EdgeKind| each.kind == dependency.kind && each.target == dependency.target;
            self.packages[&edge.pkg].name == dependency.name && edge.dep_kinds.iter().any(is_same)
        });
        // Without a rename an edge has the name of the library, which need not be the package's.
        let renames = || user.dependencies.iter().flat_map(|each| &each.rename);
        let edge = edges.find(|edge| match &dependency.rename {
            Some(rename) => is_named(edge, rename),
            None => !renames().any(|rename| is_named(edge, rename)),
        });
        edge.map(|edge| &self.packages[&edge.pkg])
    }

    /// The regalloc2, real or not, that `user` links.
    pub fn regalloc2(&self, user: &Package) -> Option<&Package> {
        let linked = self.edges[&user.id].iter().map(|edge| &self.packages[&edge.pkg]);
        linked.filter(|package| package.name == FACADE).max_by_key(|package| package.is_facade())
    }

    /// Each package and its version, a line for each.
    pub fn package_list(&self) -> String {
        let lines = self.packages().map(|each| format!("{} {}\n", each.name, each.version));
        lines.collect::<BTreeSet<_>>().into_iter().collect()
    }
}

/// The major and minor number of a version, or of the first in a requirement such as `^0.15.1`.
pub fn series(version: &str) -> Vec<u64> {
    let numbers = version.trim_start_matches(['^', '~', '=', '>', ' ']).split(['.', ',']);
    numbers.take(2).map_while(|number| number.trim().parse().ok()).collect()
}

/// Whether a requirement has a bound such as `<0.15.99`, by which a package keeps the real regalloc2.
pub fn shuns_facade(requirement: &str) -> bool {
    requirement.replace(' ', "").contains("<0.15")
}
