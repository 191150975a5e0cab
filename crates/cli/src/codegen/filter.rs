//! Picks functions by name.

use anyhow::{Result, bail};
use std::path::Path;

/// `--function`.
#[derive(clap::Args, Clone, Debug, Default)]
pub struct FunctionFilter {
    /// Only this function: its name, or its index in a WebAssembly module; may be repeated
    #[arg(long = "function", value_name = "NAME")]
    patterns: Vec<String>,
}

impl FunctionFilter {
    /// Passes the functions with these names.
    pub fn named(patterns: Vec<String>) -> Self {
        Self { patterns }
    }

    /// Whether every function passes.
    pub fn is_empty(&self) -> bool {
        self.patterns.is_empty()
    }

    /// The wanted ones among the `functions` of the file at `path`. A name that is not there is an
    /// error.
    pub fn select<T>(
        &self,
        path: &Path,
        functions: impl IntoIterator<Item = T>,
        name: impl Fn(&T) -> &str,
    ) -> Result<Vec<T>> {
        const SHOWN: usize = 8;
        let mut functions: Vec<_> = functions.into_iter().collect();
        for pattern in &self.patterns {
            if !functions.iter().any(|function| is_named(name(function), pattern)) {
                let mut names: Vec<_> = functions.iter().take(SHOWN).map(&name).collect();
                names.extend((functions.len() > SHOWN).then_some("..."));
                bail!("{}: no function `{pattern}` among {}", path.display(), names.join(", "));
            }
        }
        if !self.is_empty() {
            functions.retain(|f| self.patterns.iter().any(|pattern| is_named(name(f), pattern)));
        }
        Ok(functions)
    }
}

/// The index in a name such as `wasm[0]::function[12]::main`, and what follows it. A trampoline's
/// name gives `None`. In a component, the first number tells the modules apart.
pub(super) fn split_wasm_function(name: &str) -> Option<(&str, &str)> {
    let (_module, rest) = name.strip_prefix("wasm[")?.split_once(']')?;
    rest.strip_prefix("::function[")?.split_once(']')
}

/// Whether `pattern` names the function `name`: by all of it, by a CLIF name without its `%`, or by
/// a WebAssembly function's index or own name.
fn is_named(name: &str, pattern: &str) -> bool {
    if let Some((index, own_name)) = split_wasm_function(name) {
        let qualified = name.strip_suffix(own_name).unwrap_or(name);
        return [name, qualified, index, own_name.trim_start_matches("::")].contains(&pattern)
            && !pattern.is_empty();
    }
    let (name, pattern) = (name.trim_start_matches('%'), pattern.trim_start_matches('%'));
    name == pattern || name.split_once('#').is_some_and(|(shared, _)| shared == pattern)
}
