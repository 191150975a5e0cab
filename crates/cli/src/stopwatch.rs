//! Times work on this thread, without the time that other programs had its processor.

use std::time::{Duration, Instant};

/// A timing under way.
///
/// The thread's own clock takes a system call to read, which would swamp a small function's
/// allocation. So it is read outside the wall clock, and counts only where it shows less.
pub struct Stopwatch {
    thread: Duration,
    wall: Instant,
}

impl Stopwatch {
    /// Starts a timing.
    pub fn start() -> Self {
        Self { thread: thread_time(), wall: Instant::now() }
    }

    /// The time since the start.
    pub fn elapsed(&self) -> Duration {
        let wall = self.wall.elapsed();
        match thread_time().saturating_sub(self.thread) {
            // This system's thread clock is coarse, or missing.
            Duration::ZERO => wall,
            thread => thread.min(wall),
        }
    }
}

fn thread_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a live value, which a failure leaves at zero.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sleep_is_left_out() {
        let (stopwatch, nap) = (Stopwatch::start(), Duration::from_millis(100));
        // Enough work for a coarse clock to show.
        let start = thread_time();
        while thread_time() == start {}
        std::thread::sleep(nap);
        assert!(stopwatch.elapsed() < nap);
    }
}
