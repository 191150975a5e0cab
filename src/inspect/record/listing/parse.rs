//! Reads a problem file.

use super::allocation::{self, LAST_INST};
use super::instruction::Instruction;
use super::scope::Scope;
use super::{Listing, REPEATED_DEFS, SLOTS_NAMED_BY_LAST, Source, VERSION, slot_sizes};
use crate::inspect::record::{BlockRecord, InstructionRecord, Problem};
use crate::machine::bank::{self, Bank, BankOutput};
use crate::syntax::{self, Line, ParseError, Result};
use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};
use regalloc2::{Block, Function, Inst, PRegSet};

pub(super) fn listing(text: &str, bank: Option<&Bank>) -> Result<Listing> {
    let lines: Vec<Line> = syntax::open(text, "problem", VERSION)?.collect();
    let start = lines.iter().position(|line| line.peek() == Some("block")).unwrap_or(lines.len());
    let (head, body) = lines.split_at(start);
    let head = Head::read(head)?;
    let Some(first) = body.first() else {
        let last = lines.last().map_or(1, |line| line.number);
        return Err(ParseError::new(last, "the problem has no block"));
    };
    let bank = bank.map_or_else(|| head.bank(first), |bank| Ok(bank.clone()))?;
    let scope = Scope::gather(&bank, body)?;
    let mut parser = Parser::new(&scope, &head);
    for line in body {
        parser.statement(line.clone())?;
    }
    parser.close_block()?;
    let Parser { mut problem, mut source, allocation, .. } = parser;
    link_predecessors(&mut problem);
    source.values = scope.values.iter().map(|(&name, value)| (value.vreg(), name.into())).collect();
    let allocation = body.iter().any(|line| line.rest.contains('@')).then_some(allocation);
    Ok(Listing { problem, classes: scope.classes, bank, source, allocation })
}

/// The statements before the first block.
#[derive(Default)]
struct Head<'a> {
    name: &'a str,
    slots_named_by_last: bool,
    repeated_defs: bool,
    bank: Vec<Line<'a>>,
}

impl<'a> Head<'a> {
    fn read(lines: &[Line<'a>]) -> Result<Self> {
        let mut head = Self::default();
        for whole in lines {
            let mut line = whole.clone();
            match line.next().unwrap_or_default() {
                "name" => head.name = core::mem::take(&mut line.rest),
                "option" if line.eat(SLOTS_NAMED_BY_LAST) => head.slots_named_by_last = true,
                "option" if line.eat(REPEATED_DEFS) => head.repeated_defs = true,
                "option" => {
                    return line.expected(format_args!("{SLOTS_NAMED_BY_LAST} or {REPEATED_DEFS}"));
                }
                word if word == "bank" || bank::parse::STATEMENTS.contains(&word) => {
                    head.bank.push(whole.clone());
                    continue;
                }
                _ => {
                    return whole
                        .expected("`name`, `bank`, `option`, `block` or a bank's statement");
                }
            }
            line.end()?;
        }
        Ok(head)
    }

    fn bank(&self, first_block: &Line) -> Result<Bank> {
        let names = Bank::shipped_names().collect::<Vec<_>>().join(", ");
        let Some((first, others)) = self.bank.split_first() else {
            return first_block.fail(format_args!(
                "the problem has no bank; add `bank NAME`, with one of {names}"
            ));
        };
        let mut line = first.clone();
        if !line.eat("bank") {
            return bank::parse::statements(self.bank.iter().cloned(), first.number);
        }
        if let Some(other) = others.first() {
            return other.fail("the problem already has a bank");
        }
        let bank = line.read(&format!("one of the banks {names}"), Bank::shipped)?;
        line.end().map(|()| bank)
    }
}

struct Parser<'a> {
    scope: &'a Scope<'a>,
    problem: Problem,
    source: Source,
    allocation: BankOutput,
    clobber_sets: BTreeMap<PRegSet, u32>,
    /// The header of the current block, until a branch ends it.
    open: Option<Line<'a>>,
    has_entry: bool,
}

impl<'a> Parser<'a> {
    fn new(scope: &'a Scope<'a>, head: &Head) -> Self {
        let problem = Problem {
            slot_sizes: slot_sizes(scope.bank),
            slots_named_by_last: head.slots_named_by_last,
            repeated_defs: head.repeated_defs,
            value_count: scope.classes.len(),
            ..Problem::empty(String::from(head.name), scope.bank.env())
        };
        let (source, allocation, clobber_sets) = Default::default();
        Self { scope, problem, source, allocation, clobber_sets, open: None, has_entry: false }
    }

    fn statement(&mut self, mut line: Line<'a>) -> Result<()> {
        if line.eat("block") {
            self.close_block()?;
            self.open_block(&mut line)?;
        } else if line.eat("label") {
            self.label(&mut line)?;
        } else if line.eat("@") {
            allocation::statement(self.scope, &mut line, &mut self.allocation)?;
        } else if self.open.is_some() {
            self.instruction(&mut line)?;
        } else {
            return line.fail("a branch ends its block; start another before this instruction");
        }
        line.end()
    }

    fn open_block(&mut self, line: &mut Line<'a>) -> Result<()> {
        self.source.blocks.push(line.word("the name of a block")?.into());
        self.problem.parameters.push(&self.scope.values(line)?);
        let start = self.problem.instructions.len() as u32;
        let mut record = BlockRecord { start, end: start, cold: false };
        while !line.eat(":") {
            if line.eat("cold") {
                record.cold = true;
            } else if !line.eat("entry") {
                return line.expected("`entry`, `cold` or `:`");
            } else if core::mem::replace(&mut self.has_entry, true) {
                return line.fail("another block is already the entry");
            } else {
                self.problem.entry = Block::new(self.problem.blocks.len());
            }
        }
        self.problem.blocks.push(record);
        self.open = Some(line.clone());
        Ok(())
    }

    /// A block that does not end in a branch ends in a return.
    fn close_block(&mut self) -> Result<()> {
        let Some(header) = self.open.take() else { return Ok(()) };
        let problem = &mut self.problem;
        match (problem.blocks.last(), problem.instructions.last_mut()) {
            (Some(block), Some(last)) if block.start < block.end => last.ret = true,
            _ => return header.fail("the block has no instruction"),
        }
        problem.successors.push(&[]);
        Ok(())
    }

    fn instruction(&mut self, line: &mut Line) -> Result<()> {
        let Instruction { operation, operands, places, clobbers, edges } =
            Instruction::read(self.scope, line)?;
        let (problem, output) = (&mut self.problem, &mut self.allocation.output);
        let clobber_set = problem.intern(clobbers, &mut self.clobber_sets);
        problem.instructions.push(InstructionRecord {
            clobber_set,
            branch: edges.is_some(),
            ret: false,
        });
        problem.operands.push(&operands);
        problem.blocks.last_mut().into_iter().for_each(|block| block.end += 1);
        self.source.instructions.push((line.number, operation.into()));
        output.inst_alloc_offsets.push(output.allocs.len() as u32);
        output.allocs.extend(places);
        if let Some(edges) = edges {
            problem.successors.push(&edges.iter().map(|edge| edge.0).collect::<Vec<_>>());
            edges.iter().for_each(|(_, arguments)| problem.arguments.push(arguments));
            self.open = None;
        }
        Ok(())
    }

    fn label(&mut self, line: &mut Line) -> Result<()> {
        let label = line.number("a label", u32::MAX as usize)? as u32;
        let value = self.scope.value(line)?;
        let mut bound = |keyword| {
            line.expect(keyword)?;
            line.number("an instruction", LAST_INST).map(Inst::new)
        };
        self.problem.labels.push((value, bound("from")?, bound("to")?, label));
        Ok(())
    }
}

fn link_predecessors(problem: &mut Problem) {
    let mut lists = vec![Vec::new(); problem.num_blocks()];
    for block in (0..problem.num_blocks()).map(Block::new) {
        problem.block_succs(block).iter().for_each(|target| lists[target.index()].push(block));
    }
    lists.iter().for_each(|list| problem.predecessors.push(list));
}
