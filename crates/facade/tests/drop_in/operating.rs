//! What an operator sees: the fingerprint, the status, the log and the check at start-up.

use crate::support::{allocate_both, logged, under};
use regalloc2::tessera::{StartupCheck, fingerprint, prove, status};
use std::collections::BTreeSet;

#[test]
fn each_choice_has_a_short_fingerprint_of_its_own() {
    let long = "spill=everywhere,pressure=squeeze,merge=hybrid,assign=irc,graph-nodes=100000";
    let longer = format!("{long}0");
    // The first two differ in what `single_pass` gets.
    let choices = ["", "default", "fast", "best", "ion", "upstream", "verify=off", "fallback=ion"];
    let choices: [&str; 11] = [&choices[..], &[long, &longer, ""]].concat().try_into().unwrap();
    let texts = under(choices, |_| fingerprint());
    assert!(texts.iter().all(|text| text.len() <= 128), "{texts:?}");
    assert!(texts[0].starts_with("\"tessera-0.1.0-") && texts[0].contains("-default+fast\""));
    assert_eq!(texts[0], texts[10]);
    assert_eq!(BTreeSet::from(texts).len(), 10);
}

#[test]
fn the_first_allocation_says_what_is_active() {
    under(["", "best", "verify=off", "upstream"], |variable| {
        let (line, is_proved) = match variable {
            "" => (
                "INFO Tessera selects `default`, and `fast` for single_pass; the proof is on",
                true,
            ),
            "best" => ("INFO TESSERA_ALLOCATOR selects `best`; the proof is on", true),
            "upstream" => ("WARN TESSERA_ALLOCATOR selects `upstream`; the proof is off", false),
            _ => ("WARN TESSERA_ALLOCATOR selects `verify=off`; the proof is off", false),
        };
        let line = format!("{line}; fingerprint {}", fingerprint());
        assert!(logged().is_empty());
        allocate_both();
        assert_eq!(logged(), [line]);
        assert_eq!((status().is_proved(), status().functions()), (is_proved, 2));
    });
}

#[test]
fn the_check_accepts_a_rollback_which_prove_refuses() {
    under(["upstream", "ion", "fastalloc"], |name| {
        StartupCheck::new().run(allocate_both).unwrap();
        let complaint = prove(allocate_both).unwrap_err().to_string();
        assert_eq!(complaint, format!("TESSERA_ALLOCATOR selects `{name}`, which is not Tessera"));
    });
}

#[test]
fn the_check_refuses_an_unproved_choice_which_prove_accepts() {
    under(["verify=off", "fast,verify=off"], |_| {
        let refusal = StartupCheck::new().allow_missing_patch().run(allocate_both).unwrap_err();
        assert!(refusal.to_string().contains("the proof is off"), "{refusal}");
        StartupCheck::new().allow_unproved().run(allocate_both).unwrap();
        prove(allocate_both).unwrap();
    });
}

#[test]
fn the_check_refuses_a_compiler_that_does_not_reach_the_drop_in() {
    under(["", "upstream"], |_| {
        StartupCheck::new().run(allocate_both).unwrap();
        let refusal = StartupCheck::new().allow_unproved().run(|| ()).unwrap_err();
        assert!(refusal.to_string().contains("[patch.crates-io]"), "{refusal}");
        StartupCheck::new().allow_missing_patch().run(|| ()).unwrap();
        assert!(logged().last().unwrap().starts_with("WARN Tessera allocated no function"));
    });
}

#[test]
fn a_misspelt_variable_shows_everywhere() {
    under(["iron"], |_| {
        let refusal = StartupCheck::new().allow_unproved().run(|| ()).unwrap_err().to_string();
        assert!(refusal.starts_with("TESSERA_ALLOCATOR: unknown allocator `iron`"), "{refusal}");
        assert!(status().to_string().starts_with(&refusal) && !status().is_proved());
        assert!(fingerprint().ends_with("-invalid"));
    });
}
