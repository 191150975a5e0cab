//! `tessera allocators`.

use crate::allocation::Selection;
use crate::output;
use anyhow::Result;
use std::process::ExitCode;
use tessera_regalloc::options::Part;
use tessera_regalloc::{Choice, Options};

const UPSTREAM: [[&str; 3]; 2] = [
    ["ion", "Backtracks over bundles of live ranges; Cranelift's default", "regalloc2"],
    ["fastalloc", "Allocates in one backward pass", "regalloc2"],
];

const STOCK: [&str; 3] =
    ["upstream", "Ion or fastalloc, as Cranelift's regalloc_algorithm says", "regalloc2"];

/// The parts whose settings `compare --all` leaves out. High bytes exist only on x86-64, and need
/// widths that a recording lacks. The other two make no code that some name does not.
const UNMEASURED: [&str; 3] = ["bytes", "method", "fallback"];

const USAGE: &str = "
--allocator takes a name, or settings joined by commas, or a name of Tessera's and then settings.
`tessera compare --all FILE...` measures every choice against Ion.
";

pub fn run() -> Result<ExitCode> {
    let line =
        |[name, description, source]: [&str; 3]| format!("  {name:<20}{description} ({source})\n");
    let presets = Options::presets().map(|one| [one.name(), one.description(), one.source()]);
    let mut text: String = ["Whole allocators\n".into()]
        .into_iter()
        .chain(presets.chain(UPSTREAM).chain([STOCK]).map(line))
        .collect();
    for part in Options::parts() {
        let (name, default) = (part.name(), part.default_value());
        text += &format!("\n{name}: {} [default: {default}]\n", part.description());
        for (setting, value) in settings(part).zip(part.values()) {
            text += &line([&setting, value.description(), value.source()]);
        }
    }
    output::print(text + USAGE)?;
    Ok(ExitCode::SUCCESS)
}

fn settings(part: &Part) -> impl Iterator<Item = String> + Clone {
    part.values().iter().map(|value| format!("{}={}", part.name(), value.name()))
}

/// Every allocator that has a name, and every setting that is not a default.
pub fn every_choice() -> Result<Vec<Selection>> {
    let mut names: Vec<String> = UPSTREAM.iter().map(|row| row[0].into()).collect();
    names.extend(Options::presets().map(|preset| preset.name().into()));
    for part in Options::parts().iter().filter(|part| !UNMEASURED.contains(&part.name())) {
        let default = format!("{}={}", part.name(), part.default_value());
        let prefix = companion(part).unwrap_or_default();
        names.extend(settings(part).filter(|one| *one != default).map(|one| prefix.clone() + &one));
    }
    names.iter().map(|name| name.parse()).collect()
}

/// What to put before a part's settings to make them valid: nothing, or one of another part.
fn companion(part: &Part) -> Option<String> {
    let others = Options::parts().iter().flat_map(settings).map(|setting| setting + ",");
    [String::new()].into_iter().chain(others).find(|prefix| {
        settings(part).all(|setting| format!("{prefix}{setting}").parse::<Choice>().is_ok())
    })
}
