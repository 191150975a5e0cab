use crate::pipeline::testing::{COUNTDOWN, RARE_CALL, Trial};

#[test]
fn a_value_used_after_a_loop_is_live_in_it_and_least_urgent() {
    let trial = Trial::of(COUNTDOWN);
    let (problem, analysis) = (&trial.pipeline.problem, &trial.pipeline.analysis);
    let [header, done] = ["loop", "done"].map(|name| trial.block(name).unwrap());
    let [n, step] = ["n", "step"].map(|name| trial.value(name));
    assert!(analysis.liveness.enters(problem, header, n));
    assert!(!analysis.liveness.enters(problem, done, step));
    let urgency =
        |value| analysis.next_uses.row(header)[analysis.liveness.columns.of(value).index()];
    assert_eq!(urgency(step), 1.0);
    assert!(urgency(n) < 1e-4);
}

#[test]
fn values_that_are_live_together_are_not_congruent() {
    let trial = Trial::of(COUNTDOWN);
    let [n, i, j] = ["n", "i", "j"].map(|name| trial.value(name));
    assert!(trial.pipeline.analysis.congruence.are_congruent(i, j));
    assert!(!trial.pipeline.analysis.congruence.are_congruent(n, i));
}

#[test]
fn a_loop_runs_eight_times_and_a_call_is_avoided() {
    let frequency = |blocks, name| {
        let trial = Trial::of(blocks);
        (100.0 * trial.pipeline.analysis.flow.frequency(trial.block(name).unwrap())) as u32
    };
    assert_eq!(frequency(COUNTDOWN, "loop"), 800);
    assert_eq!(frequency(RARE_CALL, "rare"), 9);
}

#[test]
fn without_pressure_there_is_no_table_of_next_uses() {
    let trial = Trial::of(&RARE_CALL.replace("call clobbers r0..r3", "op"));
    assert!(trial.pipeline.analysis.next_uses.row(trial.block("join").unwrap()).is_empty());
}
