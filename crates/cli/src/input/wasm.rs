//! WebAssembly in its binary form.

use std::ops::Range;
use std::path::PathBuf;
use wasmparser::{Encoding, Parser, Payload};

/// A WebAssembly module or component, or those of a `.wast` script. None is validated yet.
#[derive(Clone)]
pub struct WasmFile {
    /// Where it was read from.
    pub path: PathBuf,
    /// The binary form of each module or component, one after another.
    pub bytes: Vec<u8>,
    modules: Vec<WasmModule>,
    /// The proposals that a script asks for, as `-W` names them.
    pub(crate) proposals: Vec<String>,
}

/// One module or component of a [`WasmFile`].
#[derive(Clone)]
pub struct WasmModule {
    /// Its part of the file's bytes.
    pub range: Range<usize>,
    /// The file, and in a script of several modules its line.
    pub place: String,
    /// How many core modules come before it in the file.
    pub first_index: usize,
}

impl WasmFile {
    /// A file of these binaries, each with its place.
    pub(super) fn new(path: PathBuf, binaries: Vec<(Vec<u8>, String)>) -> Self {
        let mut file = Self { path, bytes: Vec::new(), modules: Vec::new(), proposals: Vec::new() };
        let mut first_index = 0;
        for (bytes, place) in binaries {
            let range = file.bytes.len()..file.bytes.len() + bytes.len();
            file.modules.push(WasmModule { range, place, first_index });
            let is_module = |payload: &Payload<'_>| {
                matches!(payload, Payload::Version { encoding: Encoding::Module, .. })
            };
            first_index += payloads(&bytes).filter(is_module).count();
            file.bytes.extend(bytes);
        }
        file
    }

    /// At least one. Only a script has more.
    pub fn modules(&self) -> &[WasmModule] {
        &self.modules
    }

    /// Whether it starts with a component.
    pub fn is_component(&self) -> bool {
        Parser::is_component(&self.bytes)
    }

    /// The function bodies in all its modules.
    pub fn function_count(&self) -> usize {
        let all = self.modules.iter().flat_map(|own| payloads(&self.bytes[own.range.clone()]));
        all.filter(|payload| matches!(payload, Payload::CodeSectionEntry(_))).count()
    }

    /// The largest product of a function's locals and its branches. Cranelift's translation to SSA
    /// form can take time and memory by that product.
    pub fn most_locals_times_branches(&self) -> u64 {
        let all = self.modules.iter().flat_map(|own| payloads(&self.bytes[own.range.clone()]));
        let product = |payload| {
            let Payload::CodeSectionEntry(body) = payload else { return None };
            let locals = body.get_locals_reader().ok()?.into_iter().map_while(Result::ok);
            let locals: u64 = locals.map(|(count, _)| u64::from(count)).sum();
            let operators = body.get_operators_reader().ok()?.into_iter().map_while(Result::ok);
            let branches = operators.filter(|operator| {
                use wasmparser::Operator::{Block, BrIf, If, Loop};
                matches!(operator, Block { .. } | BrIf { .. } | If { .. } | Loop { .. })
            });
            Some(locals.saturating_mul(branches.count() as u64))
        };
        all.filter_map(product).max().unwrap_or(0)
    }

    /// The same, except that nothing has a name.
    #[must_use]
    pub fn without_names(&self) -> Self {
        let mut file = self.clone();
        for WasmModule { range, .. } in &self.modules {
            for payload in payloads(&self.bytes[range.clone()]) {
                if let Payload::CustomSection(section) = payload
                    && section.name() == "name"
                {
                    // The section's own name ends here. Under any other, it is ignored.
                    file.bytes[range.start + section.data_offset() - 1] = b'_';
                }
            }
        }
        file
    }
}

impl WasmModule {
    /// Numbers the module in one of Wasmtime's symbols, such as `wasm[0]::function[3]`, among all
    /// of the file. Wasmtime starts from 0 for each that it compiles.
    pub fn symbol(&self, name: &str) -> String {
        renumber(name, |index| index + self.first_index)
    }

    /// The reverse of [`symbol`](Self::symbol).
    pub fn own_symbol(&self, name: &str) -> String {
        renumber(name, |index| index - self.first_index)
    }
}

fn renumber(name: &str, change: impl Fn(usize) -> usize) -> String {
    let renumbered = || {
        let (index, rest) = name.strip_prefix("wasm[")?.split_once(']')?;
        Some(format!("wasm[{}]{rest}", change(index.parse().ok()?)))
    };
    renumbered().unwrap_or_else(|| name.into())
}

/// The parts of a binary, up to any error. That is left for Wasmtime to report.
pub(super) fn payloads(bytes: &[u8]) -> impl Iterator<Item = Payload<'_>> {
    Parser::new(0).parse_all(bytes).map_while(Result::ok)
}
