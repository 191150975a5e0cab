//! Runs an allocation along a random path, on a machine whose units hold tokens.
//!
//! It shares nothing with the checker and goes the other way, forwards, so each tests the other.

use crate::{Dice, Verdict};
use regalloc2::{
    Allocation, Edit, Function, Inst, Operand, OperandKind, OperandPos, PReg, ProgPoint, VReg,
};
use std::collections::HashMap;
use tessera_regalloc::bank::{BankOutput, Class};
use tessera_regalloc::record::Listing;

/// One unit of the result of one execution of a definition; `None` is garbage.
type Token = Option<(usize, usize)>;

/// Runs at most `blocks` blocks of the listing's allocation, which must be well formed. Fails if an
/// instruction reads anything but its operand, or if a debug location holds the wrong value.
pub fn execute(listing: &Listing, dice: &mut Dice, blocks: usize) -> Verdict {
    let (function, allocation) = (listing.problem(), listing.allocation().ok_or("no allocation")?);
    let mut machine = Machine::new(listing, allocation);
    let mut block = function.entry_block();
    for _ in 0..blocks {
        let range = function.block_insns(block);
        range.iter().try_for_each(|inst| machine.step(inst))?;
        let successors = function.block_succs(block);
        let Some(edge) = dice.pick_from(0..successors.len()) else { break };
        let arguments = function.branch_blockparams(block, range.last(), edge);
        let results: Vec<_> = arguments.iter().map(|value| machine.results[value.vreg()]).collect();
        block = successors[edge];
        for (parameter, result) in function.block_params(block).iter().zip(results) {
            machine.results[parameter.vreg()] = result;
        }
    }
    Ok(())
}

struct Machine<'a> {
    listing: &'a Listing,
    allocation: &'a BankOutput,
    edit_classes: Vec<Class>,
    units: Vec<Token>,
    /// By logical slot, the latest write to it, as an index in `stores`.
    slots: HashMap<usize, usize>,
    /// The first slot and the tokens of each write to memory.
    stores: Vec<(usize, Vec<Token>)>,
    /// By value, the number of the result that it stands for now; 0 before its definition.
    results: Vec<usize>,
    latest_result: usize,
}

impl<'a> Machine<'a> {
    fn new(listing: &'a Listing, allocation: &'a BankOutput) -> Self {
        Self {
            listing,
            allocation,
            edit_classes: allocation.edit_classes().collect(),
            units: vec![None; 2 * PReg::NUM_INDEX],
            slots: HashMap::new(),
            stores: Vec::new(),
            results: vec![0; listing.classes().len()],
            latest_result: 0,
        }
    }

    fn step(&mut self, inst: Inst) -> Verdict {
        let function = self.listing.problem();
        let places = self.allocation.output().inst_allocs(inst).iter().copied();
        let mut operands: Vec<_> =
            function.inst_operands(inst).iter().copied().zip(places).collect();
        operands.retain(|(operand, _)| operand.as_fixed_nonallocatable().is_none());
        self.run_edits(ProgPoint::before(inst));
        self.inspect(ProgPoint::before(inst))?;
        let first_result = self.latest_result + 1;
        for position in [OperandPos::Early, OperandPos::Late] {
            if position == OperandPos::Late {
                let scratch = function.env().scratch_by_class.into_iter().flatten();
                let destroyed = function.inst_clobbers(inst).into_iter().chain(scratch);
                destroyed.for_each(|unit| self.units[unit.index()] = None);
            }
            let of_kind = |kind| {
                operands.iter().filter(move |(o, _)| (o.kind(), o.pos()) == (kind, position))
            };
            if let Some((operand, place)) =
                of_kind(OperandKind::Use).find(|(o, place)| !self.holds(*place, o.vreg()))
            {
                return Err(format!("inst{} does not find {} in {place}", inst.0, operand.vreg()));
            }
            of_kind(OperandKind::Def)
                .for_each(|&(def, place)| self.define(def, place, first_result));
        }
        self.inspect(ProgPoint::after(inst))?;
        self.run_edits(ProgPoint::after(inst));
        Ok(())
    }

    fn define(&mut self, def: Operand, place: Allocation, first_result: usize) {
        let (bank, value) = (self.listing.bank(), def.vreg());
        if self.results[value.vreg()] < first_result {
            self.latest_result += 1;
            self.results[value.vreg()] = self.latest_result;
        }
        let (class, mut tokens) = (self.listing.classes()[value.vreg()], self.tokens(value));
        if place.is_reg() {
            tokens.resize(bank.width(bank.touched(class)), None);
        }
        self.write(place, class, tokens);
    }

    fn run_edits(&mut self, point: ProgPoint) {
        let edits = &self.allocation.output().edits;
        let first = edits.partition_point(|&(at, _)| at < point);
        for index in (first..edits.len()).take_while(|&index| edits[index].0 == point) {
            let (Edit::Move { from, to }, class) =
                (edits[index].1.clone(), self.edit_classes[index]);
            self.write(to, class, self.read(from, class));
        }
    }

    /// Looks at each debug location that covers `point`, as a debugger would.
    fn inspect(&self, point: ProgPoint) -> Verdict {
        for &(label, from, to, place) in &self.allocation.output().debug_locations {
            let mut requests = (self.listing.problem().debug_value_labels().iter()).filter(
                |&&(_, from, to, asked)| asked == label && (from..to).contains(&point.inst()),
            );
            if (from..to).contains(&point) && !requests.any(|request| self.holds(place, request.0))
            {
                return Err(format!("label {label} is not in {place} at {point:?}"));
            }
        }
        Ok(())
    }

    fn tokens(&self, value: VReg) -> Vec<Token> {
        let width = self.listing.bank().width(self.listing.classes()[value.vreg()]);
        (0..width).map(|part| Some((self.results[value.vreg()], part))).collect()
    }

    fn holds(&self, place: Allocation, value: VReg) -> bool {
        self.read(place, self.listing.classes()[value.vreg()]) == self.tokens(value)
    }

    fn slots_of(&self, place: Allocation, class: Class) -> std::ops::Range<usize> {
        let size = self.listing.bank().slot_size(class);
        let by_last = self.listing.problem().multi_spillslot_named_by_last_slot();
        let first = if by_last { place.index().saturating_sub(size - 1) } else { place.index() };
        first..first + size
    }

    fn read(&self, place: Allocation, class: Class) -> Vec<Token> {
        let width = self.listing.bank().width(class);
        if place.is_reg() {
            return self.units[place.index()..][..width].to_vec();
        }
        let slots = self.slots_of(place, class);
        let store = self.slots.get(&slots.start);
        let is_intact = slots.clone().all(|slot| self.slots.get(&slot) == store);
        match store.map(|&store| &self.stores[store]) {
            Some((first, tokens))
                if is_intact && *first == slots.start && tokens.len() == width =>
            {
                tokens.clone()
            }
            _ => vec![None; width],
        }
    }

    fn write(&mut self, place: Allocation, class: Class, tokens: Vec<Token>) {
        if place.is_reg() {
            return self.units[place.index()..][..tokens.len()].copy_from_slice(&tokens);
        }
        let slots = self.slots_of(place, class);
        self.slots.extend(slots.clone().map(|slot| (slot, self.stores.len())));
        self.stores.push((slots.start, tokens));
    }
}
