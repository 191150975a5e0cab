//! States the places that the search found as an allocation on a bank, for the verifier to prove.
//!
//! Every byte has the class `byte`, which instructions write alone. An instruction that stays as
//! Cranelift emits it therefore also clobbers the high byte beside each byte that it writes. A ring
//! that `xchg` will turn passes through `SWAP`, a byte that the machine does not have.

use crate::graph::{Graph, Place, SLOT, is_read_late};
use crate::marker;
use crate::projection::{Projection, instructions};
use crate::unit::{self, PLAIN_BYTES, Unit, allocation, is_high};
use crate::view::View;
use regalloc2::{
    Allocation, Edit, Function, Inst, Operand, OperandConstraint, OperandKind, OperandPos, Output,
    PReg, RegClass,
};
use tessera_regalloc::bank::{Bank, BankOutput, Class};

pub(crate) const SWAP: Unit = 32;

pub(crate) struct Packing {
    pub result: BankOutput,
    /// By instruction: it is to be rewritten as its byte form.
    pub is_narrowed: Vec<bool>,
    /// By edit: it loads what a store of one byte may have written.
    pub loads_narrow: Vec<bool>,
}

/// The function as it will be once it is rewritten.
pub(crate) struct Posed<'a> {
    pub view: View<'a>,
    pub classes: Vec<Class>,
}

pub(crate) fn class(bank: &Bank, name: &str) -> Class {
    bank.class(name).expect("the bank has this class")
}

impl Packing {
    /// `whole` is the allocation that `graph` was made from.
    pub fn new(
        function: &dyn Function,
        bank: &Bank,
        whole: &Output,
        (graph, places): (&Graph, &[Place]),
    ) -> Self {
        let place_of = |node: usize| match places[node] {
            SLOT => graph.nodes[node].home,
            unit => allocation(unit),
        };
        let mut output = whole.clone();
        for (place, node) in output.allocs.iter_mut().zip(&graph.operands) {
            *place = node.map_or(on_bank(*place), place_of);
        }
        output.debug_locations.iter_mut().for_each(|location| location.3 = on_bank(location.3));
        let mut kinds = vec![(class(bank, "xmm"), false); output.edits.len()];
        for term in &graph.terms {
            let (copies, is_exchange) = (term.copies(), term.is_exchange(places));
            for (index, copy) in copies.iter().enumerate() {
                let end = |node, is_swap| {
                    if is_exchange && is_swap { allocation(SWAP) } else { place_of(node) }
                };
                let (from, to) =
                    (end(copy.from, index == copies.len() - 1), end(copy.to, index == 0));
                output.edits[copy.edit].1 = Edit::Move { from, to };
                kinds[copy.edit] = (
                    class(bank, if copy.is_wide { "qword" } else { "byte" }),
                    from.is_stack() && graph.is_stored_narrow(copy.from, places),
                );
            }
        }
        let edits = std::mem::take(&mut output.edits).into_iter().zip(kinds);
        (output.edits, kinds) =
            edits.filter(|((_, Edit::Move { from, to }), _)| from != to).unzip();
        let (classes, loads_narrow): (Vec<_>, _) = kinds.into_iter().unzip();
        let ends = output.edits.iter().flat_map(|(_, Edit::Move { from, to })| [from, to]);
        let located = output.debug_locations.iter().map(|location| &location.3);
        if !ends.chain(&output.allocs).chain(located).any(|place| place.is_stack()) {
            output.num_spillslots = 0;
        }
        let mut is_narrowed = vec![false; function.num_insts()];
        for formed in &graph.formed {
            let needs_form = |(operand, &place): (&Operand, &Allocation)| {
                let has_neighbour =
                    |unit| formed.across.iter().any(|&node| places[node] == unit + 1);
                unit::number(place).is_some_and(|unit| {
                    is_high(unit) || (operand.kind() == OperandKind::Def && has_neighbour(unit))
                })
            };
            let mut operands =
                function.inst_operands(formed.inst).iter().zip(output.inst_allocs(formed.inst));
            is_narrowed[formed.inst.index()] = operands.any(needs_form);
        }
        Self { result: BankOutput::new(output, classes), is_narrowed, loads_narrow }
    }

    pub fn pose<'a>(
        &self,
        function: &'a dyn Function,
        projection: &Projection<'_>,
        bank: &Bank,
    ) -> Posed<'a> {
        let (packed, byte) = (class(bank, "packed"), class(bank, "byte"));
        let classes =
            projection.classes().iter().map(|&own| if own == packed { byte } else { own });
        let mut posed = Posed { view: View::new(function), classes: classes.collect() };
        let is_byte = |operand: &Operand| posed.classes.get(operand.vreg().vreg()) == Some(&byte);
        for inst in instructions(function) {
            let mut operands = projection.function().inst_operands(inst).to_vec();
            let mut clobbers = projection.function().inst_clobbers(inst);
            let places = self.result.output().inst_allocs(inst);
            for (operand, &place) in operands.iter().zip(places) {
                if let Some(unit @ ..PLAIN_BYTES) = unit::number(place)
                    && operand.kind() == OperandKind::Def
                    && is_byte(operand)
                    && !self.is_narrowed[inst.index()]
                {
                    clobbers.add(PReg::new(usize::from(unit | 1), RegClass::Int));
                }
            }
            let mut owners = (0..operands.len()).map(|at| (at, marker::owner(&operands, at)));
            if owners.any(|(at, owner)| is_byte(&operands[at]) != is_byte(&operands[owner])) {
                operands = untied(&operands, places);
            }
            posed.view.replace(&operands, clobbers);
        }
        posed
    }

    /// An instruction that stays as it is, but would have to name a high byte.
    pub fn stray_high_byte(&self) -> Option<Inst> {
        let output = self.result.output();
        let is_stray = |&place: &Allocation| {
            unit::number(place).is_some_and(|unit| is_high(unit) || unit == SWAP)
        };
        (0..self.is_narrowed.len()).map(Inst::new).find(|&inst| {
            !self.is_narrowed[inst.index()] && output.inst_allocs(inst).iter().any(is_stray)
        })
    }
}

/// A bank ties no byte to a wider value. This says the same with both fixed to the input's register.
fn untied(operands: &[Operand], places: &[Allocation]) -> Vec<Operand> {
    let restate = |(position, &operand): (usize, &Operand)| {
        let owner = marker::owner(operands, position);
        let is_tied = operands.iter().any(|o| o.constraint() == OperandConstraint::Reuse(owner));
        let fixed = places[owner].as_reg().filter(|_| is_tied).map(OperandConstraint::FixedReg);
        let is_late = operand.kind() == OperandKind::Use && is_read_late(operands, position);
        let time = if is_late { OperandPos::Late } else { operand.pos() };
        Operand::new(operand.vreg(), fixed.unwrap_or(operand.constraint()), operand.kind(), time)
    };
    operands.iter().enumerate().map(restate).collect()
}

fn on_bank(place: Allocation) -> Allocation {
    unit::number(place).map_or(place, |register| allocation(2 * register))
}
