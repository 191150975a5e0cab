//! The pipelines of Tavares's thesis, and the options that choose them.

use regalloc2::{Allocation, Edit, Function, Inst, Output, PReg};
use tessera_regalloc::bank::{Bank, BankOutput};
use tessera_regalloc::options::{Assign, Merge};
use tessera_regalloc::record::Listing;
use tessera_regalloc::{Allocator, Error, GraphSize, Options, block_profiles, measure};
use tessera_testkit::{
    Dice, Pipeline, assert_seeds, generate, generate_aliased, generate_on, seeds, strict,
};

const FIGURE_3_4: &str = include_str!("samples/figure-3-4.problem");
const FIGURE_4_2: &str = include_str!("samples/figure-4-2.problem");

fn allocate(allocator: &mut Allocator, listing: &Listing) -> Result<Output, Error> {
    let (bank, mut output) = (listing.bank(), BankOutput::default());
    bank.allocate(allocator, listing.problem(), listing.classes(), &mut output)?;
    bank.check(listing.problem(), listing.classes(), &output).unwrap();
    Ok(output.into_output())
}

fn allocator(options: &str) -> Allocator {
    strict(options.parse().unwrap())
}

/// Moves, stores and loads.
fn edits(options: &str, problem: &str) -> [usize; 3] {
    let listing = Listing::parse(problem, None).unwrap();
    let mut counts = [0; 3];
    for (_, Edit::Move { from, to }) in allocate(&mut allocator(options), &listing).unwrap().edits {
        counts[usize::from(to.is_stack()) + 2 * usize::from(from.is_stack())] += 1;
    }
    counts
}

fn graph_size(options: &str, listing: &Listing) -> GraphSize {
    let mut allocator = allocator(options);
    allocate(&mut allocator, listing).unwrap();
    allocator.graph_size().unwrap()
}

fn assigners() -> Vec<String> {
    let merge = Options::parts().iter().find(|part| part.name() == "merge").unwrap();
    let graphs = merge.values().iter().flat_map(|rule| {
        ["irc", "brute"].map(|assign| format!("merge={},assign={assign}", rule.name()))
    });
    ["assign=scan", "assign=punctual"].map(String::from).into_iter().chain(graphs).collect()
}

/// Debug builds also assert that a colouring is complete, and that the scan keeps to it.
#[test]
fn every_combination_passes_both_checkers() {
    let banks: Vec<_> = Bank::shipped_names().filter_map(Bank::shipped).collect();
    let any_problem = |dice: &mut Dice| match dice.below(banks.len() + 3) {
        0 | 1 => generate(dice),
        2 => generate_aliased(dice),
        roll => generate_on(dice, &banks[roll - 3]),
    };
    let mut seeds = seeds(10);
    for spill in ["belady", "belady,effort=high", "everywhere"] {
        for pressure in ["puzzle", "squeeze", "merging"] {
            for assigner in assigners() {
                let text = format!("spill={spill},pressure={pressure},{assigner}");
                let mut pipeline = Pipeline::new(&text);
                assert_seeds(&text, seeds.clone(), any_problem, |listing| pipeline.solves(listing));
                seeds = seeds.end..2 * seeds.end - seeds.start;
            }
        }
    }
}

/// How many allocations keep each value in one register all its life, by trying them all.
fn allocations_without_edits(problem: &str) -> usize {
    let listing = Listing::parse(problem, None).unwrap();
    let (bank, function, mut count) = (listing.bank(), listing.problem(), 0);
    Dice::exhaust(|dice| {
        let choose = |&class| dice.pick_from(bank.registers(class)).unwrap();
        let registers: Vec<PReg> = listing.classes().iter().map(choose).collect();
        let mut output = Output::default();
        for inst in (0..function.num_insts()).map(Inst::new) {
            output.inst_alloc_offsets.push(output.allocs.len() as u32);
            let operands = function.inst_operands(inst).iter();
            output.allocs.extend(operands.map(|one| Allocation::reg(registers[one.vreg().vreg()])));
        }
        let output = BankOutput::new(output, []);
        count += usize::from(bank.check(function, listing.classes(), &output).is_ok());
    });
    count
}

#[test]
fn figure_3_4_needs_a_spill_without_splitting_and_none_with_it() {
    assert_eq!(allocations_without_edits(FIGURE_3_4), 0);
    assert!(allocations_without_edits(&FIGURE_3_4.replace("E:word", "E:byte")) > 0);
    for assigner in assigners() {
        let [moves, stores, loads] = edits(&assigner, FIGURE_3_4);
        assert!(moves > 0 && stores + loads == 0, "{assigner}");
    }
}

#[test]
fn figure_4_2_is_spilled_by_squeeze_and_not_by_algorithm_4_1() {
    for assigner in assigners() {
        assert_eq!(edits(&format!("pressure=squeeze,{assigner}"), FIGURE_4_2)[1..], [1, 1]);
        assert_eq!(edits(&format!("pressure=merging,{assigner}"), FIGURE_4_2)[1..], [0, 0]);
    }
    // With anything pre-coloured there, the algorithm falls back on Smith's test.
    let clobbering = (FIGURE_4_2.replace("copy B", "copy B clobbers cl"))
        .replace("bl bh", "bl bh cl\n reserved cl");
    assert_eq!(edits("pressure=merging", &clobbering)[1..], [1, 1]);
    assert_eq!(edits("pressure=puzzle", &clobbering)[1..], [0, 0]);
}

#[test]
fn a_value_spilled_everywhere_is_loaded_for_each_use() {
    let problem = "tessera problem 1\n file int\n class int: r0 r1\n block start:\n a:int = input
        b:int, c:int = input\n use b, c\n use a\n d:int = input\n use a\n e:int = input\n return a";
    assert_eq!(edits("spill=belady", problem), [0, 1, 1]);
    assert_eq!(edits("spill=everywhere", problem), [0, 1, 3]);
}

/// Six values live through a loop of `length` pairs of short-lived ones.
fn long_loop(length: usize) -> Listing {
    let each = |line: fn(usize) -> String, count| (0..count).map(line).collect::<String>();
    let text = format!(
        "tessera problem 1\n bank x86-64\n block start:\n{} jump -> loop\n block loop:\n{}
        branch -> again, done\n block again:\n jump -> loop\n block done:\n{} return",
        each(|index| format!("k{index}:qword = input\n"), 6),
        each(|index| format!("t{index}:qword = load k{}\n store t{index}\n", index % 6), length),
        each(|index| format!("use k{index}\n"), 6),
    );
    Listing::parse(&text, None).unwrap()
}

#[test]
fn merging_leaves_a_node_for_each_value_or_fewer() {
    let listing = long_loop(50);
    let nodes = |rule| graph_size(&format!("merge={rule},assign=irc"), &listing).nodes();
    assert!(nodes("none") > 7 * 100);
    assert_eq!(nodes("simple"), 6 + 50);
    assert_eq!(nodes("hybrid"), 6 + 1);
    assert!(nodes("punctual") <= 3 * 7);
    for assigner in assigners() {
        assert_eq!(
            allocate(&mut allocator(&assigner), &listing).unwrap().edits.len(),
            0,
            "{assigner}"
        );
    }
}

#[test]
fn a_graph_past_its_budget_is_refused() {
    let (listing, mut within) = (long_loop(50), allocator("assign=brute,graph-nodes=56"));
    allocate(&mut within, &listing).unwrap();
    let message = allocate(&mut within, &long_loop(51)).unwrap_err().to_string();
    assert!(message.contains("graph-nodes=56") && message.contains("assign=scan"), "{message}");
    assert_eq!((within.graph_size(), within.graph_in_graphviz()), (None, None));
}

#[test]
fn the_drawing_shows_every_node_edge_and_copy() {
    let listing = Listing::parse(FIGURE_3_4, None).unwrap();
    let mut colouring = allocator("merge=none,assign=brute");
    let moves = allocate(&mut colouring, &listing).unwrap().edits.len();
    let (size, drawing) = (colouring.graph_size().unwrap(), colouring.graph_in_graphviz().unwrap());
    let count = |text| drawing.matches(text).count() as u64;
    assert_eq!(count("label="), size.nodes());
    assert_eq!(count(" -- "), size.edges() + size.affinities());
    assert_eq!((count("dashed"), count("red")), (size.affinities(), moves as u64));
    // A node for each definition, and another wherever a value passes to the next instruction.
    assert_eq!((size.values(), size.nodes()), (5, 5 + size.affinities()));

    let mut scanning = strict(Options::default());
    allocate(&mut scanning, &listing).unwrap();
    assert_eq!((scanning.graph_size(), scanning.graph_in_graphviz()), (None, None));
}

#[test]
fn best_is_cheaper_than_the_default() {
    let (mut totals, mut wins) = ([0.0; 2], [0; 2]);
    let mut allocators = ["default", "best"].map(allocator);
    for seed in 0..200 {
        let listing = generate(&mut Dice::from_seed(seed)).listing();
        let costs = allocators.each_mut().map(|allocator| {
            let (problem, output) = (listing.problem(), allocate(allocator, &listing).unwrap());
            let blocks = block_profiles(problem, problem.env(), &output).unwrap();
            let overhead = blocks.iter().map(|block| {
                let counts = block.statistics();
                block.frequency()
                    * (counts.moves()
                        + counts.spills()
                        + counts.reloads()
                        + counts.stack_operands()) as f64
            });
            overhead.sum::<f64>()
                + 2.0 * measure(problem, problem.env(), &output).unwrap().callee_saves() as f64
        });
        for side in 0..2 {
            totals[side] += costs[side].ln_1p();
            wins[side] += usize::from(costs[side] < costs[1 - side]);
        }
    }
    // It judges by its own estimate, which can differ slightly.
    assert!(totals[1] < totals[0] && wins[1] > 10 * wins[0].max(2), "{totals:?} {wins:?}");
}

#[test]
fn options_read_back_as_they_are_written() {
    let typed = Options::default().with_merge(Merge::Punctual).with_assign(Assign::Brute);
    assert_eq!(" assign = brute , merge=punctual".parse(), Ok(typed.clone()));
    assert_eq!("default,merge=punctual,assign=brute".parse(), Ok(typed.clone()));
    assert_eq!(typed.to_string(), "merge=punctual,assign=brute");
    for preset in Options::presets() {
        assert_eq!(preset.name().parse::<Options>().unwrap().to_string(), preset.name());
    }
}

#[test]
fn bad_options_are_explained() {
    for (text, explanation) in [
        ("", "unknown allocator ``"),
        ("quick", "ion and fastalloc"),
        ("colour=irc", "unknown part `colour`; the valid ones are spill"),
        ("merge=all,assign=irc", "none, simple, punctual and hybrid"),
        ("assign=irc,", "not of the form part=value"),
        ("assign=irc,assign=brute", "`assign` is set twice"),
        ("assign=irc,graph-nodes=-1", "a whole number"),
        ("merge=simple", "assign=scan builds none"),
        ("merge=simple,assign=punctual", "only goes with merge=none"),
        ("best,spill=everywhere", "varies the heuristics of spill=belady"),
        ("graph-nodes=9", "only assign=irc and assign=brute"),
    ] {
        let message = text.parse::<Options>().unwrap_err().to_string();
        assert!(message.contains(explanation), "{text}: {message}");
    }
    let mut typed = strict(Options::default().with_merge(Merge::Simple));
    let message = allocate(&mut typed, &long_loop(1)).unwrap_err().to_string();
    assert!(message.contains("assign=scan builds none"), "{message}");
}
