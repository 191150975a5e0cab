//! Assembles WebAssembly text. Its errors name lines, where Wasmtime's would name byte offsets.

use super::Text;
use anyhow::{Result, anyhow};
use wasmparser::{Parser, Payload, Validator, WasmFeatures};
use wast::Wat;
use wast::component::{
    Component, ComponentField, ComponentKind, CoreModuleKind, NestedComponentKind,
};
use wast::core::{FuncKind, Module, ModuleField, ModuleKind};
use wast::parser::ParseBuffer;

/// Whether the first thing after the comments is a parenthesis.
pub fn is_likely(text: &Text) -> bool {
    text.first_line_without(';').starts_with('(')
}

pub fn assemble(text: &Text) -> Result<Vec<u8>> {
    let bytes = wat::Parser::new().parse_str(Some(text.path()), text.content());
    let bytes = bytes.map_err(|error| anyhow!(Text::explain(&error.to_string())))?;
    // An error outside the functions is left for Wasmtime to report.
    if let Err(error) = Validator::new_with_features(WasmFeatures::all()).validate_all(&bytes)
        && let Some((function, instruction)) = instruction_at(&bytes, error.offset())
        && let Some(line) = line_of(text.content(), function, instruction)
    {
        return Err(text.error_at(line, error.message()));
    }
    Ok(bytes)
}

/// The index of the function body that holds `offset`, and of the instruction in it.
fn instruction_at(module: &[u8], offset: usize) -> Option<(usize, usize)> {
    let bodies = Parser::new(0).parse_all(module).filter_map(|payload| match payload {
        Ok(Payload::CodeSectionEntry(body)) => Some(body),
        _ => None,
    });
    let (function, body) = bodies.enumerate().find(|(_, body)| body.range().contains(&offset))?;
    let operators = body.get_operators_reader().ok()?.into_iter_with_offsets();
    Some((function, operators.map_while(Result::ok).take_while(|found| found.1 < offset).count()))
}

/// A function's final `end` is not in the text, so it has the function's own line.
fn line_of(source: &str, function: usize, instruction: usize) -> Option<usize> {
    let mut buffer = ParseBuffer::new(source).ok()?;
    buffer.track_instr_spans(true);
    let fields = match wast::parser::parse(&buffer).ok()? {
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
    let span = expression.instr_spans.as_ref()?.get(instruction).unwrap_or(&start);
    Some(span.linecol_in(source).0 + 1)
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
