//! Runs the pipeline that some options select. Nothing here is proved.

use crate::options::Bytes;
use crate::pipeline::{Pipeline, Request};
use crate::research::{Findings, Research};
use crate::{Error, Options};
use alloc::boxed::Box;
use regalloc2::Output;

#[derive(Default)]
pub(super) struct Runner {
    pub options: Options,
    pub pipeline: Box<Pipeline>,
    /// Present if the options select anything but the default algorithms.
    pub research: Option<Box<Research>>,
}

impl Runner {
    pub fn new(options: Options) -> Self {
        let research = (options.algorithms() != Options::default()).then(Box::default);
        Self { options, pipeline: Box::default(), research }
    }

    /// Allocates on the machine that the pipeline already holds.
    pub fn run(&mut self, request: Request<'_>, output: &mut Output) -> Result<(), Error> {
        let Some(research) = &mut self.research else {
            return self.pipeline.run(request, output);
        };
        research.findings = Findings::default();
        self.options.validate().map_err(|error| Error::bad_options(&error))?;
        if self.options.bytes() == Bytes::High {
            return Err(Error::needs_driver());
        }
        research.run(&self.options, &mut self.pipeline, request, output)
    }

    pub fn findings(&self) -> Findings {
        self.research.as_ref().map(|research| research.findings).unwrap_or_default()
    }

    /// Gives back the buffers.
    pub fn shrink(&mut self) {
        let observer = core::mem::take(&mut *self.pipeline).observer;
        self.pipeline.observer = observer;
        self.research.iter_mut().for_each(|research| research.shrink());
    }
}
