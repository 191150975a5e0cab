use crate::pipeline::testing::{COUNTDOWN, Trial};

#[test]
fn a_web_holds_a_loop_variable_and_has_a_hint_for_its_first_value() {
    let trial = Trial::of(COUNTDOWN);
    let (webs, segments) = (&trial.pipeline.webs, &trial.pipeline.residence.segments);
    let values = |web| webs.segments(web).map(|id| segments[id].value);
    let web = webs.all().find(|&web| segments[web].value == trial.value("i")).unwrap();
    assert!(values(web).eq([trial.value("i"), trial.value("j")]));
    assert_eq!(webs.hints(web).count(), 1);
}

#[test]
fn a_web_in_one_block_is_local_unless_it_has_a_hint() {
    let trial = Trial::of("block b: \n a:int = op \n b:int in r1 = op \n return a, b");
    let (webs, segments) = (&trial.pipeline.webs, &trial.pipeline.residence.segments);
    assert!(webs.local.iter().map(|local| segments[local.0].value).eq([trial.value("a")]));
    assert!(webs.ranked.iter().map(|web| segments[web.leader].value).eq([trial.value("b")]));
}
