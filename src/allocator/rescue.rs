//! What happens when an attempt fails: the other allocator takes the function.
//!
//! | the first attempt | then | it counts as |
//! |---|---|---|
//! | `fast` meets what it does not support | `default` | a hand-over |
//! | `fast` is wrong, panics or refuses | `default` | a fault, unless `default` refuses too |
//! | a pipeline is wrong or panics | `fast`, or else the simplest pipeline | a fault |
//! | a pipeline refuses | the same | a fault, if that is proved |
//!
//! So the error for an invalid function is always the pipeline's. A rescue is always proved.

use super::Allocator;
use super::proof::Job;
use crate::check::CheckError;
use crate::fast::Refusal;
use crate::options::{Assign, Spill, Verify};
use crate::{Error, Options};
use alloc::format;
use alloc::string::{String, ToString};
use core::fmt;

/// What can allocate a function.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Engine {
    Fast,
    /// The one that the options select. Beside `fast`, that is `default`.
    Pipeline,
    /// The last resort for a function that `fast` does not support.
    Simplest,
}

/// The pipeline that has least in common with `default`.
pub(super) fn simplest() -> Options {
    Options::default().with_spill(Spill::Everywhere).with_assign(Assign::Punctual)
}

/// Why an attempt gave no proved allocation.
pub(super) enum Failure {
    Unsupported(&'static str),
    /// `fast` takes the function for invalid.
    Invalid(&'static str),
    Refused(Error),
    Wrong(CheckError),
    #[cfg_attr(not(all(feature = "std", not(target_os = "none"))), expect(dead_code))]
    Panicked(String),
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Unsupported(what) => Self::Unsupported(what),
            Refusal::Invalid(cause) => Self::Invalid(cause),
        }
    }
}

/// It follows an allocator's name.
impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unsupported(what) => write!(formatter, "does not support {what}"),
            Self::Invalid(cause) => write!(formatter, "refused the function: {cause}"),
            Self::Refused(error) => write!(formatter, "refused the function: {error}"),
            Self::Wrong(fault) => write!(formatter, "made a wrong allocation: {fault}"),
            Self::Panicked(message) => write!(formatter, "panicked: {message}"),
        }
    }
}

impl Allocator {
    #[cold]
    pub(super) fn recover(
        &mut self,
        job: &mut dyn Job,
        engine: Engine,
        failure: Failure,
    ) -> Result<(), Error> {
        match (engine, &failure) {
            (Engine::Fast, Failure::Unsupported(what)) => self.hand_over(job, what),
            (Engine::Fast, _) => self.rescue_fast(job, &failure),
            (_, Failure::Refused(error)) if self.refutes(job, error) => {
                self.report(job, engine, &failure);
                Ok(())
            }
            (_, Failure::Refused(error)) => Err(error.clone()),
            _ => self.rescue_pipeline(job, &failure),
        }
    }

    fn hand_over(&mut self, job: &mut dyn Job, what: &str) -> Result<(), Error> {
        log::debug!("`fast` hands a function to `default`, since it does not support {what}");
        self.handed_over = true;
        let result = self.attempt(job, Engine::Pipeline, self.options().verify());
        result.or_else(|failure| self.recover(job, Engine::Pipeline, failure))
    }

    /// Whether another allocator has a proved allocation of the function that the pipeline refused.
    fn refutes(&mut self, job: &mut dyn Job, refusal: &Error) -> bool {
        // A research pipeline has limits of its own, which the user may have set.
        let is_own_limit = refusal.is_too_large() && self.runner.research.is_some();
        let stands = refusal.is_about_options() || is_own_limit;
        !stands && self.options().verify() != Verify::Strict && self.second_attempt(job).1.is_ok()
    }

    /// What follows a failure of the pipeline.
    fn second_attempt(&mut self, job: &mut dyn Job) -> (Engine, Result<(), Failure>) {
        match self.attempt(job, Engine::Fast, Verify::On) {
            Err(Failure::Unsupported(_)) => {
                (Engine::Simplest, self.attempt(job, Engine::Simplest, Verify::On))
            }
            second => (Engine::Fast, second),
        }
    }

    /// Even `verify=strict` runs the pipeline, to learn whether the function is to blame.
    fn rescue_fast(&mut self, job: &mut dyn Job, failure: &Failure) -> Result<(), Error> {
        let second = self.attempt(job, Engine::Pipeline, Verify::On);
        if let Err(Failure::Refused(error)) = second {
            return Err(error);
        }
        let first = self.report(job, Engine::Fast, failure);
        if self.options().verify() == Verify::Strict {
            return Err(Error::unproved(format_args!("{first}")));
        }
        second.map_err(|second| self.both_failed(&first, failure, Engine::Pipeline, &second))
    }

    fn rescue_pipeline(&mut self, job: &mut dyn Job, failure: &Failure) -> Result<(), Error> {
        let first = self.report(job, Engine::Pipeline, failure);
        if self.options().verify() == Verify::Strict {
            return Err(Error::unproved(format_args!("{first}")));
        }
        let (engine, second) = self.second_attempt(job);
        second.map_err(|second| self.both_failed(&first, failure, engine, &second))
    }

    /// Counts, logs and records a fault. Returns it in words.
    fn report(&mut self, job: &dyn Job, engine: Engine, failure: &Failure) -> String {
        let words = format!("`{}` {failure}", self.name(engine));
        log::error!("a bug in Tessera: {words}");
        self.fault_count += 1;
        self.fault = Some(match failure {
            Failure::Wrong(fault) => fault.clone(),
            _ => CheckError::new(&words),
        });
        #[cfg(all(feature = "std", not(target_os = "none")))]
        super::evidence::keep(job);
        #[cfg(not(all(feature = "std", not(target_os = "none"))))]
        let _ = job;
        words
    }

    fn both_failed(
        &self,
        first: &str,
        failure: &Failure,
        engine: Engine,
        second: &Failure,
    ) -> Error {
        let name = self.name(engine);
        match second {
            Failure::Wrong(fault) if matches!(failure, Failure::Wrong(_)) => {
                Error::unproved(format_args!("{first}; and so did `{name}`: {fault}"))
            }
            _ => Error::unproved(format_args!("{first}; then `{name}` {second}")),
        }
    }

    fn name(&self, engine: Engine) -> String {
        match engine {
            Engine::Fast => "fast".into(),
            Engine::Pipeline if self.is_fast() => "default".into(),
            Engine::Pipeline => self.options().to_string(),
            Engine::Simplest => simplest().to_string(),
        }
    }
}
