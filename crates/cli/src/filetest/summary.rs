//! The report on a set of filetests.

use super::{Outcome, Verdict};
use std::collections::BTreeMap;
use std::path::PathBuf;

/// More than these from one file usually share a cause.
const FAILURES_SHOWN: usize = 10;

/// The outcome of each file.
pub struct Summary(Vec<(PathBuf, Outcome)>);

impl Summary {
    /// A summary of these files, in this order.
    pub fn new(outcomes: Vec<(PathBuf, Outcome)>) -> Self {
        Self(outcomes)
    }

    /// Whether any file failed.
    pub fn has_failure(&self) -> bool {
        self.count(Verdict::Failed) > 0
    }

    /// The files that need a word, what was and was not done, and a last line that counts files.
    pub fn render(&self, verbose: bool) -> String {
        let mut text: String =
            self.0.iter().map(|(path, outcome)| describe(path, outcome, verbose)).collect();
        text += &self.totals("Done", |outcome| &outcome.done);
        text += &self.totals("Left out", |outcome| &outcome.omitted);
        let [passed, failed, skipped] =
            [Verdict::Passed, Verdict::Failed, Verdict::Skipped].map(|verdict| self.count(verdict));
        text + &format!("{passed} passed, {failed} failed, {skipped} skipped\n")
    }

    fn count(&self, verdict: Verdict) -> usize {
        self.0.iter().filter(|(_, outcome)| outcome.verdict() == verdict).count()
    }

    fn totals(&self, title: &str, part: fn(&Outcome) -> &BTreeMap<String, usize>) -> String {
        let mut totals = BTreeMap::<_, usize>::new();
        for (what, count) in self.0.iter().flat_map(|(_, outcome)| part(outcome)) {
            *totals.entry(what).or_default() += count;
        }
        totals.retain(|_, count| *count > 0);
        let lines: String =
            totals.iter().map(|(what, count)| format!("{count:>8} {what}\n")).collect();
        if lines.is_empty() { lines } else { format!("{title}:\n{lines}") }
    }
}

fn describe(path: &std::path::Path, outcome: &Outcome, verbose: bool) -> String {
    let path = path.display();
    let mut lines = outcome.printed.clone();
    match (outcome.verdict(), &outcome.skip) {
        (Verdict::Failed, _) => lines.push(format!("FAIL {path}")),
        (_, Some(reason)) => lines.push(format!("SKIP {path}: {reason}")),
        _ => lines.extend(verbose.then(|| format!("PASS {path}"))),
    }
    let shown = if verbose { usize::MAX } else { FAILURES_SHOWN };
    let failures = outcome.failures.iter().take(shown);
    lines.extend(failures.flat_map(|failure| failure.lines()).map(|line| format!("    {line}")));
    if outcome.failures.len() > shown {
        lines.push(format!(
            "    and {} more, which --verbose lists",
            outcome.failures.len() - shown
        ));
    }
    lines.into_iter().map(|line| line + "\n").collect()
}
