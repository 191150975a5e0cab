//! What came of one filetest.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// What was done with one file, and what went wrong.
#[derive(Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    /// Each with its place and cause.
    pub failures: Vec<String>,
    /// Why there was nothing to test, if so.
    pub skip: Option<String>,
    /// What `; print:` lines gave.
    pub printed: Vec<String>,
    /// How many of each thing were done.
    pub done: BTreeMap<String, usize>,
    /// How many of each thing were left out, and why.
    pub omitted: BTreeMap<String, usize>,
}

/// How a file counts in the last line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// All that could be tested was right.
    Passed,
    /// Something was wrong.
    Failed,
    /// There was nothing to test.
    Skipped,
}

impl Outcome {
    /// How the file counts.
    pub fn verdict(&self) -> Verdict {
        match (self.failures.is_empty(), &self.skip) {
            (false, _) => Verdict::Failed,
            (true, Some(_)) => Verdict::Skipped,
            (true, None) => Verdict::Passed,
        }
    }

    pub(super) fn count_done(&mut self, what: impl Into<String>, count: usize) {
        *self.done.entry(what.into()).or_default() += count;
    }

    pub(super) fn count_omitted(&mut self, what: impl Into<String>, count: usize) {
        *self.omitted.entry(what.into()).or_default() += count;
    }
}
