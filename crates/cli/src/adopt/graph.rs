//! A workspace's resolved dependencies, as `cargo metadata` gives them.

use super::manifest::{FACADE, FEATURE, Section, User};
use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

const CRANELIFT: &str = "cranelift-codegen";
const FACADE_VERSION: &str = "0.15.99";
/// The major and minor version of the regalloc2 that the facade stands in for.
const SERIES: [u64; 2] = [0, 15];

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
    pkg: String,
    dep_kinds: Vec<EdgeKind>,
}

#[derive(Deserialize)]
struct EdgeKind {
    kind: Option<Section>,
}

#[derive(Deserialize)]
pub struct Package {
    pub id: String,
    pub manifest_path: PathBuf,
    name: String,
    version: String,
    dependencies: Vec<Declaration>,
    targets: Vec<Target>,
}

/// A dependency as its manifest has it.
#[derive(Deserialize)]
struct Declaration {
    name: String,
    kind: Option<Section>,
    features: Vec<String>,
}

#[derive(Deserialize)]
struct Target {
    kind: Vec<String>,
}

/// Cargo builds a package once for each of these that needs it, with features of its own.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Platform {
    Target,
    /// For build scripts and procedural macros.
    Host,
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
    fn is_facade(&self) -> bool {
        self.name == FACADE && self.version == FACADE_VERSION
    }

    fn is_macro(&self) -> bool {
        self.targets.iter().flat_map(|target| &target.kind).any(|kind| kind == "proc-macro")
    }

    fn series(&self) -> Vec<u64> {
        self.version.split('.').take(2).map_while(|number| number.parse().ok()).collect()
    }

    /// Whether this package turns on the facade's feature in `section`.
    fn enables_tessera(&self, section: Section) -> bool {
        self.dependencies.iter().any(|declared| {
            declared.name == FACADE
                && declared.kind.unwrap_or(Section::Normal) == section
                && declared.features.iter().any(|feature| feature == FEATURE)
        })
    }
}

impl Graph {
    /// The one Cranelift of the workspace, if the facade fits it.
    pub fn cranelift(&self) -> Result<&Package> {
        let found: Vec<_> = self.packages.values().filter(|each| each.name == CRANELIFT).collect();
        let cranelift = match found[..] {
            [] => bail!("this project does not use Cranelift: nothing depends on {CRANELIFT}"),
            [only] => only,
            _ => bail!(
                "this project has several versions of Cranelift ({}). Bring it to one; \
                 `cargo tree --invert {CRANELIFT}@VERSION` shows what needs each",
                found.iter().map(|each| &*each.version).collect::<Vec<_>>().join(", ")
            ),
        };
        let (version, regalloc2) = (&cranelift.version, self.regalloc2(cranelift));
        let uses =
            regalloc2.map_or("no regalloc2".into(), |it| format!("regalloc2 {}", it.version));
        let series = regalloc2.map(Package::series).unwrap_or_default();
        ensure!(
            series[..] >= SERIES[..],
            "Cranelift {version} is too old: it uses {uses}, and Tessera stands in for regalloc2 \
             0.15. That takes Cranelift 0.130 or Wasmtime 43 at least"
        );
        ensure!(
            series == SERIES,
            "Cranelift {version} is too new: it uses {uses}, and Tessera stands in for regalloc2 0.15"
        );
        Ok(cranelift)
    }

    /// The regalloc2 that [`cranelift`](Self::cranelift) links, directly or behind the facade.
    pub fn real_regalloc2<'a>(&'a self, cranelift: &'a Package) -> &'a Package {
        let linked = self.regalloc2(cranelift).expect("a Cranelift that fits has a regalloc2");
        self.regalloc2(linked).unwrap_or(linked)
    }

    pub fn has_facade(&self) -> bool {
        self.packages.values().any(Package::is_facade)
    }

    /// Says that Cranelift allocates with Tessera, whichever member is built, or else why not.
    pub fn confirm(&self) -> Result<String> {
        let cranelift = self.cranelift()?;
        let linked = self.regalloc2(cranelift).context("Cranelift links no regalloc2")?;
        ensure!(
            linked.is_facade(),
            "Cranelift {} links regalloc2 {}, not Tessera's facade",
            cranelift.version,
            linked.version
        );
        if let Some(User { manifest, section }) = self.users(cranelift).first() {
            bail!(
                "{}: Cranelift links the facade but has no allocator, as [{}] lacks `{FACADE}` \
                 with the feature `{FEATURE}`",
                manifest.display(),
                section.key()
            );
        }
        Ok(format!("Cranelift {} allocates with Tessera", cranelift.version))
    }

    /// Where the facade must be added, so that each member has its feature when built alone.
    ///
    /// A member that gets Cranelift only through other members needs nothing: they bring it along.
    pub fn users(&self, cranelift: &Package) -> Vec<User> {
        let mut users = Vec::new();
        for member in self.members.iter().map(|id| &self.packages[id]) {
            let mut sections: BTreeSet<Section> = BTreeSet::new();
            for (package, section) in self.dependencies(member) {
                sections.extend(self.platforms(package, section, cranelift).map(|platform| {
                    if platform == Platform::Host { Section::Build } else { section }
                }));
            }
            // Tests get the normal dependencies too.
            if sections.contains(&Section::Normal) || member.enables_tessera(Section::Normal) {
                sections.remove(&Section::Dev);
            }
            sections.retain(|&section| !member.enables_tessera(section));
            let manifest = &member.manifest_path;
            users.extend(
                sections.into_iter().map(|section| User { manifest: manifest.clone(), section }),
            );
        }
        users
    }

    /// The platforms for which a dependency on `start` builds `goal`, other than through a member.
    fn platforms(
        &self,
        start: &Package,
        section: Section,
        goal: &Package,
    ) -> impl Iterator<Item = Platform> {
        let (mut seen, mut pending) = (BTreeSet::new(), vec![(start, section, Platform::Target)]);
        while let Some((package, section, inherited)) = pending.pop() {
            let is_for_host = section == Section::Build || package.is_macro();
            let platform = if is_for_host { Platform::Host } else { inherited };
            let is_member = self.members.contains(&package.id) && package.id != goal.id;
            if !is_member && seen.insert((&package.id, platform)) {
                let next = self.dependencies(package).filter(|&(_, kind)| kind != Section::Dev);
                pending.extend(next.map(|(package, section)| (package, section, platform)));
            }
        }
        let reached =
            [Platform::Target, Platform::Host].map(|p| seen.contains(&(&goal.id, p)).then_some(p));
        reached.into_iter().flatten()
    }

    /// Each package and its version, a line for each.
    pub fn package_list(&self) -> String {
        let lines = self.packages.values().map(|each| format!("{} {}\n", each.name, each.version));
        lines.collect::<BTreeSet<_>>().into_iter().collect()
    }

    fn regalloc2(&self, user: &Package) -> Option<&Package> {
        self.dependencies(user).map(|(package, _)| package).find(|package| package.name == FACADE)
    }

    fn dependencies<'a>(
        &'a self,
        user: &Package,
    ) -> impl Iterator<Item = (&'a Package, Section)> + use<'a> {
        self.edges[&user.id].iter().flat_map(|edge| {
            let package = &self.packages[&edge.pkg];
            edge.dep_kinds.iter().map(move |each| (package, each.kind.unwrap_or(Section::Normal)))
        })
    }
}
