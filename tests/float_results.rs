//! A float result that may be anywhere takes a register whenever one can be had, in every pipeline.
//! Cranelift's copy of such a result into a slot is wrong on riscv64.

use regalloc2::Inst;
use tessera_regalloc::record::Listing;
use tessera_testkit::pipelines;

/// For each result of the function's second instruction, whether it is in a register.
#[track_caller]
fn assert_in_registers(body: &str, expected: &[bool]) {
    let text = format!(
        "tessera problem 1
        file int \n class int: r0 r1
        file float \n class float: f0..f3 \n saved f2 f3
        block start: \n {body}"
    );
    for mut pipeline in pipelines() {
        let mut listing = Listing::parse(&text, None).unwrap();
        assert_eq!(pipeline.runs(&mut listing), Ok(()), "{}", pipeline.name());
        let places = listing.allocation().unwrap().output().inst_allocs(Inst::new(1));
        let found: Vec<bool> = places.iter().map(|place| place.is_reg()).collect();
        assert_eq!(found, expected, "{}\n{listing}", pipeline.name());
    }
}

#[test]
fn values_that_live_across_the_call_make_way() {
    let body = "
        a:float, b:float = input
        x:float in f0, y:float any, z:float any = call clobbers r0 r1 f1
        use a, b \n use a, b \n use x, y \n return z";
    assert_in_registers(body, &[true, true, true]);
}

#[test]
fn results_that_are_read_come_first() {
    let body = "
        a:float = input
        w:float any, x:float any, y:float any, z:float any = call clobbers r0 r1 f0 f1
        use a, x \n return z";
    assert_in_registers(body, &[false, true, false, true]);
}

#[test]
fn a_call_that_branches_is_no_exception() {
    let body = "
        a:float = input
        x:float any = call clobbers r0 r1 f0 f1 -> returned(x)
        block returned(y:float): \n return a, y";
    assert_in_registers(body, &[true]);
}
