//! `tessera compare` and `tessera record`.

use crate::support::{Folder, HELLO, assert_contains};
use serde_json::Value;
use tessera_regalloc::Allocator;
use tessera_regalloc::record::{self, Problem};
use tessera_testkit::shapes::SHAPES;

fn json(folder: &Folder, arguments: &str) -> Value {
    serde_json::from_str(&folder.tessera(&format!("compare --json {arguments}")).success()).unwrap()
}

/// Every field of `stored` is in `current`, with the same type. A null may be anything.
fn assert_extends(current: &Value, stored: &Value, path: &str) {
    match stored {
        Value::Object(fields) => {
            for (name, field) in fields {
                let path = format!("{path}.{name}");
                assert_extends(current.get(name).expect(&path), field, &path);
            }
        }
        Value::Array(items) => assert_extends(&current[0], &items[0], path),
        Value::Null => {}
        _ => {
            assert_eq!(std::mem::discriminant(current), std::mem::discriminant(stored), "{path}");
            assert_eq!(current.is_u64(), stored.is_u64(), "{path}");
        }
    }
}

#[test]
fn json_keeps_every_field_of_version_1() {
    let folder = Folder::with(&[("hello.wat", HELLO)]);
    let current = json(&folder, "hello.wat --run --repeat 2 --per-function --allocator ion");
    let stored: Value = serde_json::from_str(include_str!("samples/compare-v1.json")).unwrap();
    assert_eq!(current["version"], stored["version"]);
    assert_extends(&current, &stored, "");
}

#[test]
fn each_allocator_has_its_own_figures_under_the_name_typed() {
    let folder = Folder::with(&[]);
    folder.copy_filetest("rare_call.clif");
    let report =
        json(&folder, "rare_call.clif --check --repeat 1 -a fastalloc -a ion -a ion -a default");
    let figures = &report["inputs"][0]["allocators"];
    assert_eq!(figures.as_object().unwrap().len(), 4);
    for field in ["reloads", "spills", "weighted_cost", "code_bytes", "frame_bytes"] {
        assert_eq!(figures["ion"][field], figures["ion#2"][field], "{field}");
        for better in ["ion", "default"] {
            assert!(
                figures["fastalloc"][field].as_f64() > figures[better][field].as_f64(),
                "{field}"
            );
        }
    }
    assert_eq!(figures["fastalloc"]["instructions"], figures["default"]["instructions"]);
    for field in ["alloc_ns", "compile_ns", "peak_bytes"] {
        assert!(figures["default"][field].as_u64() > Some(0), "{field}");
    }
}

#[test]
fn graph_pipelines_report_their_nodes() {
    let folder = Folder::with(&[]);
    folder.copy_filetest("rare_call.clif");
    let allocators = ["merge=none,assign=irc", "merge=simple,assign=irc", "default"];
    let report = json(&folder, &format!("rare_call.clif --check -a {}", allocators.join(" -a ")));
    let [whole, merged, none] = allocators
        .map(|name| report["inputs"][0]["allocators"][name].get("graph_nodes").map(Value::as_u64));
    let (whole, merged) = (whole.flatten().unwrap(), merged.flatten().unwrap());
    assert!(merged > 0 && 4 * merged <= whole, "{merged} of {whole}");
    assert_eq!(none, None);
}

#[test]
fn a_recording_replays_with_the_same_counts() {
    let folder = Folder::with(&[("hello.wat", HELLO)]);
    folder.tessera("record hello.wat --target aarch64 -o all").success();
    let functions = |arguments: &str| {
        let report = json(&folder, &format!("{arguments} --per-function --check --repeat 1"));
        report["inputs"][0]["functions"].as_array().unwrap().clone()
    };
    let compiled = functions("hello.wat --target aarch64");
    assert_eq!(functions("all"), compiled);
    folder.tessera("record all --function main -o one").success();
    assert_eq!(functions("one"), compiled[1..2]);
    assert_eq!(compiled[1]["name"], "wasm[0]::function[4]::main");
    folder.write("cut", &folder.read("all")[..100]);
    folder.tessera("compare cut").fails_with(&["cut", "truncated"]);
}

#[test]
fn the_table_and_the_page_show_ratios_to_ion() {
    let folder = Folder::with(&[("<b>.wat", HELLO), ("empty.wat", "(module)")]);
    folder.copy_filetest("dispatch.clif");
    let options = "-a fastalloc --repeat 2 --per-function --html page";
    let table =
        folder.tessera(&format!("compare <b>.wat dispatch.clif empty.wat {options}")).success();
    assert_contains(
        &table,
        &["\n  ion ", "geometric mean of the ratios to ion", "\n  %interpret "],
    );
    let page = String::from_utf8(folder.read("page")).unwrap();
    assert_contains(&page, &["<svg", "&lt;b&gt;.wat", "fastalloc: time "]);
    for text in [&table, &page] {
        assert!(!text.contains("NaN") && !text.contains("inf"), "{text}");
    }
    assert!(!page.contains("<b>"));
}

#[test]
fn a_run_is_timed_only_if_its_outputs_agree() {
    let folder = Folder::with(&[("save.wat", include_str!("samples/save.wat"))]);
    let table = folder.tessera("compare --run save.wat --dir . --repeat 6").success();
    assert_contains(&table, &["outputs agree", "median of 6", "97% confidence"]);
    folder
        .tessera("compare --run save.wat --dir . -- time")
        .fails_with(&["the file ./out differs"]);
    folder.tessera("compare --run save.wat").fails_with(&["under `ion`", "unreachable"]);
    folder.tessera("compare save.wat --dir .").fails_with(&["need --run"]);
}

#[test]
fn a_run_is_timed_only_with_the_expected_status() {
    let to_stderr = HELLO.replace("$write (i32.const 1)", "$write (i32.const 2)");
    let folder = Folder::with(&[("hello.wat", &to_stderr)]);
    let compare =
        |options: &str| folder.tessera(&format!("compare hello.wat --repeat 1 {options}"));
    let failed = compare("--run --json -- one two");
    assert_eq!(failed.stdout, "");
    failed.fails_with(&["hello.wat", "status 2 under `ion`", "--expect-status 2\nhello"]);
    assert_contains(&compare("--run --expect-status 2 -- one two").success(), &["outputs agree"]);
    compare("--run --expect-status 2").fails_with(&["status 0 under `ion`, not 2"]);
    compare("--expect-status 2").fails_with(&["--run"]);
}

#[test]
fn the_worst_functions_are_listed_by_frame_and_by_code() {
    let folder = Folder::with(&[("hello.wat", HELLO)]);
    folder.copy_filetest("rare_call.clif");
    for file in ["hello.wat", "rare_call.clif"] {
        let arguments = format!("{file} -a ion -a fastalloc --repeat 1 --per-function --top 1");
        let table = folder.tessera(&format!("compare {arguments}")).success();
        let input = &json(&folder, &arguments)["inputs"][0];
        let functions = input["functions"].as_array().unwrap();
        let frame = |name: &str, at: usize| &functions[at]["allocators"][name]["frame_bytes"];
        let code = |name: &str, at: usize| &input["allocators"][name]["function_code_bytes"][at];
        let names = ["fastalloc", "ion"];
        for (field, claim) in [("frame_bytes", "a larger frame"), ("code_bytes", "more code")] {
            let size =
                |name, at| if field == "code_bytes" { code(name, at) } else { frame(name, at) };
            let pair = |at| names.map(|name| size(name, at).as_i64().unwrap());
            let total: i64 = (0..functions.len()).map(|at| pair(at)[0]).sum();
            assert_eq!(input["allocators"][names[0]][field], total);
            let worst = (0..functions.len()).min_by_key(|&at| pair(at)[1] - pair(at)[0]).unwrap();
            let listed = table.split_once(claim).unwrap().1.lines().nth(2).unwrap();
            let ([ours, theirs], name) = (pair(worst), functions[worst]["name"].as_str().unwrap());
            assert_contains(listed, &[name, &format!("{ours}/{theirs}")]);
        }
    }
}

#[test]
fn an_exceeded_budget_is_shown_with_its_function() {
    let exceeds_a_budget = |problem: &Problem| {
        let mut allocator = Allocator::default();
        allocator.allocate(problem, problem.env(), &mut Default::default()).unwrap();
        allocator.exceeded_budgets() > 0
    };
    let large = SHAPES.iter().map(|shape| (shape.build)(1000)).find(exceeds_a_budget).unwrap();
    let problem = Problem::capture("large", &large, large.env());
    let folder = Folder::with(&[]);
    folder.write("problems", record::encode(&[problem]));
    let table = folder.tessera("compare problems -a default --repeat 1").success();
    assert_contains(&table, &["default exceeded a budget in 1 of 1 functions", ": large\n"]);
    let allocators =
        &json(&folder, "problems -a ion -a default --repeat 1")["inputs"][0]["allocators"];
    assert_eq!(allocators["ion"]["exceeded_budgets"], 0);
    assert!(allocators["default"]["exceeded_budgets"].as_u64() > Some(0));
}
