//! Turns panics into errors, without the usual message on standard error.

use anyhow::{Error, Result};
use std::cell::Cell;
use std::fmt;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static CATCHING: Cell<bool> = const { Cell::new(false) };
    static PLACE: Cell<Option<String>> = const { Cell::new(None) };
}

/// A panic that was caught.
#[derive(Debug, PartialEq, Eq)]
pub struct Panic {
    culprit: &'static str,
    message: String,
}

impl Panic {
    /// The panic that `error` comes from, if `culprit` is to blame for it.
    pub fn of<'a>(error: &'a Error, culprit: &str) -> Option<&'a Self> {
        error.downcast_ref::<Self>().filter(|panic| panic.culprit == culprit)
    }
}

impl fmt::Display for Panic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} gave up: {}", self.culprit, self.message)
    }
}

impl std::error::Error for Panic {}

/// Runs `work`, and blames `culprit` for a panic in it. The caller must not rely on what `work`
/// was changing when it failed. With `TESSERA_BACKTRACE` set, the panic is printed as well.
pub fn catch<T>(culprit: &'static str, work: impl FnOnce() -> T) -> Result<T> {
    install_hook();
    let outer = CATCHING.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    CATCHING.set(outer);
    result.map_err(|payload| match payload.downcast::<Error>() {
        Ok(error) => *error,
        Err(payload) => {
            let text = payload.downcast_ref::<String>().map(String::as_str);
            let text = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
            let place = PLACE.take().map(|place| format!(" ({place})")).unwrap_or_default();
            Panic { culprit, message: format!("{text}{place}") }.into()
        }
    })
}

/// Unwinds to the nearest [`catch`], which returns `error` as it is.
pub fn raise(error: Error) -> ! {
    panic::resume_unwind(Box::new(error))
}

fn install_hook() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let print = panic::take_hook();
        let verbose = std::env::var_os("TESSERA_BACKTRACE").is_some_and(|value| value != "0");
        panic::set_hook(Box::new(move |info| {
            PLACE.set(info.location().map(|place| {
                let mut parts: Vec<_> = place.file().rsplit('/').take(3).collect();
                parts.reverse();
                format!("{}:{}", parts.join("/"), place.line())
            }));
            if verbose || !CATCHING.get() {
                print(info);
            }
        }));
    });
}
