//! Lists the lowered function, with what some phase has decided written into it.

use super::names::{Names, list};
use crate::machine::ClassId;
use crate::pipeline::problem::{
    BlockId, Constraint, EdgeId, InstId, Operand, OperandId, Problem, Role,
};
use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

/// What goes between the instructions.
#[derive(Default)]
pub(super) struct Notes {
    /// By the client's instruction before which they stand. That may be an empty block's jump.
    pub before: BTreeMap<regalloc2::Inst, Vec<String>>,
    pub edges: BTreeMap<EdgeId, Vec<String>>,
    /// What is in registers at the head of each block.
    pub heads: BTreeMap<BlockId, Vec<String>>,
}

impl Notes {
    pub fn add(&mut self, inst: regalloc2::Inst, note: String) {
        self.before.entry(inst).or_default().push(note);
    }
}

/// The state after `lower`: the blocks that are left, and each operand's constraint.
pub(super) fn lowered(names: &Names<'_>) -> Vec<String> {
    let problem = &names.pipeline.problem;
    code(names, &Notes::default(), &|_, id| {
        let operand = &problem.operands[id];
        let constraint = match operand.constraint {
            Constraint::Register => String::new(),
            Constraint::Limit(limit) => format!(" below {limit}"),
            Constraint::Fixed(register) => {
                format!(" in {}", names.register(register, class_of(problem, operand)))
            }
            Constraint::Any => " any".into(),
            Constraint::Stack => " stack".into(),
            Constraint::Overwritten(_) => " overwritten".into(),
            Constraint::Tied(_) => " tied".into(),
        };
        let role = match operand.role {
            Role::LateUse => " late",
            Role::EarlyDef => " early",
            _ => "",
        };
        format!("{}{constraint}{role}", names.value(operand.value))
    })
}

/// The class in which an instruction takes an operand that has a value.
pub(super) fn class_of(problem: &Problem, operand: &Operand) -> ClassId {
    problem.class_of(operand.value).touched
}

/// How a phase shows an operand of an instruction.
type Show<'a> = &'a dyn Fn(InstId, OperandId) -> String;

/// The function's lines. Pinned registers and repeated definitions take no part, and are left out.
pub(super) fn code(names: &Names<'_>, notes: &Notes, show: Show<'_>) -> Vec<String> {
    let (problem, mut lines) = (&names.pipeline.problem, Vec::new());
    let before = |inst| notes.before.get(&inst).into_iter().flatten();
    for (id, block) in problem.blocks.ids().zip(problem.blocks.iter()) {
        let parameters = block.parameters.iter().map(|value| names.value(value));
        let head = notes.heads.get(&id).map(|entries| format!("  with {}", entries.join(", ")));
        lines.push(format!(
            "{}:{}",
            applied(names.block(id), parameters),
            head.unwrap_or_default()
        ));
        for inst in block.insts.iter() {
            lines.extend(
                before(problem.original_in(id, inst)).map(|note| format!("         {note}")),
            );
            let edges = block.successors.iter().filter(|_| inst == block.insts.last());
            let targets = prefixed(" -> ", list(edges.map(|edge| target(names, edge))));
            lines.push(format!(
                "{:>5}  {}{targets}",
                names.inst(inst),
                instruction(names, inst, show)
            ));
        }
        for edge in block.successors.iter() {
            let own = notes.edges.get(&edge).into_iter().flatten();
            let (to, host) = (names.block(problem.edges[edge].to), problem.edges[edge].host);
            lines.extend(own.chain(before(host)).map(|note| format!("         to {to}: {note}")));
        }
    }
    lines
}

fn instruction(names: &Names<'_>, inst: InstId, show: Show<'_>) -> String {
    let problem = &names.pipeline.problem;
    let operands = |is_wanted: fn(&Operand) -> bool| {
        let wanted =
            problem.insts[inst].operands.iter().filter(|&id| is_wanted(&problem.operands[id]));
        list(wanted.map(|id| show(inst, id)))
    };
    let (results, inputs) = (operands(Operand::is_def), prefixed(" ", operands(Operand::is_use)));
    let equals = if results.is_empty() { "" } else { " = " };
    format!("{results}{equals}{}{inputs}", names.operation(inst))
}

/// `_` stands for the argument of a parameter that is never used.
fn target(names: &Names<'_>, edge: EdgeId) -> String {
    let (problem, edge) = (&names.pipeline.problem, &names.pipeline.problem.edges[edge]);
    let arguments = problem.arguments[edge.arguments].iter();
    let arguments =
        arguments.map(|&value| if value.is_some() { names.value(value) } else { "_".into() });
    applied(names.block(edge.to), arguments)
}

fn applied(block: String, values: impl ExactSizeIterator<Item = String>) -> String {
    if values.len() == 0 { block } else { format!("{block}({})", list(values)) }
}

/// Nothing, if `text` is empty.
pub(super) fn prefixed(prefix: &str, text: String) -> String {
    if text.is_empty() { text } else { format!("{prefix}{text}") }
}
