//! Runs code that may trap in a copy of this process.

use anyhow::{Context, Result};
use std::io::{self, Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::panic::{self, AssertUnwindSafe};
use std::process::ExitStatus;

/// Runs `work` in a child process, and returns what it wrote and how it ended.
///
/// # Safety
///
/// The child has this thread only, so `work` must not need a lock that another thread may hold.
pub unsafe fn in_child(
    work: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(Vec<u8>, ExitStatus)> {
    let (mut reader, mut writer) = io::pipe().context("cannot make a pipe")?;
    // SAFETY: the caller vouches for `work`, and the child never returns from here.
    let child = unsafe { libc::fork() };
    if child < 0 {
        return Err(io::Error::last_os_error()).context("cannot start a process");
    }
    if child == 0 {
        // SAFETY: the pointer is to a live value.
        unsafe { libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 }) };
        let result = panic::catch_unwind(AssertUnwindSafe(|| work(&mut writer)));
        // SAFETY: this ends the child without the exit handlers, which are the parent's to run.
        unsafe { libc::_exit(if matches!(result, Ok(Ok(()))) { 0 } else { 1 }) }
    }
    drop(writer);
    let (mut written, mut status) = (Vec::new(), 0);
    let read = reader.read_to_end(&mut written);
    // SAFETY: the pointer is to a live value.
    if unsafe { libc::waitpid(child, &mut status, 0) } < 0 {
        return Err(io::Error::last_os_error()).context("cannot wait for a process");
    }
    read.context("cannot read from a process")?;
    Ok((written, ExitStatus::from_raw(status)))
}
