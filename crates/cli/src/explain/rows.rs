//! Describes each block's head, instruction and edit.

use super::lanes::Lanes;
use super::words::{Part, Words, line_of};
use crate::allocation::EditKind;
use crate::count::FunctionProfile;
use regalloc2::{Allocation, Block, Edit, Function, Inst, Operand, OperandKind, VReg};
use serde::Serialize;
use tessera_regalloc::BlockProfile;
use tessera_regalloc::bank::{BankOutput, Class};
use tessera_regalloc::explain::{Explanation, Step};

/// One line. What it lacks is left out of the page, which keeps that small.
#[derive(Default, Serialize)]
pub(super) struct Row {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub block: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inst: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub edit: Option<EditKind>,
    /// The loops around it.
    pub depth: u32,
    pub code: Vec<Part>,
    /// An instruction's operands, an edit's reason, or how often a block runs.
    pub note: Vec<Part>,
    /// Live units and their limit, for each file that has lanes.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub pressure: Vec<(u32, u32)>,
    /// The lanes that it reads, writes and clobbers.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub reads: Vec<(usize, usize)>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub writes: Vec<(usize, usize)>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub clobbers: Vec<usize>,
    /// Another allocator does without some of its `costs` here.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub differs: bool,
    /// The values that it copies, or with no kind, that it has on the stack as operands.
    #[serde(skip)]
    pub costs: Vec<(Option<EditKind>, Option<VReg>)>,
}

pub(super) struct Describer<'a> {
    pub words: Words<'a>,
    pub allocation: &'a BankOutput,
    pub explanation: &'a Explanation,
    pub lanes: &'a Lanes,
    pub profiles: &'a [BlockProfile],
    pub counted: Option<&'a FunctionProfile>,
}

impl Describer<'_> {
    /// One row a step.
    pub fn rows(&self) -> Vec<Row> {
        let edit_classes: Vec<_> = self.allocation.edit_classes().collect();
        let mut current = Block::new(0);
        let row = |&step| {
            let row = match step {
                Step::Head(block) => {
                    current = block;
                    self.head(block)
                }
                Step::Instruction(inst) => self.instruction(current, inst),
                Step::Edit(index) => self.edit(index, edit_classes[index]),
                _ => Row::default(),
            };
            Row { depth: self.profiles[current.index()].loop_depth(), ..row }
        };
        self.explanation.steps().iter().map(row).collect()
    }

    fn head(&self, block: Block) -> Row {
        let profile = &self.profiles[block.index()];
        let mut note = match profile.loop_depth() {
            0 => String::new(),
            depth => format!("loop depth {depth}; "),
        };
        note += &match profile.frequency() {
            frequency if frequency < 0.005 => "estimated runs: almost none".into(),
            frequency if frequency < 10.0 => {
                format!("estimated runs: {}", (frequency * 100.0).round() / 100.0)
            }
            frequency => format!("estimated runs: {frequency:.0}"),
        };
        if let Some(counted) = self.counted {
            let runs = counted.runs[block.index()];
            note += &format!("; counted runs: {runs}");
            // The estimate is for one call.
            if counted.calls() > 1 && runs > 0 {
                note += &format!(", or {:.2} a call", runs as f64 / counted.calls() as f64);
            }
        }
        let code = self.target(block, self.words.0.listing.problem().block_params(block));
        Row { block: Some(block.0), code, note: line_of![note], ..Row::default() }
    }

    fn target(&self, block: Block, values: &[VReg]) -> Vec<Part> {
        let mut line = line_of![self.words.block(block)];
        for (position, &value) in values.iter().enumerate() {
            line.extend(line_of![if position == 0 { "(" } else { ", " }, self.words.value(value)]);
        }
        line.extend((!values.is_empty()).then(|| ")".into()));
        line
    }

    fn instruction(&self, block: Block, inst: Inst) -> Row {
        let (listing, function) = (&self.words.0.listing, self.words.0.listing.problem());
        let text =
            self.words.0.code.get(inst.index()).map(String::as_str).or(listing.operation(inst));
        let fallback = match (function.is_branch(inst), function.is_ret(inst)) {
            (true, _) => "branch",
            (_, true) => "return",
            _ => "op",
        };
        let mut row =
            Row { inst: Some(inst.0), code: line_of![text.unwrap_or(fallback)], ..Row::default() };
        let places = self.allocation.output().inst_allocs(inst);
        for kind in [OperandKind::Def, OperandKind::Use] {
            for (&operand, &place) in function.inst_operands(inst).iter().zip(places) {
                if operand.kind() == kind && operand.as_fixed_nonallocatable().is_none() {
                    self.add_operand(&mut row, operand, place);
                }
            }
            if kind == OperandKind::Def && !row.note.is_empty() {
                row.note.push("= ".into());
            }
        }
        if row.reads.is_empty() && !row.writes.is_empty() {
            row.note.pop();
        }
        if function.is_branch(inst) {
            for (edge, &target) in function.block_succs(block).iter().enumerate() {
                row.note.push(if edge == 0 { "-> " } else { ", " }.into());
                row.note
                    .extend(self.target(target, function.branch_blockparams(block, inst, edge)));
            }
        }
        let clobbers = function.inst_clobbers(inst).into_iter().map(Allocation::reg);
        row.clobbers = clobbers.filter_map(|unit| Some(self.lanes.cover(unit, 1)?.0)).collect();
        row.clobbers.dedup();
        let pressures =
            self.lanes.files.iter().map(|file| self.explanation.pressure(inst, file.class));
        row.pressure = pressures.map(|pressure| (pressure.live(), pressure.limit())).collect();
        row
    }

    fn add_operand(&self, row: &mut Row, operand: Operand, place: Allocation) {
        let (listing, value) = (&self.words.0.listing, operand.vreg());
        let class = listing.bank().touched(listing.classes()[value.vreg()]);
        row.note.extend(line_of![
            self.words.value(value),
            format!(":{} ", self.words.place(place, class))
        ]);
        let marks =
            if operand.kind() == OperandKind::Def { &mut row.writes } else { &mut row.reads };
        marks.extend(self.lanes.cover(place, listing.bank().width(class)));
        row.costs.extend(place.is_stack().then_some((None, Some(value))));
    }

    fn edit(&self, index: usize, class: Class) -> Row {
        let listing = &self.words.0.listing;
        let edit = &self.allocation.output().edits[index].1;
        let (&Edit::Move { from, to }, kind) = (edit, EditKind::of(edit, listing.problem().env()));
        let values = self.explanation.values(index);
        let [source, target] = [from, to].map(|end| self.words.place(end, class));
        let mut code = line_of![format!("{} ", kind.word())];
        code.extend(values.iter().flat_map(|&value| line_of![self.words.value(value), " "]));
        code.push(format!("{source} -> {target}").into());
        let note = match (self.explanation.reason(index), values.first()) {
            (Some(reason), Some(&value)) => self.words.reason(reason, value, &source, kind),
            (_, None) => line_of!["nothing reads it"],
            _ => Vec::new(),
        };
        let [reads, writes] = [from, to]
            .map(|end| self.lanes.cover(end, listing.bank().width(class)).into_iter().collect());
        let costs = vec![(Some(kind), values.first().copied())];
        Row { edit: Some(kind), code, note, reads, writes, costs, ..Row::default() }
    }
}
