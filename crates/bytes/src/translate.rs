//! Turns an allocation on the x86-64 bank into outputs that Cranelift can emit.
//!
//! Each byte move becomes a *marker*: the 64-bit move between the same registers and slots. That
//! takes enough room, and makes Cranelift save RBX if BH is written. A second output, the *probe*,
//! differs in the markers alone. There the register that a marker reads or loads has the step's form
//! XORed into its number. So the two codes differ exactly at the markers, and tell what each is for,
//! in whatever order blocks are emitted and whatever the constants hold.

use crate::liveness;
use crate::projection::{Projection, instructions};
use crate::step::{self, Byte, End, Form, Register, Step};
use regalloc2::{Allocation, Edit, Function, Inst, Output, PReg, ProgPoint, RegClass};
use std::collections::BTreeSet;
use tessera_regalloc::bank::{Bank, BankOutput, Class};

pub(crate) struct Translation {
    pub marked: Output,
    pub probe: Output,
    /// What the markers stand for.
    pub steps: Vec<Step>,
}

/// `result` is an allocation of `projection`, which poses `function`. Bytes have the class `packed`.
pub(crate) fn translate(
    function: &dyn Function,
    projection: &Projection<'_>,
    (bank, packed): (&Bank, Class),
    result: &BankOutput,
) -> Translation {
    let marked = without_edits(function, result.output());
    let mut translation = Translation { probe: marked.clone(), marked, steps: Vec::new() };
    let edits = &result.output().edits;
    let stores = edits.iter().filter(|(_, Edit::Move { from, .. })| is_high(*from));
    let narrow: BTreeSet<_> = stores.map(|(_, Edit::Move { to, .. })| *to).collect();
    let byte = |place: Allocation| match place.as_stack() {
        Some(slot) => Byte::Slot { slot, is_narrow: narrow.contains(&place) },
        None if is_high(place) => Byte::High(whole(place).index() as Register),
        None => Byte::Low(whole(place).index() as Register),
    };
    let surroundings = result.edit_classes().zip(liveness::after_edits(projection, bank, result));
    for (&(point, Edit::Move { from, to }), (class, live)) in edits.iter().zip(surroundings) {
        if class == packed {
            let steps = step::steps(byte(from), byte(to), live);
            steps.into_iter().for_each(|step| translation.push_step(point, step));
        } else {
            translation.push(point, [[whole(from), whole(to)]; 2]);
        }
    }
    translation.equalise_frames(function);
    translation
}

impl Translation {
    fn push_step(&mut self, point: ProgPoint, step: Step) {
        let marker = [step.from, step.to].map(allocation);
        let disguised = |register| allocation(End::Register(register ^ step.form as Register));
        let probe = match (step.from, step.to) {
            _ if step.form == Form::Whole => return self.push(point, [marker; 2]),
            (End::Register(from), _) => [disguised(from), marker[1]],
            // A load of another register could change what the prologue saves. A store cannot.
            (_, End::Register(to)) => [disguised(to), marker[0]],
            (End::Slot(_), End::Slot(_)) => unreachable!("the checker allows no such edit"),
        };
        self.push(point, [marker, probe]);
        self.steps.push(step);
    }

    fn push(&mut self, point: ProgPoint, ends: [[Allocation; 2]; 2]) {
        for (output, [from, to]) in [&mut self.marked, &mut self.probe].into_iter().zip(ends) {
            output.edits.push((point, Edit::Move { from, to }));
        }
    }

    /// The probe lacks the markers' loads, but must save the same registers. An edit after the last
    /// instruction counts towards those, and is not emitted.
    fn equalise_frames(&mut self, function: &dyn Function) {
        let end = ProgPoint::after(Inst::new(function.num_insts() - 1));
        let loads = self.steps.iter().filter(|step| matches!(step.from, End::Slot(_)));
        let loaded: BTreeSet<_> = loads.map(|step| allocation(step.to)).collect();
        self.probe.edits.extend(loaded.into_iter().map(|to| (end, Edit::Move { from: to, to })));
    }
}

/// Operands and labelled values are never in high bytes, so they only need the target's numbers.
fn without_edits(function: &dyn Function, output: &Output) -> Output {
    let operands = instructions(function).flat_map(|inst| function.inst_operands(inst));
    let allocs = operands.zip(&output.allocs).map(|(operand, &place)| {
        operand.as_fixed_nonallocatable().map_or(whole(place), Allocation::reg)
    });
    let locations = output.debug_locations.iter();
    Output {
        num_spillslots: output.num_spillslots,
        allocs: allocs.collect(),
        inst_alloc_offsets: output.inst_alloc_offsets.clone(),
        debug_locations: locations.map(|&(l, from, to, at)| (l, from, to, whole(at))).collect(),
        ..Output::default()
    }
}

fn integer_unit(place: Allocation) -> Option<usize> {
    place.as_reg().filter(|unit| unit.class() == RegClass::Int).map(PReg::hw_enc)
}

pub(crate) fn is_high(place: Allocation) -> bool {
    integer_unit(place).is_some_and(|unit| unit % 2 == 1)
}

/// The target's name for the register that a place of the bank is in.
fn whole(place: Allocation) -> Allocation {
    integer_unit(place).map_or(place, |unit| allocation(End::Register(unit as Register / 2)))
}

fn allocation(end: End) -> Allocation {
    match end {
        End::Register(register) => Allocation::reg(PReg::new(register.into(), RegClass::Int)),
        End::Slot(slot) => Allocation::stack(slot),
    }
}
