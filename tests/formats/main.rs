//! The stored forms: recordings, problem files and bank files.

mod banks;
mod listings;
mod recordings;

use tessera_regalloc::record::Listing;

/// A problem file of version 1 that uses all of its grammar, as the printer lays it out.
const EVERYTHING: &str = include_str!("../samples/everything.problem");

fn everything() -> Listing {
    Listing::parse(EVERYTHING, None).unwrap()
}

/// The same text as editors on other systems save it.
fn resaved(text: &str) -> [String; 5] {
    [
        format!("\u{feff}{text}"),
        text.replace('\n', "\r\n"),
        text.replace('\n', "\r"),
        text.replace("    ", "\t"),
        text.replace('\n', "  # caf\u{e9} \u{fffd}\n").trim_end().into(),
    ]
}
