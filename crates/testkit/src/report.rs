//! Runs a test over many cases, and reports a failure in its smallest form.

use crate::{Case, Dice, Verdict};
use std::cell::Cell;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;
use tessera_regalloc::record::Listing;

/// The seeds to test: `count` of them from 0, unless the environment variables
/// `TESSERA_RANDOM_COUNT` and `TESSERA_RANDOM_SEED` give another count or another start.
pub fn seeds(count: u64) -> Range<u64> {
    let setting = |name: &str, default| match std::env::var(name) {
        Ok(text) => text.parse().unwrap_or_else(|_| panic!("{name} is `{text}`, not a number")),
        Err(_) => default,
    };
    let first = setting("TESSERA_RANDOM_SEED", 0);
    first..first.saturating_add(setting("TESSERA_RANDOM_COUNT", count))
}

/// Runs `test` on the case that `generate` makes of each seed, and panics with the first failure.
pub fn assert_seeds(
    title: &str,
    seeds: Range<u64>,
    generate: impl Fn(&mut Dice) -> Case,
    mut test: impl FnMut(&mut Listing) -> Verdict,
) {
    for seed in seeds {
        if let Err(report) = try_case(generate(&mut Dice::from_seed(seed)), &mut test) {
            panic!("{title} fails with TESSERA_RANDOM_SEED={seed}\n{report}");
        }
    }
}

/// If `test` fails or panics on `case`, returns a problem file with the shrunk case, the allocation
/// that the test left in the listing, and the failure as a comment.
pub fn try_case(case: Case, mut test: impl FnMut(&mut Listing) -> Verdict) -> Verdict {
    let mut failure = |case: &Case| {
        let mut listing = case.listing();
        catching(|| test(&mut listing)).err().map(|message| (message, listing))
    };
    let Some(mut last) = failure(&case) else { return Ok(()) };
    let original = last.0.clone();
    case.shrink(|case| failure(case).map(|found| last = found).is_some());
    let comment = |text: &str| text.replace('\n', "\n# ");
    let (original, message) = (comment(&original), comment(&last.0));
    Err(format!("# {message}\n# Before shrinking: {original}\n{}", last.1))
}

thread_local! {
    /// While a panic is expected, a place for its message.
    static CAUGHT: Cell<Option<String>> = const { Cell::new(None) };
}

/// Turns a panic into an error that says where it was, and keeps it off the terminal.
pub fn catching<T>(run: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |info| match CAUGHT.take() {
            Some(_) => CAUGHT.set(Some(info.to_string().replacen('\n', " ", 1))),
            None => usual(info),
        }));
    });
    let outer = CAUGHT.replace(Some(String::new()));
    let result = panic::catch_unwind(AssertUnwindSafe(run));
    let message = CAUGHT.replace(outer);
    result.unwrap_or_else(|_| Err(message.unwrap_or_default()))
}
