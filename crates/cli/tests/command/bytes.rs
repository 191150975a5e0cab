//! `bytes=high`, in code that runs.

#![cfg(target_arch = "x86_64")]

use crate::support::{Folder, HELLO, SQUARE, assert_contains, filetest, finish};
use std::fmt::Write;

const ARGUMENTS: [u64; 2] = [0x0123_4567_89ab_cdef, 0x0f1e_2d3c_4b5a_6978];
pub const HIGH: [&str; 3] = ["bytes=high", "bytes=high,assign=irc", "bytes=high,assign=brute"];

/// `%f` reverses the first `count` bytes of its arguments, and holds them all while `middle` runs.
/// That leaves `extra` in v99.
fn crowd(count: usize, middle: &str, extra: u64) -> String {
    let mut text = String::from(
        "function %twice(i64) -> i64 {\nblock0(v0: i64):\nv1 = iadd v0, v0\nreturn v1\n}\n\
         function %f(i64, i64) -> i64 {\nss0 = explicit_slot 16\nfn0 = colocated %twice(i64) -> i64\n\
         block0(v0: i64, v1: i64):\nv2 = stack_addr.i64 ss0\nstore v0, v2\nstore v1, v2+8\n",
    );
    (0..count).for_each(|n| writeln!(text, "v{} = load.i8 v2+{n}", 10 + n).unwrap());
    text += middle;
    (0..count).for_each(|n| writeln!(text, "store v{}, v2+{}", 10 + n, count - 1 - n).unwrap());
    let [x, y] = ARGUMENTS;
    text + &format!(
        "v3 = load.i64 v2\nv4 = load.i64 v2+8\nv5 = isub v3, v4\nv6 = bxor v5, v99\nreturn v6\n}}\n\
         ; run: %f({x:#x}, {y:#x}) == {:#x}\n",
        result(count) ^ extra
    )
}

fn result(count: usize) -> u64 {
    let mut bytes = (u128::from(ARGUMENTS[1]) << 64 | u128::from(ARGUMENTS[0])).to_le_bytes();
    bytes[..count].reverse();
    let both = u128::from_le_bytes(bytes);
    (both as u64).wrapping_sub((both >> 64) as u64)
}

/// The disassembly of a file that uses high bytes, and that runs correctly under each assigner.
#[track_caller]
fn runs_with_high_bytes(text: &str, options: &str) -> String {
    let folder = Folder::with(&[("f.clif", text)]);
    for allocator in HIGH {
        let report = folder.tessera(&format!("test f.clif -a {allocator} {options}")).success();
        assert_contains(&report, &["1 run lines executed", "1 passed"]);
    }
    let compile = format!("compile f.clif -a bytes=high {options}");
    assert_contains(
        &folder.tessera(&format!("{compile} --emit vcode")).success(),
        &["; rewritten as"],
    );
    folder.tessera(&compile).success()
}

/// The spills, and all edits, with high bytes and without them.
fn spills_and_edits(text: &str) -> [(u64, u64); 2] {
    let folder = Folder::with(&[("f.clif", text)]);
    let report = folder.tessera("compare f.clif --check --json -a default -a bytes=high").success();
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    ["bytes=high", "default"].map(|name| {
        let count = |what: &str| report["inputs"][0]["allocators"][name][what].as_u64().unwrap();
        (count("spills"), count("spills") + count("reloads") + count("moves"))
    })
}

#[test]
fn sixteen_live_bytes_are_loaded_and_stored_where_they_are() {
    let text = crowd(16, "", 0).replace("v6 = bxor", "v99 = iconst.i64 0\nv6 = bxor");
    assert_contains(&runs_with_high_bytes(&text, ""), &["h, ", "h\n"]);
    let [high, whole] = spills_and_edits(&text);
    assert!(high.0 == 0 && whole.0 >= 2 && high.1 < whole.1, "{high:?} and {whole:?}");
}

#[test]
fn fifteen_bytes_wait_through_a_loop_without_a_spill() {
    let wait = "v50 = iconst.i64 9\njump block1(v50)\nblock1(v51: i64):\nv52 = iconst.i64 1\n\
                v99 = isub v51, v52\nbrif v99, block1(v99), block2\nblock2:\n";
    let text = crowd(15, wait, 0);
    runs_with_high_bytes(&text, "");
    let [high, whole] = spills_and_edits(&text);
    assert!(high.0 == 0 && whole.0 >= 2 && high.1 < whole.1, "{high:?} and {whole:?}");
}

#[test]
fn a_ring_of_bytes_is_turned_by_exchanges() {
    // Sixteen bytes change places in pairs, an even number of times.
    let list = |name: fn(usize) -> String| (0..16).map(name).collect::<Vec<_>>().join(", ");
    let turn = format!(
        "v50 = iconst.i64 7\njump block1(v50, {})\nblock1(v51: i64, {}):\nv52 = iconst.i64 1\n\
         v99 = isub v51, v52\nbrif v99, block1(v99, {}), block2\nblock2:\n",
        list(|n| format!("v{}", 10 + n)),
        list(|n| format!("v{}: i8", 60 + n)),
        list(|n| format!("v{}", 60 + (n ^ 1)))
    );
    let store = |text: String, n| {
        text.replace(&format!("store v{},", 10 + n), &format!("store v{},", 60 + n))
    };
    let text = (0..16).fold(crowd(16, &turn, 0), store);
    // Twelve have registers anyway. A pair from the stack keeps its moves.
    assert!(runs_with_high_bytes(&text, "").matches("xchgb").count() >= 6);
    let [high, whole] = spills_and_edits(&text);
    assert!(2 * high.0 < whole.0 && 2 * high.1 < whole.1, "{high:?} and {whole:?}");
}

#[test]
fn no_kernel_executes_more_overhead_and_three_execute_less() {
    let kernels = [
        ("aes_round", 100),
        ("blur_row", 100),
        ("emulator", 90),
        ("pixel_filter", 100),
        ("rotate_tiles", 75),
        ("skinny_round", 75),
    ];
    for (kernel, percent) in kernels {
        let command = format!("compare {} --count --json", filetest(&format!("{kernel}.clif")));
        let report = Folder::with(&[]).tessera(&(command + " -a default -a bytes=high")).success();
        let report: serde_json::Value = serde_json::from_str(&report).unwrap();
        let [high, whole] = ["bytes=high", "default"].map(|name| {
            let executed = &report["inputs"][0]["allocators"][name]["executed"];
            let parts = ["moves", "spills", "reloads", "stack_operands", "callee_saves", "jumps"];
            parts.map(|part| executed[part].as_u64().unwrap()).iter().sum::<u64>()
        });
        assert!(100 * high <= percent * whole, "{kernel}: {high} against {whole}");
    }
}

#[test]
fn chains_that_would_wait_for_each_other_keep_whole_registers() {
    // Thirteen bytes, a count and an address are one value too many. But each byte is the end of a
    // long chain, and two chains in one register would run one after the other.
    let list = |name: fn(usize) -> String| (0..13).map(name).collect::<Vec<_>>().join(", ");
    let mut turn = format!(
        "v50 = iconst.i64 7\njump block1(v50, {})\nblock1(v51: i64, {}):\n",
        list(|n| format!("v{}", 10 + n)),
        list(|n| format!("v{}: i8", 100 * (n + 1)))
    );
    for value in (1..=13).flat_map(|n| (100 * n..).step_by(3).take(2)) {
        let [index, address, next] = [1, 2, 3].map(|step| value + step);
        turn += &format!(
            "v{index} = uextend.i64 v{value}\nv{address} = iadd v0, v{index}\n\
             v{next} = load.i8 v{address}\n"
        );
    }
    turn += &format!(
        "v52 = iconst.i64 1\nv99 = isub v51, v52\nbrif v99, block1(v99, {}), block2\nblock2:\n",
        list(|n| format!("v{}", 100 * (n + 1) + 6))
    );
    let store = |text: String, n| {
        text.replace(&format!("store v{},", 10 + n), &format!("store v{},", 100 * (n + 1) + 6))
    };
    let folder = Folder::with(&[("f.clif", &(0..13).fold(crowd(13, &turn, 0), store))]);
    let listing = folder.tessera("compile f.clif -a bytes=high").success();
    assert!(!["%ah", "%bh", "%ch", "%dh"].iter().any(|name| listing.contains(name)), "{listing}");
}

#[test]
fn regalloc2s_checker_gets_whole_registers() {
    let folder = Folder::with(&[("f.clif", &crowd(15, "v99 = iconst.i64 0\n", 0))]);
    let code = |allocator| {
        folder.tessera(&format!("compile f.clif --set regalloc_checker -a {allocator}")).success()
    };
    assert_eq!(code("bytes=high"), code("default"));
}

#[test]
fn code_that_does_not_spill_is_left_alone() {
    let folder = Folder::with(&[("f.clif", &crowd(8, "v99 = iconst.i64 0\n", 0))]);
    let code = |allocator| folder.tessera(&format!("compile f.clif -a {allocator}")).success();
    assert_eq!(code("bytes=high"), code("default"));
}

#[test]
fn constants_that_hold_markers_are_left_alone() {
    // Every move between two stand-ins, in an immediate and in the constant pool.
    let (mut middle, mut extra) = (String::from("v100 = iconst.i64 0\n"), 0u64);
    for index in 0..16 {
        let marker = 0xc0_894d | (index / 4) << 19 | (index % 4) << 16;
        let (bits, number) = (marker << 24 | marker, 100 + 5 * index);
        let [sum, immediate, vector, lane, partial, next] = [0, 1, 2, 3, 4, 5].map(|n| number + n);
        middle += &format!(
            "v{immediate} = iconst.i64 {bits:#x}\nv{partial} = iadd v{sum}, v{immediate}\n\
             v{vector} = vconst.i64x2 [{bits:#x} 1]\nv{lane} = extractlane v{vector}, 0\n\
             v{next} = iadd v{partial}, v{lane}\n"
        );
        extra += 2 * bits;
    }
    runs_with_high_bytes(&crowd(15, &(middle + "v99 = bnot v180\n"), !extra), "");
}

/// `%f` goes through a jump table, in a block with these attributes, and takes a cold arm.
fn switch(attributes: &str) -> String {
    let mut middle = format!(
        "jump block6\nblock6 {attributes}:\n\
         v50 = uextend.i32 v11\nv51 = iconst.i32 3\nv52 = band v50, v51\n\
         br_table v52, block1, [block2, block3, block4, block4]\n"
    );
    // Each arm needs other bytes in low registers, so each has markers of its own.
    for arm in 1..=4 {
        writeln!(middle, "block{arm}{}:", if arm % 2 == 1 { " cold" } else { "" }).unwrap();
        (0..13)
            .for_each(|n| writeln!(middle, "store v{}, v2+{n}", 10 + (n + 4 * arm) % 13).unwrap());
        writeln!(middle, "v6{arm} = iconst.i64 {arm}\njump block5(v6{arm})").unwrap();
    }
    crowd(13, &(middle + "block5(v99: i64):\n"), 3)
}

#[test]
fn markers_are_found_beside_jump_tables_cold_blocks_and_padding() {
    for options in ["", "--set bb_padding_log2_minus_one=1"] {
        assert_contains(&runs_with_high_bytes(&switch(""), options), &["jmpq *"]);
    }
    // Code with a pinned register cannot be run from here.
    let compile = "compile f.clif -a bytes=high --set enable_pinned_reg --check --emit vcode";
    let listing = Folder::with(&[("f.clif", &switch(""))]).tessera(compile).success();
    assert_contains(&listing, &["; rewritten as"]);
}

/// The first entry of the jump table of `%f`: the distance from the table to its target.
fn first_table_entry(text: &str) -> i32 {
    use object::{Object, ObjectSection, ObjectSymbol};
    let folder = Folder::with(&[("f.clif", text)]);
    let listing = folder.tessera("compile f.clif -a bytes=high --set is_pic").success();
    let after_jump = listing.lines().skip_while(|line| !line.contains("jmpq *")).nth(1).unwrap();
    let table = u64::from_str_radix(after_jump.split(':').next().unwrap().trim(), 16).unwrap();
    folder.tessera("compile f.clif -a bytes=high --emit obj -o f.o").success();
    let bytes = folder.read("f.o");
    let file = object::File::parse(&*bytes).unwrap();
    let start = file.symbol_by_name("f").unwrap().address() + table;
    let entry = file.section_by_name(".text").unwrap().data_range(start, 4).unwrap().unwrap();
    i32::from_le_bytes(entry.try_into().unwrap())
}

#[test]
fn a_jump_table_that_holds_a_marker_is_left_alone() {
    // `mov r15, rdi`, or a jump of 30 kB backwards. A cold table lies after its hot targets.
    const MARKER: i32 = i32::from_le_bytes([0x49, 0x89, 0xff, 0xff]);
    const FENCE_BYTES: i32 = 3;
    let padded = |stores: usize, fences: i32| {
        let padding = "store v6, v2+8\n".repeat(stores) + &"fence\n".repeat(fences as usize);
        switch("cold").replace("return v6", &(padding + "return v6"))
    };
    // The stores make up what fences cannot. Padding can change the packing, so it is measured twice.
    let mut texts = (1..=12).map(|stores| {
        let correct =
            |fences| fences + (first_table_entry(&padded(stores, fences)) - MARKER) / FENCE_BYTES;
        padded(stores, correct(correct(0)))
    });
    let text = texts.find(|text| first_table_entry(text) == MARKER).unwrap();
    runs_with_high_bytes(&text, "--set is_pic");
}

#[test]
fn a_wide_value_stays_whole_beside_its_low_byte() {
    let narrow = "v52 = ireduce.i8 v51\nstore v52, v2+15\n";
    let uses: String = (0..15).map(|n| format!("store v{}, v2+{n}\n", 10 + n)).collect();
    let end = "store v52, v2+15\nv55 = iconst.i8 0x0f\nstore v55, v2+15\n";
    let word = format!("v51 = load.i64 v2\n{narrow}{uses}{end}v99 = bnot v51\n");
    runs_with_high_bytes(&crowd(15, &word, !ARGUMENTS[0]), "");
    // The halves of an i128 carry no width.
    let pair =
        format!("v51 = load.i128 v2\n{narrow}{uses}{end}v53, v54 = isplit v51\nv99 = bnot v53\n");
    runs_with_high_bytes(&crowd(15, &pair, !ARGUMENTS[0]), "");
    let sum = format!(
        "v50 = load.i128 v2\nv51 = bnot v50\n{narrow}{uses}{end}v53 = iadd v51, v51\nv99 = ireduce.i64 v53\n"
    );
    runs_with_high_bytes(&crowd(15, &sum, !ARGUMENTS[0] << 1), "");
}

#[test]
fn bh_survives_a_call_and_an_object_keeps_its_callers_rbx() {
    // A call spares five registers. One holds the slot's address, and BH makes room for five bytes.
    // They are used after each of two calls, so that saving those registers is worth it.
    let uses: String = (0..5).map(|n| format!("store v{}, v2+{n}\n", 10 + n)).collect();
    let text =
        crowd(5, &format!("v98 = call fn0(v1)\n{uses}v99 = call fn0(v1)\n"), 2 * ARGUMENTS[1]);
    let listing = runs_with_high_bytes(&text, "");
    let (before, after) = listing.split_once("callq").unwrap();
    assert!(before.contains(", %bh") && after.contains("%bh,"), "{listing}");
    let caller = format!(
        r#"#include <stdio.h>
        register unsigned long kept asm("rbx");
        unsigned long f(unsigned long, unsigned long);
        int main(void) {{
            unsigned long own = kept;
            kept = 0x1122334455667788;
            unsigned long result = f({:#x}, {:#x}), after = kept;
            kept = own;
            printf("%lx %lx", result, after);
        }}"#,
        ARGUMENTS[0], ARGUMENTS[1]
    );
    let folder = Folder::with(&[("f.clif", &text), ("main.c", &caller)]);
    folder.tessera("compile f.clif -a bytes=high --emit obj -o f.o").success();
    finish(&mut folder.program("cc", "main.c f.o -o main")).success();
    let printed = finish(&mut folder.program(folder.path("main"), "")).success();
    assert_eq!(printed, format!("{:x} 1122334455667788", result(5) ^ (2 * ARGUMENTS[1])));
}

#[test]
fn where_it_cannot_apply_the_command_says_so() {
    let folder = Folder::with(&[("f.clif", SQUARE), ("hello.wat", HELLO)]);
    let high = |command: &str| folder.tessera(&format!("{command} -a bytes=high"));
    for command in ["compile", "compare"] {
        high(&format!("{command} f.clif --target aarch64"))
            .fails_with(&["f.clif", "x86-64 only, not for aarch64"]);
    }
    let report = high("test f.clif --target riscv64");
    assert_contains(
        &report.stdout,
        &["x86-64 only, not for riscv64", "0 passed, 0 failed, 1 skipped"],
    );
    folder.tessera("record f.clif -o f.problems").success();
    for command in ["run hello.wat", "compile hello.wat", "compare hello.wat", "compare f.problems"]
    {
        high(command).fails_with(&["`bytes=high` applies only", "not to Wasmtime"]);
    }
}
