//! Reads the parts of a text that start with `@`, which make up an allocation.

use super::scope::Scope;
use crate::machine::bank::names::slot_number;
use crate::machine::bank::{Bank, BankOutput};
use crate::syntax::{Line, Result};
use regalloc2::{Allocation, Edit, Inst, ProgPoint, SpillSlot};

/// A `ProgPoint` has 31 bits for its instruction.
pub(super) const LAST_INST: usize = (u32::MAX >> 1) as usize;

/// Reads a register, a spill slot or `none`.
pub(super) fn place(bank: &Bank, line: &mut Line) -> Result<Allocation> {
    line.read("a register of the bank, or a slot like `stack0`", |name| {
        let slot = slot_number(name).filter(|&slot| slot <= SpillSlot::MAX);
        (bank.register(name).map(Allocation::reg))
            .or(slot.map(|slot| Allocation::stack(SpillSlot::new(slot))))
            .or((name == "none").then(Allocation::none))
    })
}

/// Reads what follows the `@` at the start of a line.
pub(super) fn statement(scope: &Scope, line: &mut Line, allocation: &mut BankOutput) -> Result<()> {
    let output = &mut allocation.output;
    let count = output.inst_alloc_offsets.len();
    if line.eat("slots") {
        output.num_spillslots = line.number("a number of slots", SpillSlot::MAX + 1)?;
        return Ok(());
    }
    if line.eat("location") {
        let label = line.number("a label", u32::MAX as usize)? as u32;
        let place = place(scope.bank, line)?;
        output.debug_locations.push((label, point(line, "from")?, point(line, "to")?, place));
        return Ok(());
    }
    let point = if line.eat("before") {
        ProgPoint::before(Inst::new(count))
    } else if count > 0 && line.eat("after") {
        ProgPoint::after(Inst::new(count - 1))
    } else {
        return line.expected("`slots`, `location`, `before`, or `after` below an instruction");
    };
    let class = line.word("the class that is moved")?;
    allocation.edit_classes.push(scope.class_named(line, class)?.0);
    let from = place(scope.bank, line)?;
    line.expect("->")?;
    output.edits.push((point, Edit::Move { from, to: place(scope.bank, line)? }));
    Ok(())
}

fn point(line: &mut Line, keyword: &str) -> Result<ProgPoint> {
    line.expect(keyword)?;
    let side = line.read("`before` or `after`", |word| match word {
        "before" => Some(ProgPoint::before as fn(Inst) -> ProgPoint),
        "after" => Some(ProgPoint::after),
        _ => None,
    })?;
    Ok(side(Inst::new(line.number("an instruction", LAST_INST)?)))
}
