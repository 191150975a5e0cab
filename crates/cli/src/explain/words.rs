//! Names things as the input does, and puts reasons into words.

use crate::allocation::EditKind;
use crate::codegen::annotate::Annotated;
use regalloc2::{Allocation, Block, Inst, VReg};
use serde::Serialize;
use tessera_regalloc::bank::Class;
use tessera_regalloc::explain::{Cause, Reason};

/// A piece of a line. On the page, all but plain text can be clicked.
#[derive(Clone, Serialize)]
#[serde(untagged)]
pub(super) enum Part {
    Text(String),
    Value { value: String },
    Instruction { inst: u32 },
    Block { block: u32, name: String },
}

impl From<&str> for Part {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<String> for Part {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<Inst> for Part {
    fn from(inst: Inst) -> Self {
        Self::Instruction { inst: inst.0 }
    }
}

/// A line, from anything that can be a [`Part`].
macro_rules! line_of {
    ($($part:expr),* $(,)?) => { vec![$($crate::explain::words::Part::from($part)),*] };
}
pub(super) use line_of;

pub(super) fn plain_text(parts: &[Part]) -> String {
    let text = |part: &Part| match part {
        Part::Text(text) | Part::Value { value: text } | Part::Block { name: text, .. } => {
            text.clone()
        }
        Part::Instruction { inst } => format!("#{inst}"),
    };
    parts.iter().map(text).collect()
}

#[derive(Clone, Copy)]
pub(super) struct Words<'a>(pub &'a Annotated);

impl Words<'_> {
    pub fn value_name(self, value: VReg) -> String {
        self.0.listing.value_name(value).map_or_else(|| value.to_string(), String::from)
    }

    pub fn value(self, value: VReg) -> Part {
        Part::Value { value: self.value_name(value) }
    }

    pub fn block(self, block: Block) -> Part {
        let name = self.0.listing.block_name(block);
        let name = name.map_or_else(|| format!("block{}", block.0), String::from);
        Part::Block { block: block.0, name }
    }

    /// A slot, or the register of `class` that starts at `place`.
    pub fn place(self, place: Allocation, class: Class) -> String {
        let Some(unit) = place.as_reg() else { return format!("slot{}", place.index()) };
        let known = self.0.register_names.get(&unit).map(String::as_str);
        let name = known.or_else(|| self.0.listing.bank().register_name(class, unit));
        name.map_or_else(|| unit.to_string(), String::from)
    }

    /// Why an edit copies `value` from the place named `from`.
    pub fn reason(self, reason: Reason, value: VReg, from: &str, kind: EditKind) -> Vec<Part> {
        let mut line = Vec::new();
        if reason.value() != value {
            line = line_of!["as ", self.value(reason.value()), ", "];
        }
        line.extend(self.cause(reason.cause(), from));
        let is_told = matches!(
            reason.cause(),
            Cause::Temporary
                | Cause::ReadFromMemory(_)
                | Cause::Constrained(_)
                | Cause::Overwritten(..)
        );
        let after_loop = reason.is_next_use_after_loop();
        match (kind, reason.next_use().filter(|_| !is_told)) {
            (EditKind::Spill, Some(inst)) if after_loop => {
                line.extend(line_of!["; next use after the loop, at ", inst]);
            }
            (EditKind::Spill, Some(inst)) => line.extend(line_of!["; next use at ", inst]),
            (EditKind::Reload, Some(inst)) => line.extend(line_of!["; needed at ", inst]),
            _ => {}
        }
        line
    }

    fn cause(self, cause: Cause, from: &str) -> Vec<Part> {
        match cause {
            Cause::Evicted(inst, Some(other)) => {
                line_of!["evicted for ", self.value(other), " at ", inst]
            }
            Cause::Evicted(inst, None) => line_of!["evicted to make room at ", inst],
            Cause::EvictedByCall(inst) => line_of!["evicted by the call at ", inst],
            Cause::LeftOutOfLoop(block) => {
                line_of!["no register on entering the loop at ", self.block(block)]
            }
            Cause::LeftOutOfBlock(block) => line_of!["no register on entering ", self.block(block)],
            Cause::DefinedInMemory(inst) => line_of!["put on the stack by ", inst],
            Cause::ReadFromMemory(inst) => line_of![inst, " reads it from the stack"],
            Cause::Untracked => {
                line_of!["stored at its definition: too many values are live to track"]
            }
            Cause::SpilledEverywhere => line_of!["spilled everywhere"],
            Cause::Spilled => line_of!["the spiller keeps it on the stack"],
            Cause::Constrained(inst) => line_of![inst, " requires it there"],
            Cause::Overwritten(inst, result) => {
                line_of![inst, " overwrites it there with ", self.value(result)]
            }
            Cause::Clobbered(inst) => line_of![inst, format!(" clobbers {from}")],
            Cause::MakesWay(inst, other) => {
                line_of![format!("leaves {from} to "), self.value(other), " at ", inst]
            }
            Cause::Joins(block, Some(parameter)) => {
                line_of!["becomes ", self.value(parameter), " of ", self.block(block)]
            }
            Cause::Joins(block, None) => line_of![self.block(block), " expects it there"],
            Cause::Temporary => line_of!["a stopover in a parallel copy"],
            Cause::Preferred => line_of!["the assigner prefers it there"],
            other => line_of![format!("{other:?}")],
        }
    }
}
