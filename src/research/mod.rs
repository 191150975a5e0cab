//! The algorithms that are here to be compared with the default ones.
//!
//! Each replaces one phase of the `Pipeline` or two, by supplying that phase's result or a policy
//! for it. The pipeline knows none of them.

#[cfg(feature = "classic")]
pub mod classic;
pub(crate) mod graph;
mod search;
pub(crate) mod squeeze;

use crate::options::{Assign, Effort, Spill};
use crate::pipeline::{Pipeline, Request};
use crate::{Error, Options};
use alloc::string::String;
use graph::{Colourer, GraphSize};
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
}

impl Research {
    /// Gives back the buffers, and keeps the findings.
    pub fn shrink(&mut self) {
        self.colourer = Colourer::default();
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
        let Pipeline { problem, analysis, residence, .. } = pipeline;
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
        if options.classic() != crate::options::Classic::None {
            let Pipeline { problem, analysis, residence, plan, .. } = pipeline;
            let tally = classic::rounds::allocate(options, problem, analysis, (residence, plan))?;
            return self.follow_colouring(tally, pipeline, output);
        }
        #[cfg(feature = "classic")]
        let splitter =
            classic::decoupled::Splitter::new(options, &pipeline.problem, &pipeline.analysis)?;
        self.spill(options, pipeline)?;
        #[cfg(feature = "classic")]
        if let Some(splitter) = splitter {
            let Pipeline { problem, analysis, residence, plan, .. } = pipeline;
            let tally = splitter.plan(problem, analysis, residence, plan)?;
            return self.follow_colouring(tally, pipeline, output);
        }
        self.assign(options, pipeline)?;
        pipeline.patch(output)
    }

    fn spill(&mut self, options: &Options, pipeline: &mut Pipeline) -> Result<(), Error> {
        pipeline.spiller.judge_by(options.pressure());
        let Pipeline { problem, analysis, spiller, residence, .. } = pipeline;
        match options.spill() {
            Spill::Belady => pipeline.spill(),
            Spill::Everywhere => spiller.run_everywhere(problem, analysis, residence),
            #[cfg(feature = "classic")]
            _ => classic::local::spill(options, problem, analysis, spiller, residence)
                .map(|unproved| self.findings.unproved_blocks = unproved),
        }
    }

    fn assign(&mut self, options: &Options, pipeline: &mut Pipeline) -> Result<(), Error> {
        let Pipeline { problem, analysis, residence, plan, .. } = pipeline;
        match options.assign() {
            Assign::Scan => pipeline.plan(),
            // With no advice, the scan has only the board before to go by.
            Assign::Punctual => plan.reset(problem, residence),
            Assign::Irc | Assign::Brute => {
                let input = graph::Input { options, problem, analysis, residence };
                self.findings.graph_size = Some(self.colourer.run(input, plan)?);
            }
        }
        pipeline.scan()?;
        let Pipeline { residence, plan, assignment, .. } = pipeline;
        debug_assert!(!plan.is_complete || self.colourer.was_followed(residence, assignment));
        Ok(())
    }

    /// The last two phases, after a classic allocator.
    #[cfg(feature = "classic")]
    fn follow_colouring(
        &mut self,
        tally: classic::Tally,
        pipeline: &mut Pipeline,
        output: &mut Output,
    ) -> Result<(), Error> {
        pipeline.scan()?;
        let Pipeline { problem, residence, plan, assignment, .. } = pipeline;
        self.findings.tally.insert(tally).audit(problem, (residence, plan), assignment);
        pipeline.patch(output)
    }
}
