//! Wasmtime's options that change the code that it compiles, named as its own command names them.

use anyhow::{Context, Result, bail};
use wasmtime::{Config, Engine, WasmFeatures};

/// `-W` and `-D`.
#[derive(clap::Args, Clone, Debug, Default)]
pub struct WasmtimeOptions {
    /// As in Wasmtime: fuel[=N], epoch-interruption, or a proposal such as wide-arithmetic; may be
    /// repeated
    #[arg(short = 'W', long, value_name = "KEY[=VAL]", value_delimiter = ',')]
    #[arg(value_parser = parse_wasm, long_help = format!("As in Wasmtime; may be repeated: {}", keys()))]
    wasm: Vec<Switch>,

    /// As in Wasmtime: debug-info[=y|n]
    #[arg(short = 'D', long, value_name = "KEY[=VAL]", value_delimiter = ',')]
    #[arg(value_parser = parse_debug)]
    debug: Vec<Switch>,
}

#[derive(Clone, Copy, Debug)]
enum Switch {
    Fuel(u64),
    AllProposals(bool),
    Proposal(WasmFeatures, bool),
    Setting(Setter, bool),
    DebugInfo(bool),
}

type Setter = fn(&mut Config, bool) -> &mut Config;

const SETTINGS: [(&str, Setter); 7] = [
    ("epoch-interruption", Config::epoch_interruption),
    ("branch-hinting", Config::wasm_branch_hinting),
    ("nan-canonicalization", Config::cranelift_nan_canonicalization),
    ("relaxed-simd-deterministic", Config::relaxed_simd_deterministic),
    ("shared-memory", Config::shared_memory),
    ("gc-support", Config::gc_support),
    ("concurrency-support", Config::concurrency_support),
];

/// The proposals that `all-proposals` stands for.
const COMMON_PROPOSALS: &[(&str, WasmFeatures)] = &[
    ("bulk-memory", WasmFeatures::BULK_MEMORY),
    ("custom-page-sizes", WasmFeatures::CUSTOM_PAGE_SIZES),
    ("exceptions", WasmFeatures::EXCEPTIONS),
    ("extended-const", WasmFeatures::EXTENDED_CONST),
    ("function-references", WasmFeatures::FUNCTION_REFERENCES),
    ("gc", WasmFeatures::GC),
    ("memory64", WasmFeatures::MEMORY64),
    ("multi-memory", WasmFeatures::MULTI_MEMORY),
    ("multi-value", WasmFeatures::MULTI_VALUE),
    ("reference-types", WasmFeatures::REFERENCE_TYPES),
    ("relaxed-simd", WasmFeatures::RELAXED_SIMD),
    ("simd", WasmFeatures::SIMD),
    ("stack-switching", WasmFeatures::STACK_SWITCHING),
    ("tail-call", WasmFeatures::TAIL_CALL),
    ("threads", WasmFeatures::THREADS),
    ("wide-arithmetic", WasmFeatures::WIDE_ARITHMETIC),
    ("component-model", WasmFeatures::COMPONENT_MODEL),
    ("component-model-fixed-length-lists", WasmFeatures::CM_FIXED_LENGTH_LISTS),
    ("component-model-implements", WasmFeatures::CM_IMPLEMENTS),
    ("component-model-map", WasmFeatures::CM_MAP),
    ("component-model-memory64", WasmFeatures::CM64),
    ("component-model-async", WasmFeatures::CM_ASYNC),
    ("component-model-async-stackful", WasmFeatures::CM_ASYNC_STACKFUL),
    ("component-model-error-context", WasmFeatures::CM_ERROR_CONTEXT),
    ("component-model-more-async-builtins", WasmFeatures::CM_MORE_ASYNC_BUILTINS),
    ("component-model-threading", WasmFeatures::CM_THREADING),
];

const OTHER_PROPOSALS: &[(&str, WasmFeatures)] = &[
    ("component-model-gc", WasmFeatures::CM_GC),
    ("shared-everything-threads", WasmFeatures::SHARED_EVERYTHING_THREADS),
];

impl WasmtimeOptions {
    /// Whether neither option was given.
    pub fn is_empty(&self) -> bool {
        self.wasm.is_empty() && self.debug.is_empty()
    }

    /// These options, as if `keys` had been given before them. Keys that `-W` lacks are ignored.
    #[must_use]
    pub fn after(&self, keys: &[String]) -> Self {
        let earlier = keys.iter().filter_map(|key| parse_wasm(key).ok());
        Self { wasm: earlier.chain(self.wasm.iter().copied()).collect(), debug: self.debug.clone() }
    }

    /// Changes `config`, whose target is set. Of two values for one key the later holds, and a
    /// proposal's own key holds against `all-proposals`.
    pub fn apply(&self, config: &mut Config) {
        let mut switches: Vec<_> = self.wasm.iter().chain(&self.debug).copied().collect();
        switches.sort_by_key(|switch| !matches!(switch, Switch::AllProposals(_)));
        for switch in switches {
            match switch {
                Switch::Fuel(_) => config.consume_fuel(true),
                Switch::AllProposals(on) => switch_all(config, on),
                Switch::Proposal(feature, on) => config.wasm_features(feature, on),
                Switch::Setting(set, on) => set(config, on),
                Switch::DebugInfo(on) => config.debug_info(on),
            };
        }
    }

    /// What a run starts with, if the code consumes fuel.
    pub fn fuel(&self) -> Option<u64> {
        self.wasm.iter().rev().find_map(|switch| match switch {
            Switch::Fuel(fuel) => Some(*fuel),
            _ => None,
        })
    }

    /// Whether values have debug labels.
    pub fn has_debug_info(&self) -> bool {
        matches!(self.debug.last(), Some(Switch::DebugInfo(true)))
    }
}

/// Leaves off what Wasmtime refuses for the target, such as threads on Pulley.
fn switch_all(config: &mut Config, on: bool) -> &mut Config {
    for &(_, feature) in COMMON_PROPOSALS {
        if !on || Engine::new(config.clone().wasm_features(feature, true)).is_ok() {
            config.wasm_features(feature, on);
        }
    }
    config
}

fn parse_wasm(text: &str) -> Result<Switch> {
    let (key, value) = split(text);
    let mut proposals = COMMON_PROPOSALS.iter().chain(OTHER_PROPOSALS);
    if let Some(&(_, feature)) = proposals.find(|proposal| proposal.0 == key) {
        return Ok(Switch::Proposal(feature, is_on(value)?));
    }
    if let Some(&(_, set)) = SETTINGS.iter().find(|setting| setting.0 == key) {
        return Ok(Switch::Setting(set, is_on(value)?));
    }
    Ok(match (key, value) {
        ("fuel", None) => Switch::Fuel(u64::MAX),
        ("fuel", Some(value)) => Switch::Fuel(value.parse().ok().context("expected a number")?),
        ("all-proposals", value) => Switch::AllProposals(is_on(value)?),
        _ => bail!("the keys are {}", keys()),
    })
}

fn keys() -> String {
    let proposals = COMMON_PROPOSALS.iter().chain(OTHER_PROPOSALS).map(|proposal| proposal.0);
    let keys: Vec<_> = SETTINGS.iter().map(|setting| setting.0).chain(proposals).collect();
    format!("fuel[=N], and with [=y|n]: all-proposals, {}", keys.join(", "))
}

fn parse_debug(text: &str) -> Result<Switch> {
    match split(text) {
        ("debug-info", value) => Ok(Switch::DebugInfo(is_on(value)?)),
        _ => bail!("the only key is debug-info"),
    }
}

fn split(text: &str) -> (&str, Option<&str>) {
    text.split_once('=').map_or((text, None), |(key, value)| (key, Some(value)))
}

fn is_on(value: Option<&str>) -> Result<bool> {
    match value {
        None | Some("y" | "yes" | "true") => Ok(true),
        Some("n" | "no" | "false") => Ok(false),
        Some(_) => bail!("expected y or n"),
    }
}
