//! What the drop-in is set to, and what it has done on all threads.

use super::NotTessera;
use super::selection::Selection;
use alloc::string::{String, ToString};
use core::fmt;
use core::sync::atomic::{AtomicUsize, Ordering};

/// The counts of the process. They wrap.
#[derive(Clone, Copy)]
pub(super) enum Counter {
    Functions,
    Faults,
    Rescues,
    HandOvers,
    ExceededBudgets,
    Fallbacks,
}

const COUNTERS: usize = Counter::Fallbacks as usize + 1;

static COUNTS: [AtomicUsize; COUNTERS] = [const { AtomicUsize::new(0) }; COUNTERS];

impl Counter {
    pub fn add(self, amount: usize) {
        if amount > 0 {
            COUNTS[self as usize].fetch_add(amount, Ordering::Relaxed);
        }
    }

    pub fn get(self) -> usize {
        COUNTS[self as usize].load(Ordering::Relaxed)
    }
}

/// The choice and the counts of this process, as they are now. Reading them changes nothing.
///
/// ```
/// let status = regalloc2::tessera::status();
/// assert!(status.is_proved() && status.faults() == 0);
/// println!("{status}");
/// ```
pub fn status() -> Status {
    let counts = COUNTS.each_ref().map(|count| count.load(Ordering::Relaxed));
    Status { selection: Selection::peek(), counts }
}

/// As [`Status::faults`].
pub fn faults() -> usize {
    Counter::Faults.get()
}

/// What [`status`] returns. It displays as one line.
#[derive(Clone)]
pub struct Status {
    selection: Result<Selection, NotTessera>,
    counts: [usize; COUNTERS],
}

impl Status {
    /// The choice, as `TESSERA_ALLOCATOR` would name it; `invalid` if that variable names none.
    pub fn choice(&self) -> String {
        self.selection.as_ref().map_or("invalid".into(), |selection| selection.choice.to_string())
    }

    /// Whether each allocation is proved. It is not under `verify=off`, nor after a rollback.
    pub fn is_proved(&self) -> bool {
        self.selection.as_ref().is_ok_and(Selection::is_proved)
    }

    /// The functions that the compiler has had allocated, under any choice.
    pub fn functions(&self) -> usize {
        self.count(Counter::Functions)
    }

    /// The functions on which the first allocator failed its proof, refused valid input or panicked.
    ///
    /// Each is a bug in Tessera, but no miscompile: the compiler never sees that allocation. It is
    /// logged as an error, and if `TESSERA_FAULTS` names a folder, the function is written there.
    pub fn faults(&self) -> usize {
        self.count(Counter::Faults)
    }

    /// The faults after which Tessera's other allocator gave a proved result.
    pub fn rescues(&self) -> usize {
        self.count(Counter::Rescues)
    }

    /// The functions that `fast` gave to `default`, for a constraint that it does not handle.
    pub fn hand_overs(&self) -> usize {
        self.count(Counter::HandOvers)
    }

    /// How often a phase ran out of its budget and took a cheaper method, which may give worse code.
    pub fn exceeded_budgets(&self) -> usize {
        self.count(Counter::ExceededBudgets)
    }

    /// The functions that Ion allocated under `fallback=ion`.
    pub fn fallbacks(&self) -> usize {
        self.count(Counter::Fallbacks)
    }

    fn count(&self, counter: Counter) -> usize {
        self.counts[counter as usize]
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.selection {
            Ok(selection) => selection.fmt(formatter)?,
            Err(error) => error.fmt(formatter)?,
        }
        write!(
            formatter,
            "; functions={} faults={} rescues={} hand_overs={} exceeded_budgets={} fallbacks={}",
            self.functions(),
            self.faults(),
            self.rescues(),
            self.hand_overs(),
            self.exceeded_budgets(),
            self.fallbacks()
        )
    }
}

impl fmt::Debug for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Status({self})")
    }
}
