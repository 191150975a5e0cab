//! The names of a text's values and blocks, gathered first because a use may precede its definition.

use crate::machine::bank::{Bank, Class};
use crate::syntax::{Line, Result, decimal, is_word};
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use regalloc2::{Block, RegClass, VReg};

/// Words that start a statement or an operand, and so cannot name a value.
const KEYWORDS: [&str; 5] = ["block", "label", "def", "pinned", "clobbers"];

pub(super) struct Scope<'a> {
    pub bank: &'a Bank,
    pub values: BTreeMap<&'a str, VReg>,
    pub blocks: BTreeMap<&'a str, Block>,
    pub classes: Vec<Class>,
}

impl<'a> Scope<'a> {
    pub fn gather(bank: &'a Bank, lines: &[Line<'a>]) -> Result<Self> {
        let (values, blocks) = (BTreeMap::new(), BTreeMap::new());
        let mut scope = Self { bank, values, blocks, classes: Vec::new() };
        let mut declarations = Vec::new();
        for line in lines {
            let tokens: Vec<&str> = line.clone().collect();
            if let ["block", name, ..] = tokens[..]
                && scope.blocks.insert(name, Block::new(scope.blocks.len())).is_some()
            {
                return line.fail(format_args!("block {name} is declared twice"));
            }
            for &[name, sign, class] in tokens.array_windows() {
                if sign == ":" && is_word(name) && is_word(class) {
                    declarations.push((line, name, class));
                }
            }
        }
        // Messages call a value `v7`, so one with that name keeps the number. The others follow.
        // The bound keeps a short text from asking for huge tables.
        let bound = (1 << 16) + 16 * declarations.len();
        let own_number = |name: &str| decimal(name.strip_prefix('v')?).filter(|&n| n < bound);
        declarations.sort_by_key(|&(_, name, _)| own_number(name).is_none());
        for (line, name, class) in declarations {
            let number = own_number(name).unwrap_or(scope.classes.len());
            scope.declare(line, name, number, class)?;
        }
        Ok(scope)
    }

    fn declare(&mut self, line: &Line, name: &'a str, number: usize, class: &str) -> Result<()> {
        let class = self.class_named(line, class)?;
        if KEYWORDS.contains(&name) || name.starts_with(|letter: char| letter.is_ascii_digit()) {
            return line.fail(format_args!("`{name}` cannot name a value"));
        }
        if let Some(value) = self.values.get(name) {
            let earlier = self.classes[value.vreg()];
            if earlier != class {
                let earlier = self.bank.class_name(earlier);
                return line.fail(format_args!("{name} already has the class {earlier}"));
            }
            return Ok(());
        }
        if number >= VReg::MAX {
            return line.fail(format_args!("{name} is past the limit of {} values", VReg::MAX));
        }
        self.classes.resize(self.classes.len().max(number + 1), Class::first_of(RegClass::Int));
        self.classes[number] = class;
        self.values.insert(name, VReg::new(number, self.bank.file(class)));
        Ok(())
    }

    pub fn class_named(&self, line: &Line, name: &str) -> Result<Class> {
        let Some(class) = self.bank.class(name) else {
            let known: Vec<_> =
                self.bank.classes().map(|class| self.bank.class_name(class)).collect();
            return line
                .fail(format_args!("the bank has no class `{name}`, only {}", known.join(", ")));
        };
        Ok(class)
    }

    /// Reads `NAME` or `NAME:CLASS`.
    pub fn value(&self, line: &mut Line) -> Result<VReg> {
        let name = line.word("a value")?;
        if line.eat(":") {
            line.word("a class")?;
        }
        let Some(&value) = self.values.get(name) else {
            return line.fail(format_args!("{name} has no class; define it as `{name}:CLASS`"));
        };
        Ok(value)
    }

    /// Reads `(VALUE, …)`, if it is there.
    pub fn values(&self, line: &mut Line) -> Result<Vec<VReg>> {
        let mut values = Vec::new();
        if line.eat("(") && !line.eat(")") {
            while values.is_empty() || line.eat(",") {
                values.push(self.value(line)?);
            }
            line.expect(")")?;
        }
        Ok(values)
    }

    pub fn block(&self, line: &mut Line) -> Result<Block> {
        let name = line.word("a block")?;
        let Some(&block) = self.blocks.get(name) else {
            return line.fail(format_args!("there is no block {name}"));
        };
        Ok(block)
    }
}
