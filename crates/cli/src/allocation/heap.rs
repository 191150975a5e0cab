//! Counts heap bytes by thread, for an allocator's peak memory.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

/// The system's heap, with a count. Install it with `#[global_allocator]`.
///
/// A call costs two thread-local updates, with no atomic operation, so it can stay on in timings.
pub struct CountingHeap;

thread_local! {
    // Signed: a thread may free what another allocated.
    static LIVE: Cell<isize> = const { Cell::new(0) };
    static PEAK: Cell<isize> = const { Cell::new(0) };
}

#[inline]
fn count(change: isize) {
    let live = LIVE.get().wrapping_add(change);
    LIVE.set(live);
    PEAK.set(PEAK.get().max(live));
}

// SAFETY: every call goes to `System` unchanged, and counting neither allocates nor unwinds.
unsafe impl GlobalAlloc for CountingHeap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        // SAFETY: the caller's promises are the ones that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        // SAFETY: as in `alloc`.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size as isize - layout.size() as isize);
        // SAFETY: as in `alloc`.
        unsafe { System.realloc(pointer, layout, size) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        // SAFETY: as in `alloc`.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// The heap that one owner holds over many calls, such as an allocator with its reused buffers.
#[derive(Default)]
pub struct Account {
    held: isize,
    peak: isize,
}

impl Account {
    /// Charges the owner with what `work` allocates and frees on this thread.
    pub fn charge<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let start = LIVE.get();
        PEAK.set(start);
        let result = work();
        self.peak = self.peak.max(self.held + (PEAK.get() - start));
        self.held += LIVE.get() - start;
        result
    }

    /// The most bytes held at once, or `None` if [`CountingHeap`] has counted none.
    pub fn peak_bytes(&self) -> Option<u64> {
        (self.peak > 0).then_some(self.peak as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::hint::black_box;

    #[global_allocator]
    static HEAP: CountingHeap = CountingHeap;

    #[test]
    fn the_peak_is_what_is_kept_plus_what_is_borrowed() {
        let mut account = Account::default();
        let kept = account.charge(|| black_box(vec![1u8; 1000]));
        let unrelated = black_box(vec![1u8; 50_000]);
        account.charge(|| drop(black_box(vec![0u8; 300])));
        assert_eq!(account.peak_bytes(), Some(1300));
        account.charge(|| drop(kept));
        account.charge(|| drop(black_box(vec![0u8; 1200])));
        assert_eq!(account.peak_bytes(), Some(1300));
        drop(unrelated);
    }
}
