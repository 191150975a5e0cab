//! A naive verifier for a `MachineEnv`, written to be checked by eye. It must accept exactly what
//! `Verifier` does, and shares no code and no method with it.
//!
//! It runs the function forwards on *facts*, each of which says that a place holds a value. A block
//! starts with the facts that all its predecessors end with, and blocks are run again until that
//! changes nothing. Each use must then find its fact. The rules for one instruction compare every
//! operand with every other. Nothing is packed, shared or skipped.
//!
//! It judges the allocation alone: the function must be valid, and in SSA form.

use regalloc2::OperandConstraint::{Any, FixedReg, Limit, Reg, Reuse, Stack};
use regalloc2::OperandKind::{Def, Use};
use regalloc2::OperandPos::{Early, Late};
use regalloc2::{
    Allocation, Block, Edit, Function, Inst, MachineEnv, Operand, Output, PReg, PRegSet, ProgPoint,
    RegClass, VReg,
};
use std::collections::{BTreeMap, BTreeSet};

/// The rule that is broken, if any.
pub type Verdict<T = ()> = Result<T, &'static str>;

fn require(holds: bool, rule: &'static str) -> Verdict {
    if holds { Ok(()) } else { Err(rule) }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    Register(PReg),
    /// The slots `first..end`, as a store of this class leaves them.
    Slots {
        first: usize,
        end: usize,
        class: RegClass,
    },
}

fn overlap(one: Place, other: Place) -> bool {
    match (one, other) {
        (Place::Slots { first, end, .. }, Place::Slots { first: start, end: stop, .. }) => {
            first < stop && start < end
        }
        _ => one == other,
    }
}

type Facts = BTreeSet<(Place, VReg)>;

/// Makes `place` hold `values` and nothing else.
fn write(facts: &mut Facts, place: Place, values: &[VReg]) {
    facts.retain(|&(other, _)| !overlap(place, other));
    facts.extend(values.iter().map(|&value| (place, value)));
}

pub fn verify(function: &dyn Function, env: &MachineEnv, output: &Output) -> Verdict {
    let instructions = || (0..function.num_insts()).map(Inst::new);
    let operands = instructions().flat_map(|inst| function.inst_operands(inst));
    let fixed = operands.filter_map(|operand| match operand.constraint() {
        FixedReg(register) if !is_pinned(operand) => Some(register),
        _ => None,
    });
    let (allocatable, fixed) = (PRegSet::from(env), fixed.collect());
    let scratch = env.scratch_by_class.into_iter().flatten().collect();
    let reference = Reference { function, env, output, allocatable, fixed, scratch };
    reference.check_layout()?;
    reference.check_debug_locations()?;
    // Unreachable blocks too must meet their constraints.
    instructions().try_for_each(|inst| reference.check_constraints(inst))?;
    output.edits.iter().try_for_each(|edit| reference.check_edit(edit))?;
    reference.run()
}

/// Such an operand names a register, and no value.
fn is_pinned(operand: &Operand) -> bool {
    operand.as_fixed_nonallocatable().is_some()
}

struct Reference<'a> {
    function: &'a dyn Function,
    env: &'a MachineEnv,
    output: &'a Output,
    allocatable: PRegSet,
    /// The registers that some value is fixed to.
    fixed: PRegSet,
    scratch: PRegSet,
}

impl Reference<'_> {
    fn check_layout(&self) -> Verdict {
        let (function, output) = (self.function, self.output);
        let (mut offsets, mut count) = (Vec::new(), 0);
        for inst in (0..function.num_insts()).map(Inst::new) {
            offsets.push(count as u32);
            count += function.inst_operands(inst).len();
        }
        require(output.inst_alloc_offsets == offsets, "offsets")?;
        require(output.allocs.len() == count, "count of allocations")?;
        require(output.edits.is_sorted_by_key(|edit| edit.0), "order of edits")?;
        let start = ProgPoint::before(function.block_insns(function.entry_block()).first());
        require(self.edits_at(start).is_empty(), "edit before the arguments")?;
        for block in (0..function.num_blocks()).map(Block::new) {
            let end = ProgPoint::after(function.block_insns(block).last());
            require(self.edits_at(end).is_empty(), "edit after a terminator")?;
        }
        let exists = |edit: &(ProgPoint, Edit)| edit.0.inst().index() < function.num_insts();
        require(output.edits.iter().all(exists), "edit past the end")
    }

    fn check_debug_locations(&self) -> Verdict {
        let locations = &self.output.debug_locations;
        let end = ProgPoint::before(Inst::new(self.function.num_insts()));
        require(locations.is_sorted_by_key(|at| (at.0, at.1)), "order of debug locations")?;
        for &(_, from, to, place) in locations {
            require(from <= to && to <= end, "range of a debug location")?;
            let is_in_frame = place.is_stack() && place.index() < self.output.num_spillslots;
            require(place.is_reg() || is_in_frame, "place of a debug location")?;
        }
        Ok(())
    }

    /// Where `allocation` keeps a value of `class`.
    fn place(&self, allocation: Allocation, class: RegClass) -> Verdict<Place> {
        if let Some(register) = allocation.as_reg() {
            require(register.class() == class, "class of a register")?;
            return Ok(Place::Register(register));
        }
        let name = allocation.as_stack().ok_or("no allocation")?.index();
        let size = self.function.spillslot_size(class).max(1);
        let is_named_by_last = self.function.multi_spillslot_named_by_last_slot();
        require(name % size == if is_named_by_last { size - 1 } else { 0 }, "alignment")?;
        let first = name - name % size;
        require(first + size <= self.output.num_spillslots, "slot past the frame")?;
        Ok(Place::Slots { first, end: first + size, class })
    }

    fn is_on_stack(&self, allocation: Allocation) -> bool {
        allocation.as_reg().is_none_or(|register| self.env.fixed_stack_slots.contains(&register))
    }

    fn check_constraints(&self, inst: Inst) -> Verdict {
        let allocations = self.output.inst_allocs(inst);
        for (operand, &allocation) in self.function.inst_operands(inst).iter().zip(allocations) {
            self.place(allocation, operand.class())?;
            let is_allocatable = allocation.as_reg().is_some_and(|r| self.allocatable.contains(r));
            let is_met = match operand.constraint() {
                Any => is_allocatable || allocation.is_stack(),
                Reg => is_allocatable,
                Stack => allocation.is_stack(),
                Limit(limit) => is_allocatable && allocation.as_reg().unwrap().hw_enc() < limit,
                FixedReg(register) => allocation == Allocation::reg(register),
                Reuse(input) => allocation.is_reg() && allocation == allocations[input],
            };
            require(is_met, "constraint")?;
        }
        Ok(())
    }

    fn check_edit(&self, edit: &(ProgPoint, Edit)) -> Verdict {
        let Edit::Move { from, to } = edit.1;
        require(!self.is_on_stack(from) || !self.is_on_stack(to), "move from stack to stack")?;
        let is_usable =
            |register| (self.allocatable | self.scratch | self.fixed).contains(register);
        require(
            [from, to].iter().filter_map(|end| end.as_reg()).all(is_usable),
            "edit's register",
        )?;
        self.ends(&edit.1)?;
        self.owed_by(edit).map(drop)
    }

    /// The source and the target of a move, which has the class of its register.
    fn ends(&self, &Edit::Move { from, to }: &Edit) -> Verdict<(Place, Place)> {
        let class = from.as_reg().or(to.as_reg()).unwrap().class();
        Ok((self.place(from, class)?, self.place(to, class)?))
    }

    /// A move into a reserved register must bring what the next instruction reads there.
    fn owed_by(
        &self,
        &(point, Edit::Move { to, .. }): &(ProgPoint, Edit),
    ) -> Verdict<Option<VReg>> {
        let is_reserved = |register: &PReg| !(self.allocatable | self.scratch).contains(*register);
        let Some(register) = to.as_reg().filter(is_reserved) else { return Ok(None) };
        let mut operands = self.function.inst_operands(point.next().inst()).iter();
        let reader = operands.find(|operand| {
            (operand.kind(), operand.constraint()) == (Use, FixedReg(register))
                && !is_pinned(operand)
        });
        Ok(Some(reader.ok_or("idle write to a reserved register")?.vreg()))
    }

    fn edits_at(&self, point: ProgPoint) -> &[(ProgPoint, Edit)] {
        let edits = &self.output.edits;
        &edits[edits.partition_point(|e| e.0 < point)..edits.partition_point(|e| e.0 <= point)]
    }

    /// The facts at a block's start only shrink, so one that is missing now is missing for good.
    fn run(&self) -> Verdict {
        let function = self.function;
        let mut at_start = BTreeMap::from([(function.entry_block(), Facts::new())]);
        let mut pending = BTreeSet::from([function.entry_block()]);
        while let Some(block) = pending.pop_first() {
            let mut facts = at_start[&block].clone();
            for inst in function.block_insns(block).iter() {
                self.run_edits(ProgPoint::before(inst), &mut facts)?;
                self.run_instruction(inst, &mut facts)?;
                self.run_edits(ProgPoint::after(inst), &mut facts)?;
            }
            for (edge, &target) in function.block_succs(block).iter().enumerate() {
                let (arriving, old) =
                    (self.follow_edge(block, edge, &facts), at_start.get(&target));
                let new = old.unwrap_or(&arriving) & &arriving;
                if old != Some(&new) {
                    at_start.insert(target, new);
                    pending.insert(target);
                }
            }
        }
        Ok(())
    }

    /// Each parameter takes a new value, which is wherever its argument is.
    fn follow_edge(&self, block: Block, edge: usize, facts: &Facts) -> Facts {
        let (function, branch) = (self.function, self.function.block_insns(block).last());
        let parameters = function.block_params(function.block_succs(block)[edge]);
        let mut after = facts.clone();
        after.retain(|(_, value)| !parameters.contains(value));
        for (&parameter, &argument) in
            parameters.iter().zip(function.branch_blockparams(block, branch, edge))
        {
            let places = facts.iter().filter(|fact| fact.1 == argument);
            after.extend(places.map(|&(place, _)| (place, parameter)));
        }
        after
    }

    fn run_edits(&self, point: ProgPoint, facts: &mut Facts) -> Verdict {
        for edit in self.edits_at(point) {
            let (from, to) = self.ends(&edit.1)?;
            let values: Vec<_> = facts.iter().filter(|f| f.0 == from).map(|f| f.1).collect();
            let is_paid = self.owed_by(edit)?.is_none_or(|owed| values.contains(&owed));
            require(is_paid, "wrong write to a reserved register")?;
            write(facts, to, &values);
        }
        Ok(())
    }

    fn run_instruction(&self, inst: Inst, facts: &mut Facts) -> Verdict {
        let operands = self.function.inst_operands(inst);
        let (mut uses, mut defs) = (Vec::new(), Vec::new());
        for (index, &allocation) in self.output.inst_allocs(inst).iter().enumerate() {
            let (operand, place) =
                (operands[index], self.place(allocation, operands[index].class())?);
            match operand.kind() {
                Use if is_pinned(&operand) => {}
                Use => uses.push((operand.vreg(), place, read_time(operands, index))),
                Def => defs.push((operand, place, write_time(operands, index))),
            }
        }
        let clobbers = self.function.inst_clobbers(inst) | self.scratch;
        let is_clobbered = |place| matches!(place, Place::Register(r) if clobbers.contains(r));
        for &(value, place, read) in &uses {
            require(facts.contains(&(place, value)), "use without its value")?;
            require(!is_clobbered(place) || read < Time::Late, "use in a clobbered register")?;
            for &(_, other, written) in &defs {
                require(!overlap(place, other) || read < written, "def over an unread use")?;
            }
        }
        for &(def, place, _) in defs.iter().filter(|def| !is_pinned(&def.0)) {
            require(!is_clobbered(place), "def in a clobbered register")?;
            for &(other, other_place, _) in &defs {
                match other.vreg() == def.vreg() {
                    true => require(place == other_place, "repeated def in two places")?,
                    false => require(!overlap(place, other_place), "defs that overlap")?,
                }
            }
        }
        // What a def's value was the last time round a loop is no longer that value.
        let is_defined = |value| defs.iter().any(|def| def.0.vreg() == value);
        facts.retain(|&(place, value)| !is_clobbered(place) && !is_defined(value));
        defs.iter().for_each(|&(def, place, _)| write(facts, place, &[def.vreg()]));
        Ok(())
    }
}

/// A def may share a place with a use only if the use comes strictly first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Time {
    Early,
    /// When a def overwrites the input that it is tied to.
    Tied,
    Late,
}

/// The inputs that defs are tied to, by index, in the order of those defs.
fn tied_inputs(operands: &[Operand]) -> Vec<usize> {
    let input =
        |def: &Operand| if let Reuse(input) = def.constraint() { Some(input) } else { None };
    operands.iter().filter_map(input).collect()
}

fn read_time(operands: &[Operand], index: usize) -> Time {
    let (own, tied) = (operands[index], tied_inputs(operands));
    let is_fixed = matches!(own.constraint(), FixedReg(_));
    match tied.first() {
        _ if own.pos() == Late => Time::Late,
        None => Time::Early,
        Some(&first) if own.vreg() == operands[first].vreg() => Time::Early,
        _ if tied.iter().any(|&input| input == index || is_fixed && operands[input] == own) => {
            Time::Early
        }
        // Beside a tie the other inputs are late, but a call may still clobber its fixed ones.
        _ if is_fixed => Time::Tied,
        _ => Time::Late,
    }
}

fn write_time(operands: &[Operand], index: usize) -> Time {
    let own = operands[index];
    let is_tie = |def: &Operand| def.vreg() == own.vreg() && matches!(def.constraint(), Reuse(_));
    match own.pos() {
        _ if operands.iter().any(is_tie) => Time::Tied,
        Early => Time::Early,
        Late => Time::Late,
    }
}
