//! The states after `merge`, `plan`, `scan` and `patch`.

use super::code::{Notes, class_of, code, prefixed};
use super::names::{Names, list};
use crate::machine::bank::Class;
use crate::machine::{NO_REGISTER, Register};
use crate::pipeline::Pipeline;
use crate::pipeline::assign::Place;
use crate::pipeline::merge::{Hint, Target, Webs};
use crate::pipeline::problem::{BlockId, InstId, OperandId, Problem};
use crate::pipeline::spill::{Origin, SegmentId, SpilledFile};
use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use regalloc2::{Allocation, Edit, Output};

/// The webs that need a register, in the order in which they choose, with their hints.
pub(super) fn merged(names: &Names<'_>) -> Vec<String> {
    let Pipeline { problem, analysis, residence, .. } = names.pipeline;
    // The pipeline keeps only the last file's webs.
    let (mut webs, mut lines) = (Webs::default(), Vec::new());
    for file in problem.files() {
        webs.compute(SpilledFile { problem, analysis, residence, file });
        for web in webs.all() {
            let mut segments: Vec<_> = webs.segments(web).collect();
            segments.sort_unstable();
            let segments = list(segments.into_iter().map(|segment| names.segment(segment)));
            let hints = prefixed("; hints: ", list(webs.hints(web).map(|one| hint(names, one))));
            lines.push(format!("web {segments}{hints}"));
        }
    }
    lines
}

fn hint(names: &Names<'_>, hint: &Hint) -> String {
    let target = match hint.target {
        Target::Fixed(register) | Target::Shared(register, _) => {
            names.register_for(hint.segment, register)
        }
        Target::SameAs(other) => format!("as {}", names.segment(other)),
    };
    format!("{target} ({:.2})", hint.weight)
}

/// The segments that begin in each register, then where any of them would best move.
pub(super) fn planned(names: &Names<'_>) -> Vec<String> {
    let Pipeline { problem, residence, plan, .. } = names.pipeline;
    let mut by_register = BTreeMap::<_, Vec<SegmentId>>::new();
    for (id, segment) in residence.segments.ids().zip(residence.segments.iter()) {
        if segment.origin != Origin::Absent && plan.registers[id] != NO_REGISTER {
            let class = problem.values[segment.value].class;
            by_register.entry((class, plan.registers[id])).or_default().push(id);
        }
    }
    let starts = by_register.into_iter().map(|((class, register), segments)| {
        let segments = list(segments.into_iter().map(|segment| names.segment(segment)));
        format!("{}: {segments}", names.register(register, class))
    });
    let change = |segment, register, site: String| {
        format!("{}: {} from {site}", names.register_for(segment, register), names.segment(segment))
    };
    let at_heads = problem.blocks.ids().flat_map(|block| {
        let entries =
            problem.files().flat_map(move |file| residence.entries_of(file, block).iter());
        entries.filter_map(move |id| {
            let segment = residence.entries[id].segment;
            let register = plan.at_entry(id, segment);
            (register != plan.registers[segment])
                .then(|| change(segment, register, names.block(block)))
        })
    });
    let within =
        plan.relocations.iter().map(|at| change(at.segment, at.register, names.inst(at.inst)));
    starts.chain(at_heads).chain(within).collect()
}

/// The code on registers, with the edits in the order in which they run.
pub(super) fn scanned(names: &Names<'_>, output: &Output) -> Vec<String> {
    let (Pipeline { problem, assignment, .. }, mut notes) = (names.pipeline, Notes::default());
    problem.blocks.ids().for_each(|block| note_entries(names, block, &mut notes));
    for edit in &assignment.edits.all {
        let [from, to] = [edit.action.from, edit.action.to].map(|place| match place {
            Place::Register(register) => names.register(register, edit.action.class),
            Place::Slot(slot) => match assignment.edits.slots[slot].leader {
                leader if leader.is_some() => names.slot(leader),
                _ => format!("temporary {}", slot.index()),
            },
        });
        notes.add(edit.site.before, format!("{from} -> {to}"));
    }
    code(names, &notes, &|inst, id| {
        let operand = &problem.operands[id];
        let place = match place_of(problem, output, inst, id).as_reg() {
            None => names.slot(operand.value),
            Some(unit) => names.register(unit.hw_enc() as Register, class_of(problem, operand)),
        };
        format!("{} @{place}", names.value(operand.value))
    })
}

fn note_entries(names: &Names<'_>, block: BlockId, notes: &mut Notes) {
    let Pipeline { problem, residence, assignment, .. } = names.pipeline;
    let mut entries: Vec<_> =
        problem.files().flat_map(|file| residence.entries_of(file, block).iter()).collect();
    entries.sort_unstable_by_key(|&id| residence.segments[residence.entries[id].segment].value);
    for id in entries {
        let segment = residence.entries[id].segment;
        let value = names.value(residence.segments[segment].value);
        let register = names.register_for(segment, assignment.entries[id]);
        notes.heads.entry(block).or_default().push(format!("{value} @{register}"));
    }
}

/// The code as the client gets it, and the size of the frame.
pub(super) fn patched(names: &Names<'_>, output: &Output) -> Vec<String> {
    let (Pipeline { problem, patcher, .. }, mut notes) = (names.pipeline, Notes::default());
    for (&(point, Edit::Move { from, to }), &class) in
        output.edits.iter().zip(patcher.edit_classes())
    {
        let [from, to] = [from, to].map(|place| (names.place)(place, Class(class)));
        notes.add(point.inst(), format!("{from} -> {to}"));
    }
    let mut lines = code(names, &notes, &|inst, id| {
        let place = place_of(problem, output, inst, id);
        (names.place)(place, Class(class_of(problem, &problem.operands[id])))
    });
    lines.push(format!("slots in the frame: {}", output.num_spillslots));
    lines
}

fn place_of(problem: &Problem, output: &Output, inst: InstId, operand: OperandId) -> Allocation {
    let position = operand.index() - problem.insts[inst].operands.start.index();
    output.inst_allocs(problem.original(inst))[position]
}
