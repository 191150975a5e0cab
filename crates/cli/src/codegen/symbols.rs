//! Learns which function Wasmtime is compiling.
//!
//! Wasmtime tells only its log. While a [`Listener`] lives, our logger passes each name on to the
//! session of the thread that logged it. In a program with a logger of its own, names are missing.

use crate::allocation::session;
use log::{Level, LevelFilter, Log, Metadata, Record};
use std::sync::{LazyLock, Mutex};

struct Logger;

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.level() == Level::Trace && metadata.target().ends_with("cranelift::compiler")
    }

    fn log(&self, record: &Record<'_>) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let message = record.args().to_string();
        if (message.starts_with("compiling ") || message.starts_with("finish compiling "))
            && let Some((_, quoted)) = message.split_once('"')
            && let Some(escaped) = quoted.strip_suffix('"')
        {
            session::set_function_name(Some(&unescape(escaped)));
        }
    }

    fn flush(&self) {}
}

/// Wasmtime's symbols are printable ASCII, so only quotes and backslashes are escaped.
fn unescape(escaped: &str) -> String {
    escaped.split("\\\\").map(|part| part.replace('\\', "")).collect::<Vec<_>>().join("\\")
}

static OUR_LOGGER: LazyLock<bool> = LazyLock::new(|| log::set_logger(&Logger).is_ok());
static LISTENERS: Mutex<usize> = Mutex::new(0);

/// Keeps the log on. That slows compilation a little, so it is off otherwise.
pub(super) struct Listener(());

impl Listener {
    pub(super) fn start() -> Self {
        session::set_function_name(None);
        count_listeners(|count| count + 1);
        Self(())
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        count_listeners(|count| count - 1);
    }
}

fn count_listeners(change: fn(usize) -> usize) {
    let mut count = LISTENERS.lock().expect("counting does not panic");
    *count = change(*count);
    if *OUR_LOGGER {
        log::set_max_level(if *count > 0 { LevelFilter::Trace } else { LevelFilter::Off });
    }
}
