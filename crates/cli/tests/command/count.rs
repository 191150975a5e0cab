//! `--count`, on programs whose counts are known by arithmetic, and against Valgrind's.

use crate::support::{Folder, HELLO, SQUARE, assert_contains, finish};
use serde_json::{Value, json};

const BENCH: &str = include_str!("samples/bench.wat");

/// Each trip swaps two values, which takes three moves on the back edge.
const SWAP: &str = "\
function %swap(i64, i64, i64) -> i64 system_v {
block0(v0: i64, v1: i64, v2: i64):
    jump block1(v0, v1, v2)
block1(v3: i64, v4: i64, v5: i64):
    v6 = iconst.i64 1
    v7 = isub v3, v6
    brif v7, block1(v7, v5, v4), block2
block2:
    v8 = isub v4, v5
    return v8
}
";

/// One value lives across the call.
const CALLS: &str = "\
function %leaf() system_v {
block0:
    return
}
function %keep(i64) -> i64 system_v {
    fn0 = colocated %leaf() system_v
block0(v0: i64):
    call fn0()
    return v0
}
; run: %keep(1) == 1
; run: %keep(2) == 2
; run: %keep(3) == 3
";

fn counted(folder: &Folder, arguments: &str) -> Value {
    let command = format!("compare --count --json --per-function --repeat 1 {arguments}");
    serde_json::from_str::<Value>(&folder.tessera(&command).success()).unwrap()["inputs"][0].take()
}

/// The instructions that ran in the function whose name ends in `name`.
fn instructions(input: &Value, name: &str) -> u64 {
    let mut functions = input["functions"].as_array().unwrap().iter();
    let function = functions.find(|f| f["name"].as_str().unwrap().ends_with(name)).expect(name);
    function["allocators"]["ion"]["executed"]["instructions"].as_u64().unwrap()
}

#[test]
fn a_saved_register_costs_two_for_each_call() {
    let input = counted(&Folder::with(&[("f.clif", CALLS)]), "f.clif -a ion");
    // A call of %keep runs its arguments, the call, and two returns, and moves v0 there and back.
    let expected = json!({
        "instructions": 3 * 4, "moves": 3 * 2, "spills": 0, "reloads": 0, "stack_operands": 0,
        "callee_saves": 3 * 2, "jumps": 0,
    });
    assert_eq!(input["allocators"]["ion"]["executed"], expected);
    assert_eq!(instructions(&input, "%leaf"), 3);
}

#[test]
fn each_trip_of_a_loop_adds_its_body_and_its_back_edge() {
    let [once, often] = [1, 1001].map(|trips| {
        let text = format!("{SWAP}; run: %swap({trips}, 5, 3) == 2");
        counted(&Folder::with(&[("f.clif", &text)]), "f.clif")["allocators"].take()
    });
    let added = |allocator: &str, field: &str| {
        let [once, often] = [&once, &often].map(|all| all[allocator]["executed"][field].as_u64());
        often.unwrap() - once.unwrap()
    };
    for allocator in ["ion", "fastalloc", "default"] {
        // A subtraction, a test and a branch.
        assert_eq!(added(allocator, "instructions"), 3 * 1000, "{allocator}");
    }
    assert_eq!([added("ion", "jumps"), added("ion", "callee_saves")], [1000, 0]);
    assert!(added("ion", "moves") >= 3 * 1000 && added("ion", "moves") % 1000 == 0);
}

#[test]
fn only_what_runs_between_the_bench_calls_is_counted() {
    let (start, end) = ("(call $start)", "(call $end)");
    let folder = Folder::with(&[
        ("once.wat", BENCH),
        ("whole.wat", &BENCH.replace(start, "").replace(end, "")),
        ("open.wat", &BENCH.replace(end, "")),
        (
            "twice.wat",
            &BENCH.replace(end, "(call $end) (call $leaf) (call $start) (call $leaf) (call $end)"),
        ),
        ("unstarted.wat", &BENCH.replace(start, "")),
    ]);
    let inputs = ["once", "whole", "open", "twice"]
        .map(|name| counted(&folder, &format!("{name}.wat -a ion")));
    let leaf = inputs.each_ref().map(|input| instructions(input, "::leaf"));
    let size = leaf[0] / 300;
    assert!(size > 0);
    assert_eq!(leaf, [300, 6300, 5300, 301].map(|calls| calls * size));
    assert_eq!(instructions(&inputs[1], "::idle"), 0);
    folder.tessera("run once.wat").success();
    folder.tessera("compare --count unstarted.wat").fails_with(&["without `bench.start`"]);
}

#[test]
fn a_timed_run_follows_the_bench_calls() {
    let folder =
        Folder::with(&[("f.wat", &BENCH.replace("(call $start)", "(call $start) (call $start)"))]);
    folder.tessera("compare --run f.wat").fails_with(&["`bench.start` twice"]);
    folder.write("f.wat", BENCH);
    assert_contains(
        &folder.tessera("compare --run --count f.wat --repeat 2").success(),
        &["outputs agree", "executed overhead"],
    );
}

#[test]
fn a_program_that_reads_the_clock_is_counted_alike_every_time() {
    let folder = Folder::with(&[("save.wat", include_str!("samples/save.wat"))]);
    let [first, second] = [(); 2].map(|()| {
        let mut input = counted(&folder, "save.wat -a ion --dir . -- time");
        (input["functions"].take(), folder.read("out"))
    });
    assert!(first == second && first.1 != b"constant");
}

#[test]
fn a_counted_run_that_behaves_differently_is_refused() {
    // It creates its file exclusively (5), and writes to standard output if that fails.
    let once = include_str!("samples/save.wat").replace("(i32.const 9)", "(i32.const 5)");
    let once = once.replace("(then unreachable)", "(then (i32.store (i32.const 8) (i32.const 1)))");
    let run = Folder::with(&[("once.wat", &once)]).tessera("compare --count once.wat --dir .");
    run.fails_with(&["standard output differs between the plain run and the counted one"]);
}

#[test]
fn a_recording_keeps_its_counts_beside_it() {
    let folder = Folder::with(&[("f.clif", CALLS), ("bench.wat", BENCH)]);
    folder.tessera("record --count f.clif -o f.problems").success();
    assert_eq!(folder.read("f.counts"), b"tessera counts 1\n3\n3\n");
    folder.tessera("record --count bench.wat -o all.problems").success();
    assert_eq!(
        counted(&folder, "all.problems")["functions"],
        counted(&folder, "bench.wat")["functions"]
    );
    folder.tessera("record --count all.problems --function leaf -o leaf.problems").success();
    assert!(folder.read("leaf.counts").starts_with(b"tessera counts 1\n300"));
    for (text, cause) in [
        ("tessera counts 2\n3\n3\n", "f.counts:1: this is version 2"),
        ("tessera counts 1\n3\n", "it counts 1 functions, and f.problems has 2"),
        ("tessera counts 1\n3\n3 4\n", "f.counts:3: 2 counts for the 1 blocks of %keep"),
        ("tessera counts 1\n-3\n3\n", "f.counts:2: `-3` is not a count"),
    ] {
        folder.write("f.counts", text);
        folder.tessera("compare --count f.problems").fails_with(&[cause]);
    }
    folder.tessera("record f.clif -o plain").success();
    folder.tessera("compare --count plain").fails_with(&["plain.counts", "record --count"]);
    folder.tessera("record --count f.clif -o f.counts").fails_with(&["needs another"]);
}

#[test]
fn the_table_the_ranking_and_the_page_show_overhead() {
    let folder = Folder::with(&[("f.clif", CALLS), ("bench.wat", BENCH)]);
    let options = "-a fastalloc --repeat 1 --per-function --html page";
    let table = folder.tessera(&format!("compare --count f.clif bench.wat {options}")).success();
    let table = table.split(' ').filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    assert_contains(
        &table,
        &[
            "f.clif: 12 instructions executed\n ion 50.00 0.00 0.00 0.00 50.00 0.00 100.00 1.000\n",
            "geometric mean of the ratios\n",
            "jumps\n %keep 9 ",
        ],
    );
    assert!(!table.contains("::idle"));
    let page = String::from_utf8(folder.read("page")).unwrap();
    assert_contains(&page, &["<h2>Executed overhead</h2>", "<title>saves: ", "1.000 of ion"]);
    assert!(!page.contains("NaN") && !page.contains("inf"));
}

#[test]
fn explain_shows_counted_runs_and_the_hottest_function_first() {
    let many = BENCH.replace("(func $idle)", &"(func)".repeat(70));
    let folder = Folder::with(&[("bench.wat", BENCH), ("many.wat", &many), ("f.clif", CALLS)]);
    let titles = |text: &str| -> Vec<String> {
        text.lines().filter_map(|line| Some(line.split_once(", by ")?.0.into())).collect()
    };
    let text = folder.tessera("explain --count f.clif -a ion").success();
    assert_eq!(titles(&text), ["%keep", "%leaf"]);
    assert_contains(
        &text,
        &["calls 3, instructions 9, overhead 12", "estimated runs: 1; counted runs: 3"],
    );
    let text = folder.tessera("explain --count bench.wat").success();
    assert_contains(&text, &["counted runs: 300", "counted runs: 299"]);
    let hottest = titles(&folder.tessera("explain --count many.wat").success());
    assert!(
        hottest[..2].iter().all(|name| name.ends_with("spin") || name.ends_with("leaf")),
        "{hottest:?}"
    );
}

/// Twelve values live round a loop, each of whose 1000 trips makes a call unless `v1` is zero.
fn sometimes_calling(v1: u64) -> String {
    let values = |line: &dyn Fn(usize) -> String| (10..22).map(line).collect::<String>();
    format!(
        "function %leaf() system_v {{\nblock0:\nreturn\n}}\n\
         function %f(i64, i64) -> i64 system_v {{\nfn0 = colocated %leaf() system_v\n\
         block0(v0: i64, v1: i64):\n{}jump block1(v0, v0)\n\
         block1(v2: i64, v39: i64):\nbrif v1, block3, block2\n\
         block2:\n{}jump block4(v51)\nblock3:\ncall fn0()\njump block4(v39)\n\
         block4(v3: i64):\nv4 = iconst.i64 1\nv5 = isub v2, v4\nbrif v5, block1(v5, v3), block5\n\
         block5:\nreturn v3\n}}\n; print: %f(1000, {v1})\n",
        values(&|n| format!("v{0} = iconst.i64 {n}\nv{n} = rotl v0, v{0}\n", n + 100)),
        values(&|n| format!("v{} = imul v{}, v{n}\n", n + 30, n + 29)),
    )
}

#[test]
fn true_frequencies_reach_the_allocator_and_leave_the_other_rows_alone() {
    let [never, always] = [0, 1].map(|calls| {
        let folder = Folder::with(&[("f.clif", &sometimes_calling(calls))]);
        counted(&folder, "f.clif --true-frequencies --check -a default")["functions"][1]["allocators"].take()
    });
    let code = |rows: &Value, name: &str| {
        ["moves", "spills", "reloads", "callee_saves", "weighted_cost"]
            .map(|f| rows[name][f].as_f64().unwrap())
    };
    assert_eq!(code(&never, "default"), code(&always, "default"));
    assert_ne!(code(&never, "default+true-frequencies"), code(&always, "default+true-frequencies"));
}

#[test]
fn true_frequencies_add_a_row_for_each_tessera_allocator() {
    let folder = Folder::with(&[("f.clif", CALLS), ("bench.wat", BENCH)]);
    let input = counted(&folder, "f.clif --true-frequencies --check -a ion -a default -a best");
    let rows = input["allocators"].as_object().unwrap();
    let names = ["best", "best+true-frequencies", "default", "default+true-frequencies", "ion"];
    assert_eq!(rows.keys().collect::<Vec<_>>(), names);
    let instructions = |name: &str| rows[name]["executed"]["instructions"].as_u64().unwrap();
    assert!(names.iter().all(|name| instructions(name) == instructions("ion")));
    let timed = folder.tessera("compare bench.wat --count --true-frequencies --run --repeat 1");
    assert_contains(timed.success().split_once("outputs agree").unwrap().1, &[names[3]]);
}

#[test]
fn what_cannot_be_counted_is_refused() {
    let wrong = format!("{SQUARE}; run: %square(2) == 5");
    let trap = "function %f(i8) -> i8 {\nblock0(v0: i8):\ntrapz v0, user1\nreturn v0\n}\n\
                ; run: %f(1) == 1\n; run: %f(0) == 0";
    let files = [("a.clif", SQUARE), ("b.clif", &wrong), ("c.clif", trap), ("hello.wat", HELLO)];
    let folder = Folder::with(&files);
    for (arguments, cause) in [
        ("a.clif", "a.clif: --count needs a `; run:` line"),
        ("b.clif", "b.clif:6: run: %square(2) == 5: the result is 4"),
        ("b.clif --dir .", "only a WASI command takes --dir"),
        ("c.clif", "c.clif:7: run: %f(0) == 0: it trapped"),
        ("b.clif --target riscv64", "x86-64 only, and the target is riscv64"),
        ("hello.wat --target pulley64", "x86-64 only, and the target is pulley64"),
        ("hello.wat -- one", "--expect-status 1"),
    ] {
        folder.tessera(&format!("compare --count {arguments}")).fails_with(&[cause]);
    }
    counted(&folder, "hello.wat --expect-status 1 -- one");
    folder.tessera("compare hello.wat --true-frequencies").fails_with(&["--count"]);
    folder.tessera("record hello.wat -o out --dir .").fails_with(&["need --count"]);
}

/// Follows Collatz's sequence with twenty running sums, and touches no memory of its own.
fn collatz() -> String {
    let list = |first: usize, suffix: &str| -> String {
        (first..first + 20).map(|value| format!(", v{value}{suffix}")).collect()
    };
    let sums = |first: usize, step: usize| -> String {
        let line = |n: usize| match n % step {
            0 => format!("v{} = iadd v{}, v1\n", first + n, 100 + n),
            _ => format!("v{} -> v{}\n", first + n, 100 + n),
        };
        (0..20).map(line).collect()
    };
    let total: String =
        (0..19).map(|n| format!("v{} = iadd v{}, v{}\n", 401 + n, 400 + n, 101 + n)).collect();
    format!(
        "function %collatz(i64) -> i64 system_v {{\nblock0(v0: i64):\njump block1(v0{})\n\
         block1(v1: i64{}):\nv2 = iconst.i64 1\nv3 = icmp eq v1, v2\nbrif v3, block5, block2\n\
         block2:\nv4 = band v1, v2\nbrif v4, block3, block4\n\
         block3:\n{}v5 = iadd v1, v1\nv6 = iadd v5, v1\nv7 = iadd v6, v2\njump block1(v7{})\n\
         block4:\n{}v8 = ushr v1, v2\njump block1(v8{})\n\
         block5:\nv400 = iadd v100, v1\n{total}return v419\n}}\n; print: %collatz(27)\n",
        ", v0".repeat(20),
        list(100, ": i64"),
        sums(200, 2),
        list(200, ""),
        sums(300, 3),
        list(300, ""),
    )
}

#[test]
#[ignore = "needs Valgrind and a C compiler"]
fn valgrind_counts_the_same_loads_and_stores() {
    let main = "long collatz(long);\nint main(void) { collatz(27); return 0; }\n";
    let folder = Folder::with(&[("f.clif", &collatz()), ("main.c", main)]);
    let input = counted(&folder, "f.clif");
    for allocator in ["ion", "fastalloc", "default"] {
        folder.tessera(&format!("compile f.clif -a {allocator} --emit obj -o f.o")).success();
        assert_eq!(finish(&mut folder.program("cc", "main.c f.o -o main")).status, Some(0));
        let options = "-q --tool=callgrind --cache-sim=yes --toggle-collect=collatz --callgrind-out-file=out ./main";
        assert_eq!(finish(&mut folder.program("valgrind", options)).status, Some(0));
        let report = String::from_utf8(folder.read("out")).unwrap();
        let totals = report.lines().find_map(|line| line.strip_prefix("totals: ")).unwrap();
        let totals: Vec<u64> = totals.split(' ').map(|count| count.parse().unwrap()).collect();
        let executed = &input["allocators"][allocator]["executed"];
        let [spills, reloads, saves] =
            ["spills", "reloads", "callee_saves"].map(|f| executed[f].as_u64().unwrap());
        assert!(spills > 0, "{executed}");
        // The frame pointer is pushed and popped, and the return address is read.
        assert_eq!(totals[1..3], [reloads + saves / 2 + 2, spills + saves / 2 + 1], "{allocator}");
    }
}
