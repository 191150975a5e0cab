//! Colours the names of a splitting form after a spiller has run, by iterated coalescing.
//!
//! The spiller only ensures that each instruction fits on its own. With fixed registers or aliasing
//! a whole name may then find no register, and the scan splits it where it has to.

use super::Tally;
use super::colour::{Conflicts, Input, Length, colour, is_global};
use super::components::components;
use super::split::Form;
use super::units::{LiveUnits, Passage, Subject};
use crate::index::Table;
use crate::options::{Classic, Split};
use crate::pipeline::analysis::Analysis;
use crate::pipeline::plan::Plan;
use crate::pipeline::problem::{Edge, Problem};
use crate::research::by_block::{Link, Origin, Residence};
use crate::{Error, Options};

pub(crate) struct Splitter {
    split: Split,
    units: LiveUnits,
}

impl Splitter {
    /// `None` if no form is asked for.
    pub fn new(
        options: &Options,
        problem: &Problem,
        analysis: &Analysis,
    ) -> Result<Option<Self>, Error> {
        match options.split() {
            Split::Auto => Ok(None),
            split => Ok(Some(Self { split, units: LiveUnits::new(problem, analysis)? })),
        }
    }

    pub fn plan(
        &self,
        problem: &Problem,
        analysis: &Analysis,
        residence: &Residence,
        plan: &mut Plan,
    ) -> Result<Tally, Error> {
        let units = &self.units;
        let subject = Subject { problem, analysis, units };
        let mut form = Form::new(problem, units)?;
        rename_reloads(subject, residence, &mut form);
        form.convert_all(problem, units, self.split);
        let kept = continuations(subject, residence)
            .filter(|&(link, passage)| link.from.is_some() && !form.renames(passage))
            .map(|(link, _)| [link.from, link.to]);
        let leaders = &components(residence.segments.len(), kept);
        let input = Input { problem, analysis, residence, leaders, is_by_block: false };
        let (mut conflicts, mut tally) = (Conflicts::new(input)?, Tally::default());
        tally.count_round(&conflicts);
        let mut lengths = Table::default();
        lengths.reset(conflicts.graph.nodes.len(), Length::Long);
        let colouring = colour(Classic::Iterated, &problem.machine, &mut conflicts, &lengths);
        colouring.write_plan(problem, residence, &conflicts.nodes, plan);
        tally.count_result(&conflicts, &colouring);
        Ok(tally)
    }
}

/// A reload defines its value again, so single assignment needs further φ-functions.
fn rename_reloads(subject: Subject<'_>, residence: &Residence, form: &mut Form) {
    let Subject { problem, units, .. } = subject;
    for segment in residence.segments.iter().filter(|segment| segment.origin == Origin::Reload) {
        if is_global(problem, segment) {
            form.redefine(problem, units, units.get(segment.block, segment.value));
        }
    }
    for (_, passage) in continuations(subject, residence).filter(|pair| !pair.0.from.is_some()) {
        form.redefine_on_entry(problem, units, passage.target);
    }
}

/// The links that bring a value into a register as itself, not as a parameter.
fn continuations<'a>(
    Subject { problem, units, .. }: Subject<'a>,
    residence: &'a Residence,
) -> impl Iterator<Item = (&'a Link, Passage)> {
    let of_edge = move |(&Edge { from, to, .. }, &links)| {
        let links: &[Link] = &residence.links[links];
        let continues =
            move |link: &&Link| link.to.is_some() && problem.values[link.target].block != to;
        links.iter().filter(continues).map(move |link| {
            let [source, target] = [from, to].map(|block| units.get(block, link.target));
            (link, Passage { source, target })
        })
    };
    problem.edges.iter().zip(residence.edge_links.iter()).flat_map(of_edge)
}
