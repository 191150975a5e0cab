//! Says which of a workspace's Cranelifts the facade fits, and whether they allocate with Tessera.

use super::graph::{CRANELIFT, FACADE, FEATURE, Graph, Package, SERIES, series};
use super::needs::{self, Need, Stage};
use anyhow::{Result, bail, ensure};
use std::cmp::Ordering;
use std::fmt::Write;

/// The versions of Cranelift in a workspace. The facade fits at least one.
pub struct Cranelifts<'a> {
    graph: &'a Graph,
    /// Each that it fits, with the regalloc2 that it links.
    fitting: Vec<(&'a Package, &'a Package)>,
    /// Why it does not fit each of the others.
    misfits: Vec<String>,
}

impl<'a> Cranelifts<'a> {
    pub fn of(graph: &'a Graph) -> Result<Self> {
        let (mut fitting, mut misfits) = (Vec::new(), Vec::new());
        for cranelift in graph.packages().filter(|package| package.name == CRANELIFT) {
            let linked = graph.regalloc2(cranelift);
            let its_series = linked.map(|linked| series(&linked.version)).unwrap_or_default();
            let (age, remedy) = match its_series[..].cmp(&SERIES) {
                Ordering::Less => ("old", ". That takes Cranelift 0.130 or Wasmtime 43 at least"),
                Ordering::Greater => ("new", ""),
                Ordering::Equal => {
                    fitting.extend(linked.map(|linked| (cranelift, linked)));
                    continue;
                }
            };
            let uses =
                linked.map_or("no regalloc2".into(), |it| format!("regalloc2 {}", it.version));
            misfits.push(format!(
                "Cranelift {} is too {age}: it uses {uses}, and Tessera stands in for regalloc2 \
                 0.15{remedy}",
                cranelift.version
            ));
        }
        match (&fitting[..], &misfits[..]) {
            ([], []) => {
                bail!("this project does not use Cranelift: nothing depends on {CRANELIFT}")
            }
            ([], _) => bail!(misfits.join(".\n")),
            _ => Ok(Self { graph, fitting, misfits }),
        }
    }

    /// The regalloc2 that those which fit link, directly or behind the facade.
    pub fn real_regalloc2(&self) -> &'a Package {
        let (_, linked) = self.fitting[0];
        self.graph.regalloc2(linked).unwrap_or(linked)
    }

    /// Fails unless each that fits allocates with Tessera, in every build of every member.
    pub fn confirm(&self) -> Result<()> {
        for (cranelift, linked) in &self.fitting {
            ensure!(
                linked.is_facade(),
                "Cranelift {} links regalloc2 {}, not Tessera's facade",
                cranelift.version,
                linked.version
            );
        }
        let complaints: Vec<_> =
            needs::find(self.graph, Stage::Done).iter().map(complain).collect();
        ensure!(complaints.is_empty(), complaints.join("\n"));
        Ok(())
    }

    /// A line for each version. Those that fit get `verdict`.
    pub fn describe(&self, verdict: &str) -> String {
        let fitting = self.fitting.iter();
        let lines = fitting.map(|(each, _)| format!("Cranelift {} {verdict}.\n", each.version));
        let others = self.misfits.iter().map(|why| format!("{why}. It keeps its own allocator.\n"));
        lines.chain(others).collect()
    }
}

fn complain(need: &Need) -> String {
    let mut builds = String::from("a build");
    if !need.features.is_empty() {
        _ = write!(builds, " with the feature `{}`", need.features.join("` or `"));
    }
    if let Some(target) = &need.target {
        _ = write!(builds, " for `{target}`");
    }
    format!(
        "{}: {builds} may fail or panic, as [{}] then lacks `{FACADE}` with the feature \
         `{FEATURE}`, by path or Git. `tessera adopt` adds it",
        need.manifest.display(),
        need.section.key()
    )
}
