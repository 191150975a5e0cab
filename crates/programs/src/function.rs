//! One function: its signature, its variables, and how it begins and ends.

use crate::choices::{Choices, Types};
use cranelift_codegen::ir::Type;
use cranelift_codegen::ir::types::*;
use std::fmt::{self, Display};

/// The bytes of the stack slot that loads and stores go to.
pub(crate) const MEMORY: usize = 32;

/// Each type as often as it should be picked.
const NARROW: [Type; 12] = [I8, I8, I8, I8, I8, I8, I8, I8, I8, I16, I16, I64];
const ALL: [Type; 16] =
    [I64, I8, I8, I16, I32, I32, I64, I128, F32, F64, I8X16, I16X8, I32X4, I64X2, F32X4, F64X2];

const SCALAR: [Type; 9] = [I64, I8, I16, I32, I32, I64, F32, F32, F64];
const PORTABLE: [Type; 11] = [I64, I8, I16, I32, I64, F32, F64, I8X16, I16X8, I32X4, I64X2];

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Value {
    number: usize,
    pub kind: Type,
}

impl Display for Value {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "v{}", self.number)
    }
}

pub(crate) struct Signature {
    name: String,
    pub parameters: Vec<Type>,
    pub results: Vec<Type>,
    convention: &'static str,
}

impl Signature {
    pub fn main(name: &str) -> Self {
        Self { name: name.into(), parameters: vec![I64, I64], results: vec![I64], convention: "" }
    }

    pub fn random(name: String, types: Types, choices: &mut Choices) -> Self {
        // A wide one has more parameters and results than any target has registers for.
        let is_wide = types != Types::Narrow && choices.one_in(2);
        let mut kinds = |most| {
            // Each register file overflows by itself only if its types crowd out the others.
            let favourite = (is_wide && choices.one_in(2)).then(|| pick_type(types, choices));
            let count = choices.number(1..=most);
            let kind = |_| {
                favourite.filter(|_| choices.one_in(2)).unwrap_or_else(|| pick_type(types, choices))
            };
            (0..count).map(kind).collect()
        };
        let (parameters, results) =
            if is_wide { (kinds(40), kinds(24)) } else { (kinds(12), kinds(4)) };
        Self { name, parameters, results, convention: choices.pick(&["", " tail", " fast"]) }
    }
}

impl Display for Signature {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, parameters, results, convention } = self;
        write!(formatter, "{name}({}) -> {}{convention}", list(parameters), list(results))
    }
}

/// A function under way.
pub(crate) struct Writer<'a, 'b, 'c> {
    pub choices: &'a mut Choices<'b, 'c>,
    pub callees: &'a [Signature],
    pub types: Types,
    /// The present value of each variable.
    pub variables: Vec<Value>,
    /// How many more statements and calls it may have.
    pub statements: usize,
    pub calls: usize,
    text: String,
    values: usize,
    blocks: usize,
}

pub(crate) fn generate(
    signature: &Signature,
    callees: &[Signature],
    types: Types,
    choices: &mut Choices,
) -> String {
    let is_main = signature.name.starts_with("%main");
    let statements = choices.number(0..=if is_main { 60 } else { 12 });
    let (calls, variables, text) = (choices.number(0..=2), Vec::new(), String::new());
    let mut writer = Writer {
        choices,
        callees,
        types,
        variables,
        statements,
        calls,
        text,
        values: 0,
        blocks: 0,
    };
    writer.text += &format!("\nfunction {signature} {{\n    ss0 = explicit_slot {MEMORY}\n");
    for (index, callee) in callees.iter().enumerate() {
        writer.line(format_args!("fn{index} = colocated {callee}"));
    }
    let entry = writer.new_block();
    let parameters = writer.begin(entry, &signature.parameters, false);
    writer.initialise(&parameters);
    // `main` calls each function at least once, so that none is compiled in vain.
    let mut uncalled = if is_main && types != Types::Narrow { callees.len() } else { 0 };
    while writer.statements + uncalled > 0 {
        if uncalled > 0 && (writer.statements == 0 || writer.choices.one_in(12)) {
            uncalled -= 1;
            writer.call(uncalled);
            continue;
        }
        writer.statement(if is_main { 2 } else { 1 });
    }
    writer.finish(&signature.results);
    writer.text + "}\n"
}

impl Writer<'_, '_, '_> {
    fn initialise(&mut self, parameters: &[Value]) {
        let types = self.types;
        let mut seed = self.digest(parameters);
        for offset in (0..MEMORY).step_by(8) {
            let other = self.constant(I64);
            seed = self.mix(seed, other);
            self.store(seed, offset);
        }
        let count = self.choices.number(if types == Types::Narrow { 12..=20 } else { 2..=44 });
        for index in 0..count {
            // The first takes the digest of a call's results, so it has to be a whole word.
            let kind = if index == 0 { I64 } else { pick_type(types, self.choices) };
            let value = self.load(kind);
            self.variables.push(value);
        }
    }

    fn finish(&mut self, results: &[Type]) {
        let mut values = std::mem::take(&mut self.variables);
        let mut digest = self.digest(&values);
        values.clear();
        for offset in (0..MEMORY).step_by(8) {
            let word = self.load_at(I64, offset);
            digest = self.mix(digest, word);
        }
        for &kind in results {
            values.push(self.convert(digest, kind));
            let shift = self.define(I8, "iconst.i8 23");
            digest = self.define(I64, format_args!("rotl {digest}, {shift}"));
        }
        self.line(format_args!("return {}", list(&values)));
    }

    /// A word that depends on all of `values`, and on their order.
    pub fn digest(&mut self, values: &[Value]) -> Value {
        let first = self.word(values[0]);
        values[1..].iter().fold(first, |digest, &value| {
            let word = self.word(value);
            self.mix(digest, word)
        })
    }

    /// riscv64 takes an `f32` for a NaN unless the rest of its register is all ones. Only a float
    /// instruction shows that, and a cast to an integer does not.
    fn word(&mut self, value: Value) -> Value {
        let value = if value.kind == F32 { self.without_nans(value) } else { value };
        self.convert(value, I64)
    }

    pub fn mix(&mut self, digest: Value, word: Value) -> Value {
        let factor = self.define(I64, "iconst.i64 0x01000193");
        let product = self.define(I64, format_args!("imul {digest}, {factor}"));
        self.define(I64, format_args!("bxor {product}, {word}"))
    }

    pub fn line(&mut self, text: impl Display) {
        self.text += &format!("    {text}\n");
    }

    pub fn new_values(&mut self, kinds: &[Type]) -> Vec<Value> {
        self.values += kinds.len();
        kinds
            .iter()
            .zip(self.values - kinds.len()..)
            .map(|(&kind, number)| Value { number, kind })
            .collect()
    }

    pub fn define(&mut self, kind: Type, expression: impl Display) -> Value {
        let value = self.new_values(&[kind])[0];
        self.line(format_args!("{value} = {expression}"));
        value
    }

    pub fn new_block(&mut self) -> usize {
        self.blocks += 1;
        self.blocks - 1
    }

    /// Starts a block, and returns its parameters.
    pub fn begin(&mut self, block: usize, kinds: &[Type], is_cold: bool) -> Vec<Value> {
        let parameters = self.new_values(kinds);
        let declared: Vec<_> =
            parameters.iter().map(|value| format!("{value}: {}", value.kind)).collect();
        self.text +=
            &format!("block{block}({}){}:\n", list(&declared), if is_cold { " cold" } else { "" });
        parameters
    }
}

fn pick_type(types: Types, choices: &mut Choices) -> Type {
    choices.pick(match types {
        Types::Narrow => &NARROW[..],
        Types::All => &ALL,
        Types::Scalar => &SCALAR,
        Types::Portable => &PORTABLE,
    })
}

pub(crate) fn list(items: &[impl Display]) -> String {
    items.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
}
