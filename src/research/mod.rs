//! The algorithms that are here to be compared with the default ones.
//!
//! Each replaces one phase of the `Pipeline` or two, by supplying that phase's result or a policy
//! for it. The pipeline knows none of them.

#[cfg_attr(
    not(feature = "classic"),
    expect(dead_code, reason = "some of it serves only `classic`")
)]
mod by_block;
#[cfg(feature = "classic")]
pub mod classic;
mod everywhere;
pub(crate) mod graph;
mod policy;
mod search;
pub(crate) mod squeeze;

use crate::options::{Assign, Effort, Spill};
use crate::pipeline::assign::ScanOptions;
use crate::pipeline::{Pipeline, Request};
use crate::{Error, Options};
use alloc::string::String;
use by_block::Residence;
use graph::{Colourer, GraphSize};
use policy::Directives;
use regalloc2::Output;

/// What the algorithms report about the last function.
#[derive(Clone, Copy, Default)]
pub(crate) struct Findings {
    pub unproved_blocks: usize,
    pub graph_size: Option<GraphSize>,
    #[cfg(feature = "classic")]
    pub tally: Option<classic::Tally>,
}

/// The driver of every pipeline but the default.
#[derive(Default)]
pub(crate) struct Research {
    pub findings: Findings,
    colourer: Colourer,
    /// What the last colouring was of.
    residence: Residence,
}

impl Research {
    /// Gives back the buffers, and keeps the findings.
    pub fn shrink(&mut self) {
        *self = Self { findings: self.findings, ..Self::default() };
    }

    pub fn run(
        &mut self,
        options: &Options,
        pipeline: &mut Pipeline,
        request: Request<'_>,
        output: &mut Output,
    ) -> Result<(), Error> {
        let options = &options.resolved();
        pipeline.lower(request)?;
        pipeline.analyse()?;
        match options.effort() {
            Effort::Normal => self.decide(options, pipeline, output),
            Effort::High => self.search(options, pipeline, output),
        }
    }

    /// The last function's interference graph in Graphviz's language, if it had one.
    pub fn graphviz(&self, options: &Options, pipeline: &Pipeline) -> Option<String> {
        let (Pipeline { problem, analysis, .. }, residence) = (pipeline, &self.residence);
        self.findings.graph_size.filter(|_| !problem.blocks.is_empty())?;
        let options = &options.resolved();
        self.colourer.graphviz(graph::Input { options, problem, analysis, residence })
    }

    /// The phases after the analysis.
    fn decide(
        &mut self,
        options: &Options,
        pipeline: &mut Pipeline,
        output: &mut Output,
    ) -> Result<(), Error> {
        #[cfg(feature = "classic")]
        if let Some(tally) = self.colour_classically(options, pipeline)? {
            self.follow_colouring(options, pipeline)?;
            self.findings.tally.insert(tally).audit(
                &self.residence,
                &pipeline.plan,
                pipeline.decisions(),
            );
            return pipeline.patch(output);
        }
        self.spill(options, pipeline)?;
        self.assign(options, pipeline)?;
        pipeline.patch(output)
    }

    fn spill(&mut self, options: &Options, pipeline: &mut Pipeline) -> Result<(), Error> {
        let mut directives = Directives::new(options.pressure());
        match options.spill() {
            Spill::Belady => pipeline.spill(directives.as_policy()),
            Spill::Everywhere => everywhere::spill(pipeline, &mut directives),
            #[cfg(feature = "classic")]
            _ => classic::local::spill(options, pipeline, &mut directives)
                .map(|unproved| self.findings.unproved_blocks = unproved),
        }
    }

    fn assign(&mut self, options: &Options, pipeline: &mut Pipeline) -> Result<(), Error> {
        let Pipeline { problem, analysis, residence, plan, .. } = pipeline;
        match options.assign() {
            Assign::Scan => pipeline.merge_and_plan(),
            // With no advice, the scan has only the board before to go by.
            Assign::Punctual => plan.reset(problem, residence.segments.len()),
            Assign::Irc | Assign::Brute => {
                self.residence = Residence::cut(problem, analysis, residence);
                let input = graph::Input { options, problem, analysis, residence: &self.residence };
                self.findings.graph_size = Some(self.colourer.run(input, plan)?);
                self.follow_colouring(options, pipeline)?;
                debug_assert!(self.colourer.was_followed(&self.residence, pipeline.decisions()));
                return Ok(());
            }
        }
        pipeline
            .scan(ScanOptions { may_deviate: true, reuses_leftovers: reuses_leftovers(options) })
    }

    /// Makes a plan by `classic=` or `split=`, if either is asked for.
    #[cfg(feature = "classic")]
    fn colour_classically(
        &mut self,
        options: &Options,
        pipeline: &mut Pipeline,
    ) -> Result<Option<classic::Tally>, Error> {
        let Pipeline { problem, analysis, plan, .. } = pipeline;
        if options.classic() != crate::options::Classic::None {
            return classic::rounds::allocate(
                options,
                problem,
                analysis,
                (&mut self.residence, plan),
            )
            .map(Some);
        }
        let Some(splitter) = classic::decoupled::Splitter::new(options, problem, analysis)? else {
            return Ok(None);
        };
        self.spill(options, pipeline)?;
        let Pipeline { problem, analysis, residence, plan, .. } = pipeline;
        self.residence = Residence::cut(problem, analysis, residence);
        splitter.plan(problem, analysis, &self.residence, plan).map(Some)
    }

    fn follow_colouring(&self, options: &Options, pipeline: &mut Pipeline) -> Result<(), Error> {
        self.residence.write(&pipeline.problem, &mut pipeline.residence);
        pipeline
            .scan(ScanOptions { may_deviate: false, reuses_leftovers: reuses_leftovers(options) })
    }
}

/// A paper's spiller gets exactly the loads that it asks for, so that its code shows its method.
fn reuses_leftovers(options: &Options) -> bool {
    #[cfg(feature = "classic")]
    if options.classic() != crate::options::Classic::None {
        return false;
    }
    options.spill() == Spill::Belady
}
