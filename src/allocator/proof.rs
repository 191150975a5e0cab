//! Lets no allocation out unproved: what happens when the verifier refuses one.

use super::Allocator;
use super::runner::Runner;
use crate::check::{CheckError, Verifier};
use crate::machine::Machine;
use crate::options::{Assign, Spill, Verify};
use crate::{Error, Options};
use alloc::vec::Vec;
use regalloc2::Function;

/// One function, with the place for its result.
pub(super) trait Job {
    fn function(&self) -> &dyn Function;

    /// Makes `machine` the one to allocate on.
    fn load(&self, machine: &mut Machine);

    /// Overwrites the result. The runner holds the machine.
    fn allocate(&mut self, runner: &mut Runner) -> Result<(), Error>;

    /// Proves the result as the client will see it.
    fn verify(&self, machine: &Machine, verifier: &mut Verifier) -> Result<(), CheckError>;

    /// The extension and the contents of a file that poses the problem again.
    #[cfg_attr(not(all(feature = "std", any(unix, windows))), expect(dead_code))]
    fn record(&self) -> (&'static str, Vec<u8>);
}

/// After a function with more instructions than this, the buffers are given back.
const LARGEST_KEPT: usize = 1 << 17;
/// The default pipeline gives them back sooner. A module's largest functions set the peak, and for
/// those the time to get memory anew hardly counts, so there no phase keeps its buffers past its end.
const LARGEST_KEPT_BY_DEFAULT: usize = 1 << 11;

/// A function this many times smaller than the largest so far hardly raises the peak, so it keeps them.
const FRUGAL_SHARE: usize = 2;

impl Allocator {
    /// Every public way to allocate goes through here.
    pub(super) fn run(&mut self, job: &mut impl Job) -> Result<(), Error> {
        let size = job.function().num_insts();
        let is_frugal = self.runner.research.is_none()
            && size > LARGEST_KEPT_BY_DEFAULT.max(self.largest / FRUGAL_SHARE);
        self.largest = self.largest.max(size.min(LARGEST_KEPT));
        if is_frugal {
            self.shrink();
            self.runner.pipeline.is_frugal = true;
        }
        let result = self.run_and_prove(job);
        if is_frugal || size.max(job.function().num_vregs()) > LARGEST_KEPT {
            self.shrink();
        }
        result
    }

    fn shrink(&mut self) {
        self.runner.shrink();
        *self.verifier = Verifier::default();
    }

    pub(super) fn run_and_prove(&mut self, job: &mut impl Job) -> Result<(), Error> {
        self.fault = None;
        job.load(&mut self.machine);
        self.runner.pipeline.problem.machine.clone_from(&self.machine);
        job.allocate(&mut self.runner)?;
        if self.runner.pipeline.is_frugal {
            self.runner.shrink();
        }
        if self.options().verify() == Verify::Off {
            return Ok(());
        }
        job.verify(&self.machine, &mut self.verifier).or_else(|fault| self.retry(job, &fault))
    }

    #[cold]
    fn retry(&mut self, job: &mut dyn Job, fault: &CheckError) -> Result<(), Error> {
        self.fault = Some(fault.clone());
        self.fault_count += 1;
        let options = self.options();
        log::error!("`{options}` made a wrong allocation, which will not be used: {fault}");
        #[cfg(all(feature = "std", any(unix, windows)))]
        super::evidence::keep(job);
        let first = format_args!("`{options}` made a wrong allocation: {fault}");
        if options.verify() == Verify::Strict {
            return Err(Error::unproved(first));
        }
        // Its buffers are new too, in case the fault came from stale ones.
        let simplest =
            Options::default().with_spill(Spill::Everywhere).with_assign(Assign::Punctual);
        let mut runner = Runner::new(simplest.clone());
        runner.pipeline.problem.machine.clone_from(&self.machine);
        if let Err(error) = job.allocate(&mut runner) {
            return Err(Error::unproved(format_args!(
                "{first}; then `{simplest}` failed: {error}"
            )));
        }
        let second = job.verify(&self.machine, &mut Verifier::default());
        second.map_err(|fault| {
            Error::unproved(format_args!("{first}; and so did `{simplest}`: {fault}"))
        })
    }
}
