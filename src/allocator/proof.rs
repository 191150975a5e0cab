//! Lets no allocation out unproved. `rescue` says what happens when an attempt fails.

use super::Allocator;
use super::rescue::{Engine, Failure, simplest};
use super::runner::Runner;
use crate::Error;
use crate::check::{CheckError, Proved, Verifier};
use crate::fast::{Fast, Refusal};
use crate::machine::Machine;
use crate::options::{Method, Verify};
use alloc::vec::Vec;
use regalloc2::{Function, Output};

/// One function, with the place for its result.
pub(super) trait Job {
    fn function(&self) -> &dyn Function;

    fn output(&mut self) -> &mut Output;

    /// Makes `machine` the one to allocate on.
    fn load(&self, machine: &mut Machine);

    /// Overwrites the result. The runner holds the machine.
    fn allocate(&mut self, runner: &mut Runner) -> Result<(), Error>;

    /// Overwrites the result.
    fn allocate_fast(&mut self, fast: &mut Fast, machine: &Machine) -> Result<(), Refusal>;

    /// Proves the result as the client will see it.
    fn verify(&self, machine: &Machine, verifier: &mut Verifier) -> Result<Proved, CheckError>;

    /// The extension and the contents of a file that poses the problem again.
    #[cfg_attr(not(all(feature = "std", not(target_os = "none"))), expect(dead_code))]
    fn record(&self) -> (&'static str, Vec<u8>);
}

/// After a function with more instructions than this, the buffers are given back.
const LARGEST_KEPT: usize = 1 << 17;
/// The default pipeline gives them back sooner. A module's largest functions set the peak, and for
/// those the time to get memory anew hardly counts, so there no phase keeps its buffers past its end.
const LARGEST_KEPT_BY_DEFAULT: usize = 1 << 11;

/// A function this many times smaller than the largest so far hardly raises the peak, so it keeps them.
const RELEASING_SHARE: usize = 2;

impl Allocator {
    /// Every public way to allocate goes through here.
    pub(super) fn run(&mut self, job: &mut impl Job) -> Result<(), Error> {
        let size = job.function().num_insts();
        let releases_buffers = self.runner.research.is_none()
            && !self.is_fast()
            && size > LARGEST_KEPT_BY_DEFAULT.max(self.largest / RELEASING_SHARE);
        self.largest = self.largest.max(size.min(LARGEST_KEPT));
        if releases_buffers {
            self.shrink();
            self.runner.pipeline.releases_buffers = true;
        }
        let result = self.run_and_prove(job);
        if releases_buffers || size.max(job.function().num_vregs()) > LARGEST_KEPT {
            self.shrink();
        }
        result
    }

    fn shrink(&mut self) {
        self.runner.shrink();
        *self.fast = Fast::default();
        *self.verifier = Verifier::default();
    }

    /// Parts that do not go with `fast` lead to the runner, which says so.
    pub(super) fn is_fast(&self) -> bool {
        self.options().method() == Method::OnePass && self.runner.research.is_none()
    }

    pub(super) fn run_and_prove(&mut self, job: &mut impl Job) -> Result<(), Error> {
        (self.fault, self.handed_over, self.exceeded_budgets) = (None, false, 0);
        job.load(&mut self.machine);
        let first = if self.is_fast() { Engine::Fast } else { Engine::Pipeline };
        let verify = self.options().verify();
        self.attempt(job, first, verify).or_else(|failure| self.recover(job, first, failure))
    }

    /// Allocates with one engine, and proves the result.
    pub(super) fn attempt(
        &mut self,
        job: &mut dyn Job,
        engine: Engine,
        verify: Verify,
    ) -> Result<(), Failure> {
        let mut work = || {
            job.output().debug_locations.clear();
            self.allocate_unproved(job, engine)?;
            // Debug locations come from the proof.
            if verify == Verify::Off && job.function().debug_value_labels().is_empty() {
                return Ok(());
            }
            let proved = job.verify(&self.machine, &mut self.verifier).map_err(Failure::Wrong)?;
            job.output().debug_locations = proved.debug_locations;
            if proved.is_past_budget {
                log::debug!("the function exceeds the budget for debug locations");
                self.exceeded_budgets += 1;
            }
            Ok(())
        };
        // A test wants to see a panic where it happens.
        let result = if verify == Verify::Strict { work() } else { catch_panic(work) };
        if let Err(Failure::Wrong(_) | Failure::Panicked(_)) = result {
            // The buffers may be half written, or the fault may have come from stale ones.
            self.shrink();
        }
        result
    }

    fn allocate_unproved(&mut self, job: &mut dyn Job, engine: Engine) -> Result<(), Failure> {
        let mut spare = None;
        let runner = match engine {
            Engine::Fast => {
                job.allocate_fast(&mut self.fast, &self.machine)?;
                self.exceeded_budgets = self.fast.is_past_budget.into();
                return Ok(());
            }
            Engine::Pipeline => &mut self.runner,
            Engine::Simplest => spare.insert(Runner::new(simplest())),
        };
        runner.pipeline.problem.machine.clone_from(&self.machine);
        job.allocate(runner).map_err(Failure::Refused)?;
        self.exceeded_budgets = runner.pipeline.problem.exceeded.count();
        if runner.pipeline.releases_buffers {
            runner.shrink();
        }
        Ok(())
    }
}

#[cfg(all(feature = "std", not(target_os = "none")))]
fn catch_panic(work: impl FnOnce() -> Result<(), Failure>) -> Result<(), Failure> {
    extern crate std;
    use alloc::string::String;
    // The caller drops every buffer that `work` can have left in a broken state.
    std::panic::catch_unwind(core::panic::AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let formatted = payload.downcast_ref::<String>().map(String::as_str);
        let message = formatted.or(payload.downcast_ref::<&str>().copied());
        Err(Failure::Panicked(message.unwrap_or("no message").into()))
    })
}

#[cfg(not(all(feature = "std", not(target_os = "none"))))]
fn catch_panic(work: impl FnOnce() -> Result<(), Failure>) -> Result<(), Failure> {
    work()
}
