use crate::pipeline::testing::{COUNTDOWN, Trial};

#[test]
fn an_empty_block_becomes_part_of_its_edge() {
    let trial = Trial::of(COUNTDOWN);
    let (problem, header) = (&trial.pipeline.problem, trial.block("loop").unwrap());
    assert_eq!(trial.block("again"), None);
    let backward = *problem.predecessors(header).last().unwrap();
    assert_eq!(problem.edges[backward].from, header);
    assert!(problem.moves_cost_a_jump(backward));
    assert!(problem.bindings(backward).eq([(trial.value("i"), trial.value("j"))]));
}

#[test]
fn first_uses_name_what_a_block_takes_from_outside() {
    let trial = Trial::of(COUNTDOWN);
    let problem = &trial.pipeline.problem;
    let first_uses = &problem.first_uses[problem.blocks[trial.block("loop").unwrap()].first_uses];
    assert!(first_uses.iter().map(|first| first.value).eq([trial.value("i"), trial.value("step")]));
}
