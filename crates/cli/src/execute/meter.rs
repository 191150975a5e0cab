//! Measures a run: all of it, or the stretches between `bench.start` and `bench.end`.

use super::BlockCounters;
use super::counter::Counter;
use crate::stopwatch::Stopwatch;
use std::sync::Arc;
use std::time::Duration;
use tessera_wasi::Bench;
use wasmtime::ensure;

/// Totals over the measured stretches.
#[derive(Default)]
pub struct Reading {
    pub time: Duration,
    /// Instructions in user mode, if the machine counts them.
    pub instructions: Option<u64>,
    /// By block, if the code counts them.
    pub blocks: Vec<u64>,
}

pub struct Meter {
    counter: Option<Counter>,
    blocks: Option<Arc<BlockCounters>>,
    /// The clock and the instruction count at the start of the present stretch.
    stretch: Option<(Stopwatch, Option<u64>)>,
    /// The program has called `bench.start`.
    is_directed: bool,
    total: Reading,
}

impl Meter {
    pub fn new(blocks: Option<Arc<BlockCounters>>) -> Self {
        let total = Reading { instructions: Some(0), ..Reading::default() };
        Self { counter: Counter::instructions(), blocks, stretch: None, is_directed: false, total }
    }

    /// The instance is ready. Unless it calls `bench.start`, all that follows is measured.
    pub fn enter(&mut self) {
        if !self.is_directed {
            self.open();
        }
    }

    pub fn bench(&mut self, call: Bench) -> wasmtime::Result<()> {
        let is_started = self.is_directed && self.stretch.is_some();
        match call {
            Bench::Start => {
                ensure!(!is_started, "it calls `bench.start` twice, with no `bench.end` between");
                self.is_directed = true;
                self.take_blocks();
                self.open();
            }
            Bench::End => {
                ensure!(is_started, "it calls `bench.end` without `bench.start`");
                self.close();
            }
        }
        Ok(())
    }

    /// The program has ended, which ends a stretch too.
    pub fn finish(&mut self) -> Reading {
        // It may have exited while it was instantiated.
        if !self.is_directed && self.stretch.is_none() {
            self.open();
        }
        self.close();
        std::mem::take(&mut self.total)
    }

    fn open(&mut self) {
        let instructions = self.instructions();
        self.stretch = Some((Stopwatch::start(), instructions));
    }

    fn close(&mut self) {
        let Some((stopwatch, before)) = self.stretch.take() else { return };
        self.total.time += stopwatch.elapsed();
        let executed = self.instructions().zip(before).map(|(after, before)| after - before);
        self.total.instructions = self.total.instructions.zip(executed).map(|(sum, n)| sum + n);
        let blocks = self.take_blocks();
        self.total.blocks.resize(blocks.len(), 0);
        self.total.blocks.iter_mut().zip(blocks).for_each(|(sum, runs)| *sum += runs);
    }

    fn instructions(&self) -> Option<u64> {
        self.counter.as_ref().and_then(Counter::read)
    }

    fn take_blocks(&self) -> Vec<u64> {
        self.blocks.as_deref().map(BlockCounters::take).unwrap_or_default()
    }
}
