//! Wasmtime's options that change the code that it compiles, named as its own command names them.

use anyhow::{Context, Result, bail};
use wasmtime::Config;

/// `-W` and `-D`.
#[derive(clap::Args, Clone, Debug, Default)]
pub struct WasmtimeOptions {
    /// As in Wasmtime: fuel[=N], or epoch-interruption, gc, exceptions or function-references,
    /// each [=y|n]; may be repeated
    #[arg(short = 'W', long, value_name = "KEY[=VAL]", value_delimiter = ',')]
    #[arg(value_parser = parse_wasm)]
    wasm: Vec<Switch>,

    /// As in Wasmtime: debug-info[=y|n]
    #[arg(short = 'D', long, value_name = "KEY[=VAL]", value_delimiter = ',')]
    #[arg(value_parser = parse_debug)]
    debug: Vec<Switch>,
}

#[derive(Clone, Copy, Debug)]
enum Switch {
    Fuel(u64),
    EpochInterruption(bool),
    Gc(bool),
    Exceptions(bool),
    FunctionReferences(bool),
    DebugInfo(bool),
}

impl WasmtimeOptions {
    /// Whether neither option was given.
    pub fn is_empty(&self) -> bool {
        self.wasm.is_empty() && self.debug.is_empty()
    }

    /// Changes `config`. Of two values for one key, the later holds.
    pub fn apply(&self, config: &mut Config) {
        for &switch in self.wasm.iter().chain(&self.debug) {
            match switch {
                Switch::Fuel(_) => config.consume_fuel(true),
                Switch::EpochInterruption(on) => config.epoch_interruption(on),
                Switch::Gc(on) => config.wasm_gc(on),
                Switch::Exceptions(on) => config.wasm_exceptions(on),
                Switch::FunctionReferences(on) => config.wasm_function_references(on),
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

fn parse_wasm(text: &str) -> Result<Switch> {
    Ok(match split(text) {
        ("fuel", None) => Switch::Fuel(u64::MAX),
        ("fuel", Some(value)) => Switch::Fuel(value.parse().ok().context("expected a number")?),
        ("epoch-interruption", value) => Switch::EpochInterruption(is_on(value)?),
        ("gc", value) => Switch::Gc(is_on(value)?),
        ("exceptions", value) => Switch::Exceptions(is_on(value)?),
        ("function-references", value) => Switch::FunctionReferences(is_on(value)?),
        _ => bail!("the keys are fuel, epoch-interruption, gc, exceptions and function-references"),
    })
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
