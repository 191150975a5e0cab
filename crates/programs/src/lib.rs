//! Random CLIF programs, each as a filetest whose `; run:` lines hold cranelift-interpreter's results.
//!
//! A function keeps a set of *variables* alive from its entry to its return, and assigns to them in
//! loops, branches, switches and around calls. Its results digest them all. No program traps, runs
//! for long or shows the bits of a NaN, so any correct allocation gives the same results.

mod choices;
mod control;
mod function;
mod operations;

pub use choices::Types;

use arbitrary::Unstructured;
use choices::Choices;
use cranelift_codegen::data_value::DataValue;
use cranelift_interpreter::environment::FunctionStore;
use cranelift_interpreter::interpreter::{Interpreter, InterpreterState};
use cranelift_interpreter::step::ControlFlow;
use function::Signature;

const RUNS: usize = 3;

/// A filetest without a `target` line. Any bytes give one, and fewer bytes a simpler one.
pub fn filetest(source: &mut Unstructured<'_>, types: Types) -> String {
    let level = Choices(source).pick(&["none", "speed"]);
    header(level) + &program(source, types, "")
}

/// The lines that programs need above them, for Cranelift's `opt_level`.
pub fn header(level: &str) -> String {
    format!(
        "test run\nset opt_level={level}\nset enable_llvm_abi_extensions\n\
         set enable_multi_ret_implicit_sret\n"
    )
}

/// The functions and run lines of one program. Their names end in `suffix`, so that several programs
/// can share a file, and with it the cost of starting an emulator.
pub fn program(source: &mut Unstructured<'_>, types: Types, suffix: &str) -> String {
    let (mut choices, mut text) = (Choices(source), String::new());
    let arguments: Vec<_> = (0..RUNS).map(|_| [choices.bits(), choices.bits()]).collect();
    let mut callees = Vec::new();
    for index in 0..choices.number(0..=3) {
        let signature = Signature::random(format!("%f{index}{suffix}"), types, &mut choices);
        text += &function::generate(&signature, &callees, types, &mut choices);
        callees.push(signature);
    }
    let main = format!("%main{suffix}");
    text += &function::generate(&Signature::main(&main), &callees, types, &mut choices);
    for (result, [x, y]) in interpret(&text, &main, &arguments).iter().zip(&arguments) {
        text += &format!("; run: {main}({x}, {y}) == {result}\n");
    }
    text
}

fn interpret(text: &str, main: &str, arguments: &[[i64; 2]]) -> Vec<DataValue> {
    let functions = cranelift_reader::parse_functions(text)
        .unwrap_or_else(|error| panic!("the generator wrote bad CLIF: {error}\n{text}"));
    let mut store = FunctionStore::default();
    functions.iter().for_each(|function| store.add(function.name.to_string(), function));
    let run = |arguments: &[i64; 2]| {
        let state = InterpreterState::default().with_function_store(store.clone());
        match Interpreter::new(state).call_by_name(main, &arguments.map(DataValue::I64)) {
            Ok(ControlFlow::Return(results)) => results[0].clone(),
            other => panic!("the interpreter ended with {other:?}\n{text}"),
        }
    };
    arguments.iter().map(run).collect()
}
