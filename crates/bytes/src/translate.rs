//! Turns a proved packing into outputs that Cranelift can emit.
//!
//! Each instruction that Cranelift cannot emit is a *site*, and gets a *marker*: the instruction that
//! it was, or for a move the 64-bit move, with stand-ins for its registers. A second output, the
//! *probe*, has other stand-ins. So the two codes differ exactly at the sites, whatever the constants
//! hold.

use crate::encoding::Name;
use crate::liveness;
use crate::marker::{self, STAND_INS};
use crate::packing::{self, Packing, Posed, SWAP};
use crate::projection::instructions;
use crate::step::{self, Byte, End, Form, Step};
use crate::survey::{self, Findings, Role};
use crate::unit::{self, Register, Unit, allocation};
use regalloc2::{Allocation, Block, Edit, Function, Inst, OperandKind, Output, ProgPoint};
use std::collections::{BTreeMap, BTreeSet};
use tessera_regalloc::bank::Bank;

/// In a move's marker, the positions of the stand-ins.
pub(crate) const TARGET: usize = 0;
pub(crate) const SOURCE: usize = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operation {
    Move,
    ZeroExtend,
    Exchange,
    /// The marker's own.
    Narrowed(survey::Form),
}

/// What a marker is to become.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Site {
    pub operation: Operation,
    /// By stand-in.
    pub names: [Option<Name>; STAND_INS.len()],
    /// XORed into the stand-ins of the probe. It shows if the sites come out in another order.
    pub tag: Register,
}

pub(crate) struct Markers {
    pub marked: Output,
    pub probe: Output,
    /// In the order of the code.
    pub sites: Vec<Site>,
}

pub(crate) struct Translation {
    /// Has one edit for each instruction that the code will have, and names the registers that they
    /// lie in. It serves to count, and its code must not run.
    pub outline: Output,
    pub markers: Markers,
}

/// What a site is in an output.
#[derive(Clone, Copy)]
enum Subject {
    Edit(usize),
    Instruction(Inst),
}

pub(crate) fn translate(
    function: &dyn Function,
    findings: &Findings,
    (bank, posed): (&Bank, &Posed<'_>),
    packing: &Packing,
) -> Translation {
    let output = packing.result.output();
    let mut writer = Writer { outline: without_edits(function, output), sites: BTreeMap::new() };
    writer.edits(bank, posed, packing);
    for inst in instructions(function).filter(|inst| packing.is_narrowed[inst.index()]) {
        let form = findings.forms[inst.index()].expect("only what has a byte form is narrowed");
        let mut names = [None; STAND_INS.len()];
        for (position, &place) in output.inst_allocs(inst).iter().enumerate() {
            let unit = unit::number(place).expect("a byte form has its operands in registers");
            let owner = marker::owner(function.inst_operands(inst), position);
            names[owner] = match form.role(owner) {
                Role::Byte => Some(Name::Byte(unit)),
                Role::Dword => Some(Name::Dword(unit / 2)),
                Role::Address => None,
            };
        }
        let site = Site { operation: Operation::Narrowed(form), names, tag: 0 };
        writer.sites.insert((inst, Phase::During, 0), (Subject::Instruction(inst), site));
    }
    writer.finish(function, &findings.blocks)
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Before,
    During,
    After,
}

struct Writer {
    outline: Output,
    /// By instruction, phase and edit.
    sites: BTreeMap<(Inst, Phase, usize), (Subject, Site)>,
}

impl Writer {
    fn edits(&mut self, bank: &Bank, posed: &Posed<'_>, packing: &Packing) {
        let (edits, byte_class) = (&packing.result.output().edits, packing::class(bank, "byte"));
        let byte = |place: Allocation, is_narrow| match (place.as_stack(), unit::number(place)) {
            (Some(slot), _) => Byte::Slot { slot, is_narrow },
            (_, unit) => Byte::at(unit.expect("a byte is an integer")),
        };
        let live = liveness::after_edits(posed, bank, &packing.result);
        // Within a ring, where the exchanges have brought the byte that `SWAP` stands for.
        let mut swapped: Option<Unit> = None;
        for (index, class) in packing.result.edit_classes().enumerate() {
            let (point, Edit::Move { from, to }) = edits[index];
            match (swapped, unit::number(from), unit::number(to)) {
                (None, source, Some(SWAP)) => swapped = source,
                (Some(at), source, target) => {
                    assert_eq!(target, Some(at), "each move of a ring fills the last one's source");
                    swapped = source.filter(|&source| source != SWAP);
                    if let Some(source) = swapped {
                        self.push(point, [whole(from), whole(to)]);
                        self.mark(
                            Operation::Exchange,
                            Some(Name::Byte(source)),
                            Some(Name::Byte(at)),
                        );
                    }
                }
                _ if class == byte_class => {
                    let is_narrow = packing.loads_narrow[index];
                    step::steps(byte(from, is_narrow), byte(to, false), live[index])
                        .for_each(|step| self.step(point, step));
                }
                _ => self.push(point, [whole(from), whole(to)]),
            }
        }
    }

    fn step(&mut self, point: ProgPoint, Step { form, from, to }: Step) {
        self.push(
            point,
            [from, to].map(|end| match end {
                End::Register(register) => allocation(register),
                End::Slot(slot) => Allocation::stack(slot),
            }),
        );
        let register = |end| if let End::Register(register) = end { Some(register) } else { None };
        let byte =
            |end, is_high| register(end).map(|own| Name::Byte(2 * own + Unit::from(is_high)));
        let (source, target) = (byte(from, form.reads_high()), byte(to, form.writes_high()));
        match form {
            Form::Whole => {}
            Form::Swap => self.mark(Operation::Exchange, source, target),
            _ if form.widens() => {
                self.mark(Operation::ZeroExtend, source, register(to).map(Name::Dword))
            }
            _ => self.mark(Operation::Move, source, target),
        }
    }

    fn push(&mut self, point: ProgPoint, [from, to]: [Allocation; 2]) {
        self.outline.edits.push((point, Edit::Move { from, to }));
    }

    /// Makes a site of the last edit.
    fn mark(&mut self, operation: Operation, source: Option<Name>, target: Option<Name>) {
        let mut site = Site { operation, names: [None; STAND_INS.len()], tag: 0 };
        (site.names[SOURCE], site.names[TARGET]) = (source, target);
        let index = self.outline.edits.len() - 1;
        let point = self.outline.edits[index].0;
        let phase =
            if point == ProgPoint::before(point.inst()) { Phase::Before } else { Phase::After };
        self.sites.insert((point.inst(), phase, index), (Subject::Edit(index), site));
    }

    fn finish(self, function: &dyn Function, order: &[Block]) -> Translation {
        let mut marked = self.outline.clone();
        marked.edits.extend(self.closing_edits(function));
        let mut markers = Markers { probe: marked.clone(), marked, sites: Vec::new() };
        for inst in order.iter().flat_map(|&block| function.block_insns(block).iter()) {
            let own = self.sites.range((inst, Phase::Before, 0)..=(inst, Phase::After, usize::MAX));
            for (_, &(subject, site)) in own {
                let tag = 1 + (markers.sites.len() % 3) as Register;
                disguise(function, subject, site, &mut markers.marked);
                disguise(function, subject, Site { tag, ..site }, &mut markers.probe);
                markers.sites.push(Site { tag, ..site });
            }
        }
        Translation { outline: self.outline, markers }
    }

    /// Markers hide which registers are written, but the prologue must save those, and the same in the
    /// probe. An edit after the last instruction counts towards them, and is not emitted.
    fn closing_edits(
        &self,
        function: &dyn Function,
    ) -> impl Iterator<Item = (ProgPoint, Edit)> + use<> {
        let mut written: BTreeSet<_> = STAND_INS.map(allocation).into();
        for &(subject, site) in self.sites.values() {
            match subject {
                Subject::Edit(index) => {
                    let (_, Edit::Move { from, to }) = self.outline.edits[index];
                    written.extend(
                        [to].into_iter()
                            .chain((site.operation == Operation::Exchange).then_some(from)),
                    );
                }
                Subject::Instruction(inst) => {
                    let operands =
                        function.inst_operands(inst).iter().zip(self.outline.inst_allocs(inst));
                    written.extend(
                        operands
                            .filter(|pair| pair.0.kind() == OperandKind::Def)
                            .map(|pair| pair.1),
                    );
                }
            }
        }
        let end = ProgPoint::after(Inst::new(function.num_insts() - 1));
        written
            .into_iter()
            .filter(|to| to.is_reg())
            .map(move |to| (end, Edit::Move { from: to, to }))
    }
}

/// Gives a site its stand-ins.
fn disguise(function: &dyn Function, subject: Subject, site: Site, output: &mut Output) {
    let replace = |place: &mut Allocation, owner: usize| {
        if site.names[owner].is_some() {
            *place = allocation(STAND_INS[owner] ^ site.tag);
        }
    };
    match subject {
        Subject::Edit(index) => {
            let Edit::Move { from, to } = &mut output.edits[index].1;
            replace(from, SOURCE);
            replace(to, TARGET);
        }
        Subject::Instruction(inst) => {
            let (operands, offset) =
                (function.inst_operands(inst), output.inst_alloc_offsets[inst.index()]);
            for position in 0..operands.len() {
                replace(
                    &mut output.allocs[offset as usize + position],
                    marker::owner(operands, position),
                );
            }
        }
    }
}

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

/// The target's name for the register that a place of the bank is in.
fn whole(place: Allocation) -> Allocation {
    unit::number(place).map_or(place, |unit| allocation(unit / 2))
}
