//! Writes a problem file, with the allocation beside it.

use super::{Listing, REPEATED_DEFS, SLOTS_NAMED_BY_LAST, VERSION, definitions};
use crate::machine::bank::{Class, names};
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt::{self, Display, Formatter};
use regalloc2::{
    Allocation, Block, Edit, Function, Inst, InstPosition, Operand, OperandConstraint, OperandKind,
    OperandPos, PReg, PRegSet, ProgPoint, VReg,
};

impl Display for Listing {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> fmt::Result {
        let printer = Printer::new(self);
        printer.head(formatter)?;
        let blocks = self.problem.blocks_in_order();
        for &block in &blocks {
            printer.block(formatter, block, block == blocks[0])?;
        }
        printer.tail(formatter)
    }
}

struct Printer<'a> {
    listing: &'a Listing,
    defined: BTreeSet<VReg>,
    /// The line of each edit, by its point.
    edits: BTreeMap<ProgPoint, Vec<String>>,
}

impl<'a> Printer<'a> {
    fn new(listing: &'a Listing) -> Self {
        let defined = definitions(&listing.problem).collect();
        let mut printer = Self { listing, defined, edits: BTreeMap::new() };
        let Some(allocation) = &listing.allocation else { return printer };
        for ((point, edit), class) in allocation.output.edits.iter().zip(allocation.edit_classes())
        {
            let Edit::Move { from, to } = *edit;
            let (from, to) = (printer.place(from, Some(class)), printer.place(to, Some(class)));
            let line =
                format!("@{} {} {from} -> {to}", side(*point), listing.bank.class_name(class));
            printer.edits.entry(*point).or_default().push(line);
        }
        printer
    }

    fn head(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let Listing { problem, bank, .. } = self.listing;
        writeln!(out, "tessera problem {VERSION}")?;
        let name = problem.name.replace(['#', '\n', '\r'], " ");
        if !name.trim().is_empty() {
            writeln!(out, "name {}", name.trim())?;
        }
        let options = [
            (problem.slots_named_by_last, SLOTS_NAMED_BY_LAST),
            (problem.repeated_defs, REPEATED_DEFS),
        ];
        for (_, option) in options.into_iter().filter(|&(is_set, _)| is_set) {
            writeln!(out, "option {option}")?;
        }
        match bank.shipped_as {
            Some(name) => writeln!(out, "bank {name}"),
            None => out.write_str(&bank.statements),
        }
    }

    fn block(&self, out: &mut Formatter<'_>, block: Block, is_first: bool) -> fmt::Result {
        let problem = &self.listing.problem;
        let entry = if block == problem.entry && !is_first { " entry" } else { "" };
        let cold = if problem.is_block_cold(block) { " cold" } else { "" };
        writeln!(
            out,
            "\nblock {}{entry}{cold}:",
            self.target(block, problem.block_params(block), true)
        )?;
        let range = problem.block_insns(block);
        for inst in range.iter() {
            self.edits(out, ProgPoint::before(inst))?;
            write!(out, "{:>5}  {}", inst.0, self.instruction(inst))?;
            if problem.is_branch(inst) && inst == range.last() {
                out.write_str(" ->")?;
                for (edge, &target) in problem.block_succs(block).iter().enumerate() {
                    let target =
                        self.target(target, problem.edge_arguments(block.index(), edge), false);
                    write!(out, "{} {target}", if edge > 0 { "," } else { "" })?;
                }
            }
            writeln!(out)?;
            self.edits(out, ProgPoint::after(inst))?;
        }
        Ok(())
    }

    fn edits(&self, out: &mut Formatter<'_>, point: ProgPoint) -> fmt::Result {
        let mut lines = self.edits.get(&point).into_iter().flatten();
        lines.try_for_each(|line| writeln!(out, "           {line}"))
    }

    fn tail(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let Listing { problem, allocation, .. } = self.listing;
        if !problem.labels.is_empty() || allocation.is_some() {
            writeln!(out)?;
        }
        for &(value, from, to, label) in &problem.labels {
            writeln!(
                out,
                "label {label} {} from {} to {}",
                self.value(value, false),
                from.0,
                to.0
            )?;
        }
        let Some(allocation) = allocation else { return Ok(()) };
        for &(label, from, to, place) in &allocation.output.debug_locations {
            let [from, to] =
                [from, to].map(|point| format!("{} {}", side(point), point.to_index() / 2));
            writeln!(out, "@location {label} {} from {from} to {to}", self.place(place, None))?;
        }
        writeln!(out, "@slots {}", allocation.output.num_spillslots)
    }

    fn target(&self, block: Block, values: &[VReg], defines: bool) -> String {
        let name = self.listing.block_name(block);
        let name = name.map_or_else(|| format!("b{}", block.0), String::from);
        let values: Vec<_> = values.iter().map(|&value| self.value(value, defines)).collect();
        if values.is_empty() { name } else { format!("{name}({})", values.join(", ")) }
    }

    /// The defs at the front of the operands go left of `=`, and the others keep their positions.
    fn instruction(&self, inst: Inst) -> String {
        let Listing { problem, bank, .. } = self.listing;
        let operands = problem.inst_operands(inst);
        let leading = operands.iter().take_while(|operand| is_def(operand)).count();
        let words: Vec<String> = (operands.iter().enumerate())
            .map(|(index, operand)| {
                let def = if index >= leading && is_def(operand) { "def " } else { "" };
                format!("{def}{}{}", self.operand(*operand), self.allocation(inst, index, *operand))
            })
            .collect();
        let (left, right) = words.split_at(leading);
        let mut text = if left.is_empty() { String::new() } else { left.join(", ") + " = " };
        text += match self.listing.operation(inst) {
            Some(operation) => operation,
            None if problem.is_branch(inst) => "branch",
            None if problem.is_ret(inst) => "return",
            None => "op",
        };
        if !right.is_empty() {
            text += &format!(" {}", right.join(", "));
        }
        if problem.inst_clobbers(inst) != PRegSet::empty() {
            text += &format!(" clobbers {}", names::join(bank.cover(problem.inst_clobbers(inst))));
        }
        text
    }

    fn operand(&self, operand: Operand) -> String {
        if let Some(register) = operand.as_fixed_nonallocatable() {
            let register = self.register(register, None);
            return match (operand.kind(), operand.pos()) {
                (OperandKind::Use, _) => format!("pinned {register}"),
                (OperandKind::Def, OperandPos::Late) => format!("def pinned {register}"),
                (OperandKind::Def, OperandPos::Early) => format!("def pinned {register} early"),
            };
        }
        let value = self.value(operand.vreg(), is_def(&operand));
        let position = match (operand.kind(), operand.pos()) {
            (OperandKind::Use, OperandPos::Late) => " late",
            (OperandKind::Def, OperandPos::Early) => " early",
            _ => "",
        };
        let constraint = match operand.constraint() {
            OperandConstraint::Reg => String::new(),
            OperandConstraint::Any => " any".into(),
            OperandConstraint::Stack => " stack".into(),
            OperandConstraint::FixedReg(register) => {
                format!(" in {}", self.register(register, self.touched(operand)))
            }
            OperandConstraint::Limit(limit) => format!(" below {limit}"),
            OperandConstraint::Reuse(input) => format!(" reuse {input}"),
        };
        format!("{value}{position}{constraint}")
    }

    fn allocation(&self, inst: Inst, index: usize, operand: Operand) -> String {
        let place = self.listing.allocation.as_ref().and_then(|allocation| {
            let first = *allocation.output.inst_alloc_offsets.get(inst.index())? as usize;
            allocation.output.allocs.get(first + index)
        });
        place.map_or_else(String::new, |&place| {
            format!(" @{}", self.place(place, self.touched(operand)))
        })
    }

    /// A value shows its class where it is defined, or everywhere if it never is.
    fn value(&self, value: VReg, defines: bool) -> String {
        let name = self.listing.value_name(value).map_or_else(|| value.to_string(), String::from);
        if !defines && self.defined.contains(&value) {
            return name;
        }
        format!("{name}:{}", self.listing.bank.class_name(self.class(value)))
    }

    fn class(&self, value: VReg) -> Class {
        let given = self.listing.classes.get(value.vreg()).copied();
        let given = given.filter(|&class| self.listing.bank.file(class) == value.class());
        given.unwrap_or(Class::first_of(value.class()))
    }

    fn touched(&self, operand: Operand) -> Option<Class> {
        let has_value = operand.as_fixed_nonallocatable().is_none();
        has_value.then(|| self.listing.bank.touched(self.class(operand.vreg())))
    }

    fn place(&self, place: Allocation, class: Option<Class>) -> String {
        place.as_reg().map_or_else(|| place.to_string(), |register| self.register(register, class))
    }

    /// Its name in `class`, or without one, in the first class that has it.
    fn register(&self, register: PReg, class: Option<Class>) -> String {
        let bank = &self.listing.bank;
        let mut classes = bank.classes().filter(|&other| class.is_none_or(|class| class == other));
        let name = classes.find_map(|class| bank.register_name(class, register));
        name.map_or_else(|| register.to_string(), String::from)
    }
}

fn is_def(operand: &Operand) -> bool {
    operand.kind() == OperandKind::Def && operand.as_fixed_nonallocatable().is_none()
}

fn side(point: ProgPoint) -> &'static str {
    if point.pos() == InstPosition::Before { "before" } else { "after" }
}
