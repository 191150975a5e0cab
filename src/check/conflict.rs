//! Says why a read does not find its value.

use super::demands::{Demand, Reader};
use super::error::CheckError;
use super::subject::{Subject, describe_place};
use alloc::format;
use alloc::string::String;
use regalloc2::Inst;

/// A demand that cannot be met.
pub(super) struct Conflict {
    pub demand: Demand,
    pub culprit: Culprit,
}

#[derive(Clone, Copy)]
pub(super) enum Culprit {
    Def(Inst, usize),
    DefElsewhere(Inst, usize),
    Clobber(Inst),
    Edit(usize),
    Entry,
}

impl Conflict {
    pub fn cause(&self, subject: &Subject) -> String {
        let (value, place) = (self.demand.value, describe_place(self.demand.place));
        if let Some(other) = self.demand.place.checked_sub(subject.phantom(0))
            && other as usize != value.vreg()
        {
            return format!("it needs {value}, but gets v{other} from a rematerialisation");
        }
        let operand = |inst: Inst, index| {
            format!("inst{}, {}", inst.0, subject.describe_operand(inst, index))
        };
        let reason = match self.culprit {
            Culprit::Def(inst, index) => format!("{} overwrites it", operand(inst, index)),
            Culprit::DefElsewhere(inst, index) => {
                format!("nothing brings it there from {}", operand(inst, index))
            }
            Culprit::Clobber(inst) => format!("inst{} clobbers it", inst.0),
            Culprit::Edit(index) => format!("{} overwrites it", subject.describe_edit(index)),
            Culprit::Entry => "a path from the entry never defines it".into(),
        };
        let all = if self.demand.is_rest { "all of " } else { "" };
        format!("it needs {all}{value} in {place}, but {reason}")
    }

    pub fn explain(&self, subject: &Subject) -> CheckError {
        match self.demand.reader {
            Reader::Operand(inst, index) => {
                subject.operand_error(inst, index as usize, self.cause(subject))
            }
            Reader::Claim(_) => CheckError::new(self.cause(subject)),
        }
    }
}
