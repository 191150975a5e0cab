//! Checks that every read finds its value, by following demands backwards.
//!
//! A use demands that its place hold its value. Walking backwards, an edit that writes the place
//! passes the demand to its source, an edge turns a demand for a parameter into one for the
//! argument, and the value's def meets it. Any other write is a conflict, and so is a demand that
//! reaches the entry. This is liveness over pairs of place and value: only what is read is tracked.

use super::conflict::{Conflict, Culprit};
use super::demands::{Demand, Demands, Reader};
use super::order::Order;
use super::shape::arguments;
use super::subject::{FIRST_SLOT, Place, Region, Subject};
use crate::index::Table;
use crate::machine::{Class, ClassId, FILES, Units, members};
use alloc::collections::BTreeSet;
use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;
use regalloc2::{Allocation, Block, Edit, Inst, OperandKind, ProgPoint, VReg};

/// Asks whether a place holds a value at a point, as a use would.
#[derive(Clone, Copy)]
pub(super) struct Probe {
    pub point: ProgPoint,
    pub value: VReg,
    pub allocation: Allocation,
    pub claim: u32,
}

/// Checks all uses, and `probes`, which are sorted by point.
pub(super) fn check(subject: &Subject, probes: &[Probe]) -> Result<(), Conflict> {
    demands_at_starts(&mut Walker::new(subject, probes)).map(drop)
}

/// Shows each block's demands after every instruction and edit, last first, and then at its start.
pub(super) fn history(
    subject: &Subject,
    mut show: impl FnMut(Block, Vec<Demands>),
) -> Result<(), Conflict> {
    let mut walker = Walker::new(subject, &[]);
    let at_start = demands_at_starts(&mut walker)?;
    for block in Order::new(subject.function).blocks {
        walker.history = Some(Vec::new());
        walker.block(block, &at_start)?;
        walker.remember();
        show(block, walker.history.take().unwrap_or_default());
    }
    Ok(())
}

fn demands_at_starts(walker: &mut Walker) -> Result<Vec<Demands>, Conflict> {
    let (subject, order) = (walker.subject, Order::new(walker.subject.function));
    let mut at_start = vec![walker.empty.clone(); subject.function.num_blocks()];
    // A sweep goes up the postorder. Blocks that a back edge wakes wait for the sweep to end, and
    // the outermost loop goes first: its sweep then serves the loops within, however many.
    let mut sweep: BTreeSet<usize> = (0..order.blocks.len()).collect();
    let mut woken = BTreeSet::<(usize, usize)>::new();
    while let Some(rank) = sweep.pop_first() {
        let block = order.blocks[rank];
        let demands = walker.block(block, &at_start)?;
        // Sets only grow, so their sizes tell a change.
        if demands.len() > at_start[block.index()].len() {
            at_start[block.index()] = demands;
            for &predecessor in &order.predecessors[block.index()] {
                if predecessor > rank {
                    sweep.insert(predecessor);
                } else {
                    woken.insert((rank, predecessor));
                }
            }
        }
        if sweep.is_empty()
            && let Some(&(header, _)) = woken.last()
        {
            sweep.extend(woken.split_off(&(header, 0)).into_iter().map(|(_, latch)| latch));
        }
    }
    let unmet = at_start[subject.function.entry_block().index()].first();
    unmet.map_or(Ok(at_start), |demand| Err(Conflict { demand, culprit: Culprit::Entry }))
}

/// Carries demands from the end of a block to its start.
struct Walker<'a> {
    subject: &'a Subject<'a>,
    probes: &'a [Probe],
    empty: Demands,
    demands: Demands,
    /// Where each value has ever been demanded: that finds its demands without a search.
    units_by_value: Vec<Units>,
    slots_by_value: BTreeSet<(VReg, Place)>,
    largest_slot: u32,
    /// Whether the moves of some other class leave a rest of this one.
    has_rest: Table<ClassId, bool>,
    taken: Vec<Demand>,
    history: Option<Vec<Demands>>,
}

impl<'a> Walker<'a> {
    fn new(subject: &'a Subject<'a>, probes: &'a [Probe]) -> Self {
        let phantoms = if subject.recomputed.is_empty() { 0 } else { subject.classes.len() };
        let empty = Demands::new(subject.phantom(phantoms));
        let (classes, mut has_rest) = (&subject.machine.classes, Table::default());
        has_rest
            .extend(classes.iter().map(|own| classes.iter().any(|moved| leaves_rest(moved, own))));
        Self {
            subject,
            probes,
            demands: empty.clone(),
            empty,
            units_by_value: vec![0; subject.classes.len()],
            slots_by_value: BTreeSet::new(),
            largest_slot: classes.iter().map(|class| class.slot_size).max().unwrap_or(1),
            has_rest,
            taken: Vec::new(),
            history: None,
        }
    }

    fn remember(&mut self) {
        self.history.iter_mut().for_each(|history| history.push(self.demands.clone()));
    }

    fn block(&mut self, block: Block, at_start: &[Demands]) -> Result<Demands, Conflict> {
        let function = self.subject.function;
        let mut at_end = self.empty.clone();
        for (edge, &successor) in function.block_succs(block).iter().enumerate() {
            self.demands = at_start[successor.index()].clone();
            self.edge(function.block_params(successor), arguments(function, block, edge));
            at_end.add_all(&self.demands);
        }
        self.demands = at_end;
        let range = function.block_insns(block);
        let last = ProgPoint::after(range.last());
        let mut edits = self.subject.output.edits.partition_point(|&(point, _)| point <= last);
        let mut probes = self.probes.partition_point(|probe| probe.point <= last);
        for inst in range.iter().rev() {
            self.edits(ProgPoint::after(inst), &mut edits)?;
            self.probe(ProgPoint::after(inst), &mut probes);
            self.remember();
            self.instruction(inst)?;
            self.probe(ProgPoint::before(inst), &mut probes);
            self.edits(ProgPoint::before(inst), &mut edits)?;
        }
        Ok(self.demands.clone())
    }

    fn edge(&mut self, parameters: &[VReg], arguments: &[VReg]) {
        // All are taken before any is put back, for an argument may be another parameter.
        for (&parameter, &argument) in parameters.iter().zip(arguments) {
            let first = self.taken.len();
            self.take_value(parameter);
            self.taken[first..].iter_mut().for_each(|demand| demand.value = argument);
        }
        self.put_back();
    }

    /// Undoes the edits at `point`, which are the last of the first `remaining`.
    fn edits(&mut self, point: ProgPoint, remaining: &mut usize) -> Result<(), Conflict> {
        let subject = self.subject;
        while let Some(&(at, Edit::Move { from, to })) = subject.output.edits[..*remaining].last()
            && at == point
        {
            *remaining -= 1;
            self.remember();
            let class = subject.edit_classes[*remaining];
            let (source, target) = (subject.region(from, class), subject.region(to, class));
            let phantom = subject.recomputed_by(*remaining).map(|v| subject.phantom(v.vreg()));
            let source = phantom.map_or(source, |start| Region { start, end: start + 1 });
            self.take_region(target);
            let is_written = |demand: &&mut Demand| {
                let own = subject.class(subject.class_of(demand.value));
                !demand.is_rest || target.is_slot() || !leaves_rest(subject.class(class), own)
            };
            for demand in self.taken.iter_mut().filter(is_written) {
                let conflict = Conflict { demand: *demand, culprit: Culprit::Edit(*remaining) };
                let lane = lane_written(subject, demand, target, class).ok_or(conflict)?;
                *demand = located(*demand, source, class, lane);
            }
            self.put_back();
        }
        Ok(())
    }

    fn probe(&mut self, point: ProgPoint, remaining: &mut usize) {
        while let Some(probe) = self.probes[..*remaining].last().filter(|p| p.point == point) {
            *remaining -= 1;
            self.read(probe.value, probe.allocation, Reader::Claim(probe.claim));
        }
    }

    /// `local` has shown that no write of an instruction hurts its uses: they all count as early.
    fn instruction(&mut self, inst: Inst) -> Result<(), Conflict> {
        let subject = self.subject;
        let of_kind = |kind| subject.operands(inst).filter(move |(_, o, _)| o.kind() == kind);
        for (index, operand, allocation) in of_kind(OperandKind::Def) {
            let (value, region) = (operand.vreg(), subject.operand_region(operand, allocation));
            self.take_region(region);
            self.taken.retain(|demand| {
                let lane = lane_written(subject, demand, region, subject.class_of(value));
                demand.value != value || lane != Some(demand.part)
            });
            self.refuse_taken(Culprit::Def(inst, index))?;
            self.take_value(value);
            self.taken.retain(|demand| demand.place != subject.phantom(value.vreg()));
            self.refuse_taken(Culprit::DefElsewhere(inst, index))?;
        }
        for (file, units) in subject.destroyed(inst).into_iter().enumerate() {
            if units != 0 {
                let destroyed = |demand: &Demand| units >> (demand.place % 64) & 1 != 0;
                self.demands.take(places_of_file(file), destroyed, &mut self.taken);
            }
        }
        self.refuse_taken(Culprit::Clobber(inst))?;
        for (index, operand, allocation) in of_kind(OperandKind::Use) {
            self.read(operand.vreg(), allocation, Reader::Operand(inst, index as u32));
        }
        Ok(())
    }

    fn read(&mut self, value: VReg, allocation: Allocation, reader: Reader) {
        let class = self.subject.class_of(value);
        let region = self.subject.region(allocation, class);
        let units = (0..self.subject.class(class).width).map(|part| (part, false));
        for (part, is_rest) in units.chain(self.has_rest[class].then_some((0, true))) {
            let demand =
                Demand { place: 0, value, part, is_rest, loaded_as: class, lane: 0, reader };
            self.insert(located(demand, region, class, part));
        }
    }

    fn insert(&mut self, demand: Demand) {
        if demand.place < FIRST_SLOT {
            self.units_by_value[demand.value.vreg()] |= 1 << (demand.place % 64);
        } else {
            self.slots_by_value.insert((demand.value, demand.place));
        }
        self.demands.insert(demand);
    }

    fn put_back(&mut self) {
        while let Some(demand) = self.taken.pop() {
            self.insert(demand);
        }
    }

    fn refuse_taken(&self, culprit: Culprit) -> Result<(), Conflict> {
        self.taken.first().map_or(Ok(()), |&demand| Err(Conflict { demand, culprit }))
    }

    /// Takes the demands that a write to `region` affects.
    fn take_region(&mut self, region: Region) {
        if !region.is_slot() {
            return self.demands.take(region.start..region.end, |_| true, &mut self.taken);
        }
        let earliest = region.start.saturating_sub(self.largest_slot - 1).max(FIRST_SLOT);
        let size = |demand: &Demand| self.subject.class(demand.loaded_as).slot_size;
        let overlaps = |demand: &Demand| demand.place + size(demand) > region.start;
        self.demands.take(earliest..region.end, overlaps, &mut self.taken);
    }

    fn take_value(&mut self, value: VReg) {
        let file = places_of_file(self.subject.class(self.subject.class_of(value)).file.into());
        let units = members(self.units_by_value[value.vreg()]);
        let units = units.map(|unit| file.start + Place::from(unit));
        let slots = self.slots_by_value.range((value, 0)..(value, Place::MAX));
        for place in units.chain(slots.map(|&(_, place)| place)) {
            self.demands.take(place..place + 1, |demand| demand.value == value, &mut self.taken);
        }
    }
}

fn places_of_file(file: usize) -> Range<Place> {
    let size = FIRST_SLOT / FILES.len() as Place;
    file as Place * size..(file as Place + 1) * size
}

/// `demand`, moved to unit `lane` of a register of `class` that is at `region` or is stored there.
fn located(demand: Demand, region: Region, class: ClassId, lane: u8) -> Demand {
    if region.is_slot() {
        Demand { place: region.start, loaded_as: class, lane, ..demand }
    } else {
        Demand {
            place: region.start + Place::from(lane),
            loaded_as: ClassId::NONE,
            lane: 0,
            ..demand
        }
    }
}

/// Whether moves of one class can cover the units of a value and yet miss some of it, as AX does of
/// EAX. Only the slot sizes tell.
fn leaves_rest(moved: &Class, own: &Class) -> bool {
    let parts = u32::from(own.width / moved.width);
    moved.file == own.file && parts > 0 && parts * moved.slot_size < own.slot_size
}

/// Which unit of a register of `class` lands on `demand` when it is written to `region`.
/// A slot keeps its meaning only if it is read just as it was written.
fn lane_written(subject: &Subject, demand: &Demand, region: Region, class: ClassId) -> Option<u8> {
    if !region.is_slot() {
        return Some((demand.place - region.start) as u8);
    }
    let [stored, loaded] = [class, demand.loaded_as].map(|class| {
        let class = subject.class(class);
        (class.file, class.width, class.slot_size)
    });
    (demand.place == region.start && stored == loaded).then_some(demand.lane)
}
