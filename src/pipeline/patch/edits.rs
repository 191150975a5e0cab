//! Lists the edits: the transfers within blocks, and the copies on edges.

use super::arguments::Arguments;
use super::sequence::{Move, Place, Sequencer, Setting, is_memory};
use super::slots::Slots;
use super::{Decisions, allocation};
use crate::machine::{ClassId, NO_REGISTER, Register, Units};
use crate::pipeline::assign::Transfer;
use crate::pipeline::problem::{BlockId, EdgeId, Value};
use alloc::vec::Vec;
use regalloc2::{Edit, ProgPoint};

#[derive(Default)]
pub(super) struct Editor {
    /// The class of what each edit moves.
    pub classes: Vec<ClassId>,
    sequencer: Sequencer,
    arguments: Arguments,
    /// The parallel copy being gathered, by file.
    copies: [Vec<Move>; 3],
}

struct Writer<'a> {
    decisions: Decisions<'a>,
    editor: &'a mut Editor,
    slots: &'a mut Slots,
    edits: &'a mut Vec<(ProgPoint, Edit)>,
}

impl Editor {
    pub fn run(
        &mut self,
        decisions: Decisions<'_>,
        slots: &mut Slots,
        edits: &mut Vec<(ProgPoint, Edit)>,
    ) {
        edits.clear();
        self.classes.clear();
        self.sequencer.reset();
        self.arguments.reset(decisions.problem);
        let mut writer = Writer { decisions, editor: self, slots, edits };
        let problem = decisions.problem;
        let mut hosted =
            problem.hosted.iter().map(|&edge| (edge, problem.edges[edge].host)).peekable();
        for &block in &problem.layout {
            let start = problem.blocks[block].original_start;
            while let Some((edge, host)) = hosted.next_if(|pair| pair.1.raw_u32() < start) {
                writer.write_edge(edge, ProgPoint::before(host));
            }
            writer.write_block(block);
        }
        hosted.for_each(|(edge, host)| writer.write_edge(edge, ProgPoint::before(host)));
    }
}

impl Writer<'_> {
    #[inline]
    fn write_block(&mut self, id: BlockId) {
        let Decisions { problem, assignment, .. } = self.decisions;
        let block = &problem.blocks[id];
        let before = |inst| ProgPoint::before(problem.original_in(id, inst));
        if let [edge] = *problem.predecessors(id) {
            self.write_edge(edge, before(block.insts.start));
        }
        self.editor.arguments.enter(problem, id);
        for transfer in &assignment.transfers[assignment.block_transfers[id]] {
            self.editor.arguments.advance(self.decisions, transfer.inst);
            self.write_transfer(transfer, before(transfer.inst));
        }
        self.editor.arguments.leave(self.decisions, id);
        if let Some(edge) = problem.edge_before_jump(id) {
            self.write_edge(edge, before(block.insts.last()));
        }
    }

    #[inline]
    fn write_transfer(&mut self, transfer: &Transfer, point: ProgPoint) {
        let Transfer { value, from, to, .. } = *transfer;
        let info = self.decisions.problem.values[value];
        let one =
            Move { from: self.place(value, from), to: self.place(value, to), class: info.class };
        let machine = &self.decisions.problem.machine;
        let is_alone =
            !transfer.is_parallel && self.editor.copies[usize::from(info.file)].is_empty();
        let is_needed = !self.editor.arguments.holds(value, to);
        if is_alone
            && is_needed
            && !(is_memory(one.from, one.class, machine) && is_memory(one.to, one.class, machine))
        {
            return self.push(one, info.file, point);
        }
        self.editor.copies[usize::from(info.file)].extend(is_needed.then_some(one));
        if !transfer.is_parallel {
            self.flush(info.file, transfer.kept, point);
        }
    }

    #[inline]
    fn write_edge(&mut self, edge: EdgeId, point: ProgPoint) {
        self.editor.arguments.begin_edge(self.decisions.problem, edge);
        self.write_links(edge, point);
        self.editor.arguments.end_edge(edge);
    }

    #[inline]
    fn write_links(&mut self, edge: EdgeId, point: ProgPoint) {
        let Decisions { problem, residence, assignment, .. } = self.decisions;
        let links = &residence.links[residence.edge_links[edge]];
        let mut has_moves = false;
        for link in links {
            let from = assignment.exits.get(link.from.index()).copied().unwrap_or(NO_REGISTER);
            if link.to.is_some() && assignment.entries[link.to] != from {
                has_moves |=
                    self.gather(link.source, from, link.target, assignment.entries[link.to]);
            }
            if link.stores {
                has_moves |= self.gather(link.source, from, link.target, NO_REGISTER);
            }
        }
        if !has_moves {
            return;
        }
        let mut kept = [0; 3];
        for link in links.iter().filter(|link| link.to.is_some()) {
            let class = problem.class_of(link.target);
            kept[usize::from(class.file)] |= class.units(assignment.entries[link.to]);
        }
        (0..3).for_each(|file| self.flush(file, kept[usize::from(file)], point));
    }

    /// Adds a move to the parallel copy, unless it would do nothing.
    fn gather(&mut self, source: Value, from: Register, target: Value, to: Register) -> bool {
        let info = self.decisions.problem.values[target];
        let one =
            Move { from: self.place(source, from), to: self.place(target, to), class: info.class };
        let is_needed = one.from != one.to && !self.editor.arguments.holds(source, to);
        self.editor.copies[usize::from(info.file)].extend(is_needed.then_some(one));
        is_needed
    }

    fn flush(&mut self, file: u8, kept: Units, point: ProgPoint) {
        let copy = &mut self.editor.copies[usize::from(file)];
        if copy.is_empty() {
            return;
        }
        let cheap = self.decisions.assignment.cheap[usize::from(file)];
        let mut setting = Setting {
            machine: &self.decisions.problem.machine,
            frame: &mut self.slots.frame,
            kept,
            cheap,
        };
        self.editor.sequencer.sequence(copy, &mut setting);
        copy.clear();
        for index in 0..self.editor.sequencer.moves.len() {
            self.push(self.editor.sequencer.moves[index], file, point);
        }
    }

    #[inline]
    fn place(&self, value: Value, register: Register) -> Place {
        match register {
            NO_REGISTER => Place::Slot(self.slots.of(&self.decisions.analysis.congruence, value)),
            _ => Place::Register(register),
        }
    }

    #[inline]
    fn push(&mut self, one: Move, file: u8, point: ProgPoint) {
        self.edits.push((
            point,
            Edit::Move { from: allocation(one.from, file), to: allocation(one.to, file) },
        ));
        self.editor.classes.push(one.class);
        self.editor.arguments.note(one, file);
    }
}
