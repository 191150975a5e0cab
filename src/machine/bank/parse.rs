//! Reads the statements of a bank; docs/formats.md gives their grammar.

use super::names::{self, Extent};
use super::{Bank, FILE_NAMES, MAX_CLASSES, MAX_SLOT_SIZE, Row};
use crate::machine::{Class, ClassId, Machine, Register, Units, members};
use crate::syntax::{Line, ParseError, Result};
use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};

/// The words that start a statement.
pub(crate) const STATEMENTS: [&str; 6] = ["file", "class", "saved", "reserved", "scratch", "stack"];

/// `last_line` is where to report a bank without any class.
pub(crate) fn statements<'a>(
    lines: impl IntoIterator<Item = Line<'a>>,
    mut last_line: usize,
) -> Result<Bank> {
    let mut parser = Parser::new();
    for line in lines {
        last_line = line.number;
        parser.statement(line)?;
    }
    parser.close_file()?;
    let mut bank = parser.bank;
    if bank.classes().next().is_none() {
        return Err(ParseError::new(last_line, "the bank has no class of registers"));
    }
    let classes = &bank.machine.classes;
    bank.machine.aliased = classes.len() > 3 || classes.iter().any(|class| class.width > 1);
    Ok(bank)
}

struct Parser {
    bank: Bank,
    seen: [bool; 3],
    open: Option<OpenFile>,
}

/// What has been said of the current file.
#[derive(Default)]
struct OpenFile {
    index: usize,
    /// Its classes, each with its line.
    classes: Vec<(ClassId, usize)>,
    saved: Units,
    /// Reserved, scratch and stack units.
    withheld: Units,
    has_roles: bool,
}

impl Parser {
    /// Class `n` is the first of file `n`, as on a `MachineEnv`; it is nameless until declared.
    fn new() -> Self {
        let mut machine = Machine::default();
        for file in 0..3 {
            let touched = machine.classes.end();
            machine.classes.push(Class { file, width: 1, registers: 0, touched, slot_size: 1 });
        }
        let (rows, extents) = (vec![Row::default(); 3], BTreeMap::new());
        let bank = Bank { shipped_as: None, statements: String::new(), machine, rows, extents };
        Self { bank, seen: [false; 3], open: None }
    }

    fn statement(&mut self, mut line: Line) -> Result<()> {
        let words: Vec<_> = line.rest.split_whitespace().collect();
        let what = format!("one of {}", STATEMENTS.join(", "));
        let keyword =
            line.read(&what, |word| STATEMENTS.into_iter().find(|&known| known == word))?;
        let indent = if keyword == "file" { "" } else { "    " };
        self.bank.statements += &format!("{indent}{}\n", words.join(" "));
        match (keyword, &mut self.open) {
            ("file", _) => self.open_file(&mut line)?,
            (_, None) => return line.fail("`file int`, `file float` or `file vector` comes first"),
            ("class", Some(file)) => file.class(&mut self.bank, &mut line)?,
            (role, Some(file)) => file.role(&mut self.bank, role, &mut line)?,
        }
        line.end()
    }

    fn open_file(&mut self, line: &mut Line) -> Result<()> {
        self.close_file()?;
        let position = |word| FILE_NAMES.iter().position(|&name| name == word);
        let index = line.read("`int`, `float` or `vector`", position)?;
        if core::mem::replace(&mut self.seen[index], true) {
            return line.fail(format_args!("file {} is described twice", FILE_NAMES[index]));
        }
        self.open = Some(OpenFile { index, ..OpenFile::default() });
        Ok(())
    }

    fn close_file(&mut self) -> Result<()> {
        let Some(open) = self.open.take() else { return Ok(()) };
        let Machine { files, classes, .. } = &mut self.bank.machine;
        let file = &mut files[open.index];
        for &(id, line) in &open.classes {
            let class = classes[id];
            for register in members(class.registers) {
                if class.units(register) & open.withheld == 0 {
                    file.allocatable |= class.units(register);
                } else {
                    classes[id].registers &= !(1 << register);
                }
            }
            // A touched class is declared earlier, so its registers are final.
            if let Some(unit) =
                members(classes[class.touched].registers & !classes[id].registers).next()
            {
                let cause = format_args!(
                    "the class has no register at unit {unit}, where the class that it is touched as has one"
                );
                return Err(ParseError::new(line, cause));
            }
        }
        file.preferred = file.allocatable & !open.saved;
        Ok(())
    }
}

impl OpenFile {
    fn class(&mut self, bank: &mut Bank, line: &mut Line) -> Result<()> {
        let name = line.word("the name of a class")?;
        if bank.class(name).is_some() {
            return line.fail(format_args!("class {name} is declared twice"));
        }
        if self.has_roles {
            return line.fail("the classes of a file come before its other statements");
        }
        if bank.classes().count() == MAX_CLASSES {
            return line.fail(format_args!("a bank has at most {MAX_CLASSES} classes"));
        }
        let is_first = self.classes.is_empty();
        let id = if is_first { ClassId::new(self.index) } else { bank.machine.classes.end() };
        let mut class = self.attributes(bank, id, line)?;
        let registers = self.row(bank, class.width, line)?;
        class.registers = registers.keys().fold(0, |set, register| set | 1 << register);
        let row = Row { name: name.into(), registers };
        if is_first {
            (bank.machine.classes[id], bank.rows[id.index()]) = (class, row);
        } else {
            bank.machine.classes.push(class);
            bank.rows.push(row);
        }
        self.classes.push((id, line.number));
        Ok(())
    }

    fn attributes(&self, bank: &Bank, id: ClassId, line: &mut Line) -> Result<Class> {
        let file = self.index as u8;
        let mut class = Class { file, width: 1, registers: 0, touched: id, slot_size: 1 };
        while !line.eat(":") {
            if line.eat("width") {
                class.width = line.power_of_two("a width", 64)? as u8;
            } else if line.eat("slots") {
                class.slot_size = line.power_of_two("a number of slots", MAX_SLOT_SIZE)? as u32;
            } else if line.eat("touched") {
                let earlier =
                    |name| bank.class(name).filter(|&other| bank.model(other).file == file);
                class.touched = line.read("an earlier class of this file", earlier)?.0;
            } else {
                return line.expected("`width`, `slots`, `touched` or `:`");
            }
        }
        if class.touched != id {
            let touched = bank.machine.classes[class.touched];
            if touched.width < class.width || touched.touched != class.touched {
                return line.fail(
                    "`touched` names a class that is no narrower, and has no `touched` itself",
                );
            }
        }
        Ok(class)
    }

    /// Names stand side by side from unit 0. `_` leaves a gap, and a unit's own name skips to it.
    fn row(
        &self,
        bank: &mut Bank,
        width: u8,
        line: &mut Line,
    ) -> Result<BTreeMap<Register, String>> {
        let (mut row, mut next) = (BTreeMap::new(), 0);
        while line.peek().is_some() {
            for name in names::read(line)? {
                let own = Extent::of_unit_name(&name);
                next = own.map_or(next, |unit| unit.first.max(next));
                if next >= 64 {
                    return line.fail(format_args!("`{name}` is past the 64 units of a file"));
                }
                if names::slot_number(&name).is_some() {
                    return line.fail(format_args!("`{name}` is the name of a spill slot"));
                }
                let extent = Extent { file: self.index as u8, first: next, width };
                next += width;
                if name == "_" {
                    continue;
                }
                if own.unwrap_or(*bank.extents.entry(name.clone()).or_insert(extent)) != extent {
                    return line.fail(format_args!("`{name}` already names other units"));
                }
                row.insert(extent.first, name);
            }
        }
        Ok(row)
    }

    fn role(&mut self, bank: &mut Bank, role: &str, line: &mut Line) -> Result<()> {
        self.has_roles = true;
        let extents = bank.read_registers(line)?;
        if extents.iter().any(|extent| usize::from(extent.file) != self.index) {
            return line.fail("a register here belongs to another file");
        }
        let units = extents.iter().fold(0, |units, extent| units | extent.units());
        if role == "saved" {
            self.saved |= units;
            return Ok(());
        }
        if self.withheld & units != 0 {
            return line.fail("a register here is already reserved, scratch or on the stack");
        }
        self.withheld |= units;
        let widths = self.classes.iter().map(|&(id, _)| bank.machine.classes[id].width);
        let widest = widths.max().unwrap_or(1);
        let file = &mut bank.machine.files[self.index];
        match (role, &extents[..]) {
            ("scratch", &[only]) if file.scratch.is_none() && only.width == widest => {
                file.scratch = Some(only.first);
            }
            ("scratch", _) => {
                return line.fail("a file has one scratch register, of its widest class");
            }
            ("stack", _) if self.classes.len() == 1 && widest == 1 => file.stack |= units,
            ("stack", _) => {
                return line.fail("only a file with one class, of width 1, has `stack`");
            }
            _ => {}
        }
        Ok(())
    }
}
