//! The processor's count of executed instructions, through Linux's `perf_event_open`.

use std::fs::File;
use std::io::Read;

/// A running count of this thread's events in user mode.
pub struct Counter(File);

const HARDWARE: u32 = 0;
const INSTRUCTIONS: u64 = 1;

impl Counter {
    /// `None` where the system has no such counter, as in most virtual machines, or forbids it.
    pub fn instructions() -> Option<Self> {
        open(HARDWARE, INSTRUCTIONS).map(Self)
    }

    /// `None` if the counter could not stay on the processor all the time.
    pub fn read(&self) -> Option<u64> {
        let mut bytes = [0; 8];
        (&self.0).read_exact(&mut bytes).ok()?;
        Some(u64::from_ne_bytes(bytes))
    }
}

#[cfg(all(target_os = "linux", target_endian = "little"))]
fn open(kind: u32, event: u64) -> Option<File> {
    use std::os::fd::FromRawFd;

    /// The first version of `perf_event_attr`.
    #[derive(Default)]
    #[repr(C)]
    struct Attributes {
        kind: u32,
        size: u32,
        event: u64,
        sampling: [u64; 3],
        flags: u64,
        rest: [u64; 2],
    }
    const PINNED: u64 = 1 << 2;
    const EXCLUDE_KERNEL: u64 = 1 << 5;
    const EXCLUDE_HYPERVISOR: u64 = 1 << 6;
    const CLOSE_ON_EXEC: libc::c_ulong = 1 << 3;

    let (size, flags) =
        (size_of::<Attributes>() as u32, PINNED | EXCLUDE_KERNEL | EXCLUDE_HYPERVISOR);
    let attributes = Attributes { kind, size, event, flags, ..Attributes::default() };
    let (this_thread, any_processor, no_group) = (0, -1, -1);
    // SAFETY: the kernel reads `size` bytes of `attributes`, and nothing else of ours.
    let descriptor = unsafe {
        let call = libc::SYS_perf_event_open;
        libc::syscall(
            call,
            &raw const attributes,
            this_thread,
            any_processor,
            no_group,
            CLOSE_ON_EXEC,
        )
    };
    // SAFETY: the descriptor is new, so nothing else owns it.
    (descriptor >= 0).then(|| unsafe { File::from_raw_fd(descriptor as i32) })
}

#[cfg(not(all(target_os = "linux", target_endian = "little")))]
fn open(_: u32, _: u64) -> Option<File> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Page faults take the same path as instructions, and virtual machines count them too.
    #[test]
    #[ignore = "needs a system that allows perf_event_open"]
    fn a_perf_event_counter_counts() {
        const SOFTWARE: u32 = 1;
        const PAGE_FAULTS: u64 = 2;
        let counter = Counter(open(SOFTWARE, PAGE_FAULTS).expect("perf_event_open is allowed"));
        let before = counter.read().unwrap();
        std::hint::black_box(vec![1u8; 40 << 20]);
        assert!(counter.read().unwrap() > before);
    }
}
