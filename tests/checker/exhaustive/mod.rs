//! On every small function and allocation, the verifier accepts exactly what runs right.

mod execute;
mod families;
mod function;

use families::{Choices, Size};
use function::Tiny;
use tessera_regalloc::Verifier;

/// Compares the two verdicts on all that `family` can make.
fn compare(name: &str, family: impl Fn(&mut Choices) -> Option<Tiny>) {
    let (mut verifier, mut choices, env) =
        (Verifier::default(), Choices::default(), function::env());
    let mut counts = [0u64; 2];
    loop {
        if let Some(tiny) = family(&mut choices) {
            let (function, output) = tiny.lower();
            let verdict = verifier.verify(&function, &env, &output);
            assert_eq!(verdict.is_ok(), execute::runs_right(&tiny), "{verdict:?} on {tiny:#?}");
            counts[usize::from(verdict.is_ok())] += 1;
        }
        if !choices.advance() {
            break;
        }
    }
    let [wrong, right] = counts;
    println!("{name}: {} allocations, {right} of them right", right + wrong);
    assert!(right > 0 && wrong > 0);
}

fn instructions(operands: usize) {
    compare(&format!("{operands} operands"), |choices| families::instruction(choices, operands));
}

fn graphs([blocks, parameters, statements, places]: [usize; 4]) {
    let size = Size { blocks, parameters, statements, places };
    compare(&format!("{size:?}"), |choices| families::graph(choices, size));
}

#[test]
fn every_instruction_of_two_operands() {
    instructions(2);
}

#[test]
fn every_graph_of_two_blocks() {
    graphs([2, 1, 2, 3]);
}

#[test]
#[ignore = "takes minutes"]
fn every_instruction_of_three_operands() {
    instructions(3);
}

#[test]
#[ignore = "takes minutes"]
fn every_larger_graph() {
    [[2, 1, 3, 2], [3, 0, 2, 2], [3, 1, 1, 2]].into_iter().for_each(graphs);
}
