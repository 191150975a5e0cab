//! Random bytes and clocks that give a program the same values in every run.

use std::cell::Cell;
use std::time::Duration;
use wasmtime_wasi::{Deterministic, HostMonotonicClock, HostWallClock, WasiCtxBuilder};

/// How far a clock advances at each reading, so that a program that waits for it gets there.
const TICK: Duration = Duration::from_millis(1);
/// The start of the year 2020.
const WALL_CLOCK_START: Duration = Duration::from_secs(1_577_836_800);

/// Programs seed their hash tables with random bytes, which changes both their order and their speed.
pub fn fix_random(context: &mut WasiCtxBuilder) {
    context.secure_random(bytes()).insecure_random(bytes()).insecure_random_seed(1);
}

/// Even printing the time takes more or fewer instructions, by its digits.
pub fn fix_clocks(context: &mut WasiCtxBuilder) {
    context.wall_clock(Clock(WALL_CLOCK_START.into())).monotonic_clock(Clock(Cell::default()));
}

fn bytes() -> Deterministic {
    let states = std::iter::successors(Some(1u32), |state| {
        Some(state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223))
    });
    Deterministic::new(states.skip(1).take(4093).map(|state| (state >> 24) as u8).collect())
}

struct Clock(Cell<Duration>);

impl HostWallClock for Clock {
    fn resolution(&self) -> Duration {
        TICK
    }

    fn now(&self) -> Duration {
        self.0.set(self.0.get() + TICK);
        self.0.get()
    }
}

impl HostMonotonicClock for Clock {
    fn resolution(&self) -> u64 {
        TICK.as_nanos() as u64
    }

    fn now(&self) -> u64 {
        HostWallClock::now(self).as_nanos() as u64
    }
}
