//! Times a WASI command under each allocator, and verifies that it behaves the same.

use super::InputReport;
use super::plan::{Contender, turns};
use crate::codegen::wasm::Image;
use crate::execute::effects::Folders;
use crate::execute::wasi::{Guest, Invocation};
use anyhow::{Context, Result, bail};
use std::path::PathBuf;

pub struct Workload<'a> {
    pub invocation: &'a Invocation,
    pub contenders: &'a [Contender<'a>],
    pub runs: usize,
    pub status: u8,
}

impl Workload<'_> {
    /// Adds the timings of `images`, one a contender, to `report`.
    pub fn measure(
        &self,
        images: &[Image],
        report: &mut InputReport,
        show: &dyn Fn(&str),
    ) -> Result<()> {
        let (path, folders) =
            (PathBuf::from(&report.path), Folders::watch(&self.invocation.mounts));
        let run = |index: usize| {
            // Where a copy of the code lands in memory can change its speed for as long as it
            // lives. With a new copy for each run, that shows as noise and not as a difference.
            let transcript = Guest::load(&path, &images[index])?.observe(self.invocation);
            let effects = transcript.and_then(|transcript| folders.effects(transcript));
            effects.with_context(|| format!("under `{}`", self.contenders[index]))
        };
        show("warming up");
        let expected = run(0)?;
        let under = format!(" under `{}`", self.contenders[0]);
        expected.transcript.require_status(self.status, &under).context(report.path.clone())?;
        for round in 0..self.runs {
            for index in turns(images.len(), round) {
                let effects = run(index)?;
                if let Some(part) = effects.difference(&expected) {
                    bail!("{}: {part} {}", report.path, self.disagreement(index));
                }
                let (figures, transcript) = (&mut report.figures[index], effects.transcript);
                figures.run_ns.push_time(transcript.time);
                transcript.instructions.inspect(|&n| figures.run_instructions.push(n));
            }
            show(&format!("{} of {} runs", round + 1, self.runs));
        }
        Ok(())
    }

    fn disagreement(&self, index: usize) -> String {
        let (first, other) = (&self.contenders[0], &self.contenders[index]);
        match first.allocator.choice() == other.allocator.choice() && !other.has_true_frequencies {
            true => format!("differs between two runs under `{first}`, so it cannot be compared"),
            false => format!("differs between `{first}` and `{other}`"),
        }
    }
}
