use super::resaved;
use regalloc2::{PReg, PRegSet, RegClass};
use tessera_regalloc::bank::Bank;

/// A bank file of version 1 that uses all of its grammar.
const STORED: &str = include_str!("../samples/everything.bank");

fn units(file: RegClass, numbers: impl IntoIterator<Item = usize>) -> PRegSet {
    numbers.into_iter().map(|number| PReg::new(number, file)).collect()
}

#[test]
fn the_stored_sample_means_what_it_says() {
    let bank: Bank = STORED.parse().unwrap();
    let [pair, half, tucked] = ["pair", "half", "tucked"].map(|name| bank.class(name).unwrap());
    assert_eq!((bank.width(pair), bank.slot_size(pair), bank.width(half)), (2, 4, 1));
    assert_eq!((bank.touched(tucked), bank.touched(half)), (pair, half));
    assert_eq!(bank.registers(pair), units(RegClass::Int, [0, 2]));
    assert_eq!(bank.registers(half), units(RegClass::Int, [0, 1, 2]));
    assert_eq!(bank.units("w1"), Some(units(RegClass::Int, [2, 3])));
    assert_eq!(bank.register_name(half, PReg::new(1, RegClass::Int)), Some("h0"));
    let env = bank.env();
    assert_eq!(env.non_preferred_regs_by_class[0], units(RegClass::Int, [2, 3]));
    assert_eq!(env.scratch_by_class, [bank.register("w3"), None, None]);
    assert_eq!(env.preferred_regs_by_class[2], units(RegClass::Vector, [0, 8, 9]));
    assert_eq!(env.fixed_stack_slots, [PReg::new(10, RegClass::Vector)]);
    for text in resaved(STORED).into_iter().chain([bank.to_string()]) {
        assert_eq!(text.parse().as_ref(), Ok(&bank));
    }
}

#[test]
fn the_shipped_banks_have_their_machines_registers() {
    let counts = |name| {
        let bank = Bank::shipped(name).unwrap();
        let count = |class| {
            format!("{} {}", bank.registers(class).into_iter().count(), bank.class_name(class))
        };
        bank.classes().map(count).collect::<Vec<_>>().join(", ")
    };
    let expected = [
        "4 word, 8 byte",
        "7 dword, 8 xmm, 7 word, 8 byte",
        "14 qword, 16 xmm, 14 dword, 14 word, 18 byte, 18 packed",
        "14 core, 16 quad, 32 double, 32 single",
    ];
    assert_eq!(Bank::shipped_names().map(counts).collect::<Vec<_>>(), expected);
    let (x86, arm) = (Bank::shipped("x86-64").unwrap(), Bank::shipped("arm").unwrap());
    assert_eq!(x86.units("rbx"), Some(x86.units("bl").unwrap() | x86.units("bh").unwrap()));
    for (low, whole) in [("sil", "rsi"), ("r8b", "r8"), ("r15b", "r15"), ("r15w", "r15d")] {
        assert_eq!(x86.register(low), x86.register(whole));
    }
    assert_eq!(x86.register("r15"), Some(PReg::new(30, RegClass::Int)));
    assert_eq!(arm.units("q7"), Some(units(RegClass::Float, 28..32)));
    assert_eq!(
        (arm.register("s30"), arm.register("d14")),
        (arm.register("d15"), arm.register("q7"))
    );
}

#[test]
fn errors_name_the_line_and_the_cause() {
    let error = |text: &str| text.parse::<Bank>().unwrap_err().to_string();
    assert_eq!(error("tessera problem 1"), "line 1: a bank file starts with `tessera bank 1`");
    assert!(error("tessera bank 7").contains("version 7"));
    assert!(error("tessera bank 1\nclass a: r").starts_with("line 2: `file int`"));
    for (body, expected) in [
        ("", "line 2: the bank has no class"),
        ("file int", "line 3: file int is described twice"),
        ("file mask", "line 3: expected `int`, `float` or `vector`, found `mask`"),
        ("klass a: r", "line 3: expected one of file, class,"),
        ("class a r", "line 3: expected `width`, `slots`, `touched` or `:`, found `r`"),
        ("class a width 3: r", "line 3: a width is a power of two, which 3 is not"),
        ("class a slots 0: r", "line 3: a number of slots is a power of two"),
        ("class a: r\nclass a: s", "line 4: class a is declared twice"),
        ("class a: r\nclass b: s r", "line 4: `r` already names other units"),
        ("class a: p3i p2i", "line 3: `p2i` already names other units"),
        ("class a width 2: r0..r32", "line 3: `r32` is past the 64 units"),
        ("class a: r3..r1", "line 3: `r3..r1` is not a run"),
        ("class a: stack0", "line 3: `stack0` is the name of a spill slot"),
        ("class a touched a: r", "line 3: expected an earlier class of this file"),
        ("class a: r\nclass b width 2 touched a: w", "line 4: `touched` names a class that is no"),
        (
            "class a width 2: v w\nclass b touched a: r",
            "line 4: the class has no register at unit 2",
        ),
        ("class a: r\nsaved s", "line 4: the bank has no register `s`"),
        ("class a: r\nsaved p0f", "line 4: a register here belongs to another file"),
        ("class a: r\nsaved r\nclass b: r", "line 5: the classes of a file come before"),
        ("class a: r s\nreserved r\nscratch r", "line 5: a register here is already reserved"),
        ("class a width 2: w\nclass b: r\nscratch r", "line 5: a file has one scratch register"),
        ("class a width 2: v w\nstack w", "line 4: only a file with one class"),
    ] {
        let found = error(&format!("tessera bank 1\nfile int\n{body}"));
        assert!(found.starts_with(expected), "{found}");
    }
}
