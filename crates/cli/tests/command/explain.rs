//! `tessera explain`, as text and as a page in headless Chromium.

use crate::support::{Folder, HELLO, SQUARE, assert_contains, finish};
use serde_json::{Value, json};

const FIGURE: &str = include_str!("../../../../tests/samples/figure-3-4.problem");

const CROWDED: &str = "\
tessera problem 1
name </script><img src=x onerror=alert(1)><!--
file int
    class int: r0 r1
block start:
    idle:int = input
    jump -> again
block again:
    a:int = input
    b:int = input
    branch a, b -> latch, done
block latch:
    jump -> again
block done:
    return idle
";

#[test]
fn the_text_gives_reasons_loops_and_pressure() {
    let text = Folder::with(&[("crowded", CROWDED)]).tessera("explain crowded").success();
    assert_contains(
        &text,
        &[
            "by default: moves 0, spills 1, reloads 1",
            "spill idle r",
            "evicted for b at #3; next use after the loop, at #6",
            "evicted for b at #3; needed at #6",
            "again:  loop depth 1",
            "#3     3/2",
        ],
    );
}

#[test]
fn regalloc2_s_allocators_show_values_and_admit_to_no_reasons() {
    let folder = Folder::with(&[("crowded", CROWDED)]);
    for allocator in ["ion", "fastalloc"] {
        let text = folder.tessera(&format!("explain crowded -a {allocator}")).success();
        assert_contains(&text, &["no reasons are known", "spill idle", "reload idle"]);
        assert!(!text.contains("evicted"), "{text}");
    }
}

#[test]
fn only_what_one_side_lacks_is_marked() {
    let folder = Folder::with(&[]);
    folder.copy_filetest("rare_call.clif");
    let marked = |options| {
        let text = folder.tessera(&format!("explain rare_call.clif --target x86_64 {options}"));
        text.success().lines().filter(|line| line.starts_with('*')).count()
    };
    assert_eq!(marked("-a ion -a ion"), 0);
    assert!(marked("-a default -a fastalloc") > 0);
}

#[test]
fn instructions_have_their_assembly_on_every_target() {
    let folder = Folder::with(&[("square.clif", SQUARE)]);
    let targets = [
        ("x86_64", "imulq %r"),
        ("aarch64", "madd x"),
        ("riscv64", "mul a"),
        ("s390x", "msgr"),
        ("pulley64", "xmul64"),
    ];
    for (target, assembly) in targets {
        let text = folder.tessera(&format!("explain square.clif --target {target}")).success();
        let line =
            text.lines().find(|line| line.contains(assembly)).unwrap_or_else(|| panic!("{text}"));
        assert_contains(line, &["#1 ", " = v"]);
    }
}

#[test]
fn modules_and_recordings_are_explained_by_function() {
    let many = format!("(module {})", "(func)".repeat(65));
    let folder = Folder::with(&[("hello.wat", HELLO), ("many.wat", &many)]);
    assert_contains(
        &folder.tessera("explain hello.wat").success(),
        &["wasm[0]::function[", "call"],
    );
    folder.tessera("record many.wat -o many.problems").success();
    for file in ["many.wat", "many.problems"] {
        folder.tessera(&format!("explain {file}")).fails_with(&[file, "choose with --function"]);
        let text = folder.tessera(&format!("explain {file} --function 64")).success();
        assert!(
            text.starts_with("wasm[0]::function[64]") && text.matches(", by ").count() == 1,
            "{text}"
        );
    }
}

#[test]
fn high_bytes_show_in_compiled_code() {
    let load = |n| format!("v{n} = load.{} v0+{n}\n", if n <= 2 { "i8" } else { "i64" });
    let loads: String = (1..=14).map(load).collect();
    let stores: String = (1..=14).rev().map(|n| format!("store v{n}, v0+{n}\n")).collect();
    let function = format!("function %f(i64) {{\nblock0(v0: i64):\n{loads}{stores}return\n}}");
    let folder = Folder::with(&[("f.clif", &function)]);
    let text = folder.tessera("explain f.clif --target x86_64 -a bytes=high").success();
    assert_contains(&text, &["spills 0"]);
    let is_high = |word: &str| ["ah", "bh", "ch", "dh"].contains(&word);
    assert!(text.split(|letter: char| !letter.is_alphanumeric()).any(is_high), "{text}");
}

#[test]
fn graph_pipelines_give_their_graph() {
    let folder = Folder::with(&[("figure", FIGURE)]);
    let graph = folder.tessera("explain figure -a assign=irc --graph").success();
    assert_contains(&graph, &["graph interference {", " -- "]);
    folder
        .tessera("explain figure --graph")
        .fails_with(&["`default` colours no interference graph"]);
}

#[test]
fn errors_name_the_cause_and_leave_no_page() {
    let typo = CROWDED.replace("return idle", "return idle in r7");
    let folder = Folder::with(&[
        ("typo", &typo),
        ("figure", FIGURE),
        ("f.clif", SQUARE),
        ("none.wat", "(module)"),
    ]);
    folder.tessera("explain typo -o out.html").fails_with(&["typo:15: expected a register"]);
    folder.tessera("explain figure -a ion -o out.html").fails_with(&["registers that alias"]);
    folder.tessera("explain figure --target aarch64").fails_with(&["takes no --target"]);
    folder
        .tessera("explain f.clif --function cube -o out.html")
        .fails_with(&["no function `cube`"]);
    folder.tessera("explain none.wat -o out.html").fails_with(&["there is no function in it"]);
    assert!(!folder.path("out.html").exists());
}

/// Opens the page that `arguments` make, and returns the value of the function body `script`.
fn in_browser(folder: &Folder, arguments: &str, script: &str) -> Value {
    folder.tessera(&format!("explain {arguments} -o page.html")).success();
    let is_installed =
        |name: &&str| folder.program(name, "--version").output().is_ok_and(|o| o.status.success());
    let browser = ["chromium", "chromium-browser", "google-chrome"].into_iter().find(is_installed);
    let browser = browser.expect("Chromium is installed");
    let probe = format!(
        "<script>{{
            const all = selector => [...document.querySelectorAll(selector)];
            const texts = selector => all(selector).map(node => node.textContent);
            let result;
            try {{ result = (() => {{ {script} }})(); }} catch (error) {{ result = `${{error}}`; }}
            document.documentElement.replaceChildren(`@@${{JSON.stringify(result)}}@@`);
        }}</script>"
    );
    folder.write("probed.html", [folder.read("page.html"), probe.into()].concat());
    // The sandbox needs privileges that containers lack.
    let options = "--headless --no-sandbox --disable-gpu --disable-background-networking \
        --disable-component-update --user-data-dir=profile --window-size=1600,900 --dump-dom";
    let page = finish(folder.program(browser, options).arg(folder.path("probed.html")));
    let result = page.stdout.split("@@").nth(1).unwrap_or_else(|| panic!("{page:?}"));
    serde_json::from_str(&result.replace("&lt;", "<").replace("&gt;", ">")).unwrap()
}

#[test]
#[ignore = "needs Chromium"]
fn in_chromium_the_page_selects_a_value_everywhere_and_keeps_names_as_text() {
    let script = "
        all('.row [data-value=idle]')[0].click();
        const chosen = selector => all('.panel').map(panel => panel.querySelectorAll(selector).length);
        const tops = all('.panel').map(panel => [...panel.querySelectorAll('.row.head')].map(row => row.offsetTop).join());
        return {
            name: texts('option'), images: all('img').length, lanes: texts('.panel:first-child .name'),
            spans: chosen('.span.chosen')[0], everywhere: chosen('span.chosen').every(count => count >= 4),
            others: all('.chosen').filter(node => node.dataset.value !== 'idle').length,
            aligned: tops[0] === tops[1], excess: chosen('.excess'),
            reason: texts('footer .spill')[0].split(' — ')[1],
        };";
    let folder = Folder::with(&[("crowded", CROWDED)]);
    let found = in_browser(&folder, "crowded -a default -a fastalloc", script);
    let expected = json!({
        "name": ["</script><img src=x onerror=alert(1)><!--"], "images": 0, "lanes": ["r0", "r1", "slot0"],
        "spans": 3, "everywhere": true, "others": 0, "aligned": true, "excess": [2, 2],
        "reason": "evicted for b at #3; next use after the loop, at #6",
    });
    assert_eq!(found, expected);
}

#[test]
#[ignore = "needs Chromium"]
fn in_chromium_the_page_steps_through_the_differences_that_the_text_marks() {
    let script = "
        const visited = new Set();
        for (let count = 0; count < MARKED; count++) {
            document.body.dispatchEvent(new KeyboardEvent('keydown', { key: 'd', bubbles: true }));
            all('.panel').forEach((panel, side) => {
                const row = panel.querySelector('.current.differs');
                if (row) visited.add(`${side} ${row.dataset.index}`);
            });
        }
        return visited.size;";
    let folder = Folder::with(&[]);
    folder.copy_filetest("rare_call.clif");
    let arguments = "rare_call.clif --function fuel_check --target x86_64 -a default -a ion";
    let text = folder.tessera(&format!("explain {arguments}")).success();
    let marked = text.lines().filter(|line| line.starts_with('*')).count();
    let found = in_browser(&folder, arguments, &script.replace("MARKED", &marked.to_string()));
    assert!(marked > 0 && found == json!(marked), "{found} of {marked}");
}

#[test]
#[ignore = "needs Chromium"]
fn in_chromium_the_page_splits_registers_into_their_bytes() {
    let script = "
        const width = value => all(`.span[data-value=${value}]`)[0].offsetWidth;
        return [texts('.name'), width('B') > 2 * width('a')];";
    let found = in_browser(&Folder::with(&[("figure", FIGURE)]), "figure", script);
    assert_eq!(found, json!([["al", "ah", "bl", "bh"], true]));
}

#[test]
#[ignore = "needs Chromium"]
fn in_chromium_the_page_of_5000_instructions_draws_only_those_in_view() {
    let step = |n: usize| format!("x{n}:int = add x{}, x{}\n", n - 1, n.saturating_sub(7));
    let body: String = (1..5000).map(step).collect();
    let problem = format!(
        "tessera problem 1\nfile int\nclass int: r0..r3\nblock b:\nx0:int = input\n{body}return x4999"
    );
    let script = "
        const search = document.getElementById('search');
        search.value = 'x4990';
        search.dispatchEvent(new Event('change'));
        const row = all('.row.current')[0], top = row.getBoundingClientRect().top;
        return [row.firstChild.textContent, top > 0 && top < innerHeight, all('*').length < 5000];";
    let found = in_browser(&Folder::with(&[("long", &problem)]), "long", script);
    assert_eq!(found, json!(["#4990", true, true]));
}

#[test]
#[ignore = "needs Chromium"]
fn in_chromium_the_page_opens_on_the_costliest_function() {
    let idle = |name| format!("function %{name}() {{\nblock0:\nreturn\n}}\n");
    let busy =
        "function %busy(i64) -> i64 {\nfn0 = %g()\nblock0(v0: i64):\ncall fn0()\nreturn v0\n}\n";
    let folder = Folder::with(&[("f.clif", &[idle("first"), busy.into(), idle("last")].concat())]);
    let script = "
        const opened = texts('option:checked');
        location.hash = 'function=0';
        dispatchEvent(new Event('hashchange'));
        return [...opened, ...texts('option:checked')];";
    assert_eq!(in_browser(&folder, "f.clif", script), json!(["%busy", "%first"]));
}

/// `count` values that are live through `count` branches, each of which may return instead.
fn many_exits(count: usize, are_exits_last: bool) -> String {
    let each = |line: &dyn Fn(usize) -> String| (0..count).map(line).collect::<String>();
    let test = |n| format!("block t{n}:\nbranch -> e{n}, t{}\n", n + 1);
    let exit = |n| format!("block e{n}:\nreturn\n");
    let blocks = match are_exits_last {
        true => each(&test) + &each(&exit),
        false => each(&|n| test(n) + &exit(n)),
    };
    let (defs, uses) = (each(&|n| format!("x{n}:int = input\n")), each(&|n| format!("use x{n}\n")));
    format!(
        "tessera problem 1\nfile int\nclass int: r0..r3\nblock start:\n{defs}jump -> t0\n\
         {blocks}block t{count}:\n{uses}return"
    )
}

#[test]
fn many_values_across_many_blocks_are_explained_or_else_refused() {
    let folder =
        Folder::with(&[("apart", &many_exits(1500, true)), ("mixed", &many_exits(1500, false))]);
    let text = folder.tessera("explain apart").success();
    // The use of `x7` is further away than any search goes.
    let spill = text.lines().find(|line| line.contains("spill x7 ")).unwrap();
    assert_contains(spill, &["next use at #4508"]);
    folder.tessera("explain mixed").fails_with(&["mixed", "too large to explain"]);
}

#[test]
fn a_module_that_would_exhaust_cranelift_is_refused_at_once() {
    let module = format!("(func (local{}) {})", " i32".repeat(9000), "(block)".repeat(9000));
    let folder = Folder::with(&[("f.wat", &module)]);
    folder.tessera("explain f.wat").fails_with(&["too large to explain", "tessera record"]);
}

/// The page's first `text` block is a problem file, and its others are the phases of that.
#[test]
fn the_page_on_algorithms_shows_the_phases_as_they_are() {
    const PHASES: [&str; 7] = ["lower", "analyse", "spill", "merge", "plan", "scan", "patch"];
    let page = include_str!("../../../../docs/algorithms.md");
    let mut blocks = page.split("```text\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let folder = Folder::with(&[("example", blocks.next().unwrap())]);
    let shown: String = PHASES
        .iter()
        .zip(blocks)
        .map(|(phase, state)| format!("== after {phase}\n{state}\n"))
        .collect();
    let text = folder.tessera("explain example --phases").success();
    assert!(text == shown, "docs/algorithms.md should show:\n{text}");
}

#[test]
fn the_phases_use_the_target_s_registers_and_only_the_default_pipeline() {
    let folder = Folder::with(&[("figure", FIGURE)]);
    folder.copy_filetest("rare_call.clif");
    let command = "explain rare_call.clif --function fuel_check --target x86_64 --phases";
    let text = folder.tessera(command).success();
    assert_contains(&text, &["== %fuel_check after lower", "v192 in rdi", "slot(v", "-> slot0"]);
    assert_eq!(text.matches("== ").count(), 7, "{text}");
    assert_contains(&folder.tessera("explain figure --phases").success(), &["@ah"]);
    folder.tessera("explain figure --phases -a ion").fails_with(&["cannot be used with"]);
}
