//! Assembles WebAssembly text: a module, a component, or those of a `.wast` script. Its errors name
//! lines, where Wasmtime's would name byte offsets.

use super::wasm::payloads;
use super::{Text, WasmFile, has_extension};
use anyhow::{Error, Result, anyhow, ensure};
use wasmparser::{Payload, Validator, WasmFeatures};
use wast::component::{
    Component, ComponentField, ComponentKind, CoreModuleKind, NestedComponentKind,
};
use wast::core::{FuncKind, Module, ModuleField, ModuleKind};
use wast::parser::ParseBuffer;
use wast::token::Span;
use wast::{QuoteWat, Wast, WastDirective, WastExecute, Wat};

/// Whether the file's name says so, or the first thing after the comments is a parenthesis.
pub fn is_likely(text: &Text) -> bool {
    ["wat", "wast"].iter().any(|extension| has_extension(text.path(), extension))
        || text.first_line_without(';').starts_with('(')
}

pub fn assemble(text: &Text) -> Result<WasmFile> {
    let place = text.path().display();
    let mut buffer = ParseBuffer::new(text.content()).map_err(|error| locate(text, error))?;
    buffer.track_instr_spans(true);
    let script: Wast<'_> = wast::parser::parse(&buffer).map_err(|error| locate(text, error))?;
    let modules: Vec<_> = script.directives.into_iter().flat_map(valid_modules).collect();
    ensure!(!modules.is_empty(), "{place}: the script has no module that is meant to be valid");
    let is_alone = modules.len() == 1;
    let binary = |module: QuoteWat<'_>| {
        let line = (!is_alone).then(|| format!(":{}", line_at(text, module.span())));
        Ok((encode(text, module)?, format!("{place}{}", line.unwrap_or_default())))
    };
    let binaries = modules.into_iter().map(binary).collect::<Result<_>>()?;
    let mut file = WasmFile::new(text.path().into(), binaries);
    file.proposals = proposals(text);
    Ok(file)
}

/// The modules and components in a directive, except those that it expects to be refused.
fn valid_modules(directive: WastDirective<'_>) -> Vec<QuoteWat<'_>> {
    match directive {
        WastDirective::Module(module) | WastDirective::ModuleDefinition(module) => vec![module],
        WastDirective::AssertUnlinkable { module, .. }
        | WastDirective::AssertTrap { exec: WastExecute::Wat(module), .. }
        | WastDirective::AssertReturn { exec: WastExecute::Wat(module), .. }
        | WastDirective::AssertException { exec: WastExecute::Wat(module), .. }
        | WastDirective::AssertSuspension { exec: WastExecute::Wat(module), .. } => {
            vec![QuoteWat::Wat(module)]
        }
        WastDirective::Thread(thread) => {
            thread.directives.into_iter().flat_map(valid_modules).collect()
        }
        _ => Vec::new(),
    }
}

/// Wasmtime's own scripts start with lines such as `;;! wide_arithmetic = true`.
fn proposals(text: &Text) -> Vec<String> {
    let settings = text.content().lines().map_while(|line| line.strip_prefix(";;!"));
    let pairs = settings.filter_map(|setting| setting.split_once('='));
    let enabled = pairs.filter(|(_, value)| value.trim() == "true");
    enabled.map(|(key, _)| key.trim().replace('_', "-")).collect()
}

fn encode(text: &Text, module: QuoteWat<'_>) -> Result<Vec<u8>> {
    let mut module = match module {
        QuoteWat::Wat(module) => module,
        // An error's offset is into the quoted text, and means nothing in the file.
        mut quoted => {
            let bytes = quoted.encode();
            return bytes.map_err(|e| text.error_at(line_at(text, quoted.span()), e.message()));
        }
    };
    let bytes = module.encode().map_err(|error| locate(text, error))?;
    // An error outside the functions is left for Wasmtime to report.
    if let Err(error) = Validator::new_with_features(WasmFeatures::all()).validate_all(&bytes)
        && let Some((function, instruction)) = instruction_at(&bytes, error.offset())
        && let Some(span) = span_of(module, function, instruction)
    {
        return Err(text.error_at(line_at(text, span), error.message()));
    }
    Ok(bytes)
}

fn locate(text: &Text, mut error: wast::Error) -> Error {
    error.set_path(text.path());
    error.set_text(text.content());
    anyhow!(Text::explain(&error.to_string()))
}

fn line_at(text: &Text, span: Span) -> usize {
    span.linecol_in(text.content()).0 + 1
}

/// The index of the function body that holds `offset`, and of the instruction in it.
fn instruction_at(module: &[u8], offset: usize) -> Option<(usize, usize)> {
    let bodies = payloads(module).filter_map(|payload| match payload {
        Payload::CodeSectionEntry(body) => Some(body),
        _ => None,
    });
    let (function, body) = bodies.enumerate().find(|(_, body)| body.range().contains(&offset))?;
    let operators = body.get_operators_reader().ok()?.into_iter_with_offsets();
    Some((function, operators.map_while(Result::ok).take_while(|found| found.1 < offset).count()))
}

/// A function's final `end` is not in the text, so it has the function's own line.
fn span_of(module: Wat<'_>, function: usize, instruction: usize) -> Option<Span> {
    let fields = match module {
        Wat::Module(Module { kind: ModuleKind::Text(fields), .. }) => fields,
        Wat::Component(Component { kind: ComponentKind::Text(fields), .. }) => core_fields(fields),
        _ => return None,
    };
    let mut bodies = fields.iter().filter_map(|field| match field {
        ModuleField::Func(function) => match &function.kind {
            FuncKind::Inline { expression, .. } => Some((function.span, expression)),
            _ => None,
        },
        _ => None,
    });
    let (start, expression) = bodies.nth(function)?;
    Some(*expression.instr_spans.as_ref()?.get(instruction).unwrap_or(&start))
}

/// The fields of all modules in a component, in the order of its binary form.
fn core_fields(fields: Vec<ComponentField<'_>>) -> Vec<ModuleField<'_>> {
    let of_field = |field| match field {
        ComponentField::CoreModule(module) => match module.kind {
            CoreModuleKind::Inline { fields } => fields,
            CoreModuleKind::Import { .. } => Vec::new(),
        },
        ComponentField::Component(component) => match component.kind {
            NestedComponentKind::Inline(fields) => core_fields(fields),
            NestedComponentKind::Import { .. } => Vec::new(),
        },
        _ => Vec::new(),
    };
    fields.into_iter().flat_map(of_field).collect()
}
