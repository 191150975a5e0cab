//! Turns the pipeline's indices back into the client's names.

use crate::index::Table;
use crate::inspect::record::Listing;
use crate::machine::bank::Class;
use crate::machine::{ClassId, NO_REGISTER, Register, preg};
use crate::pipeline::Pipeline;
use crate::pipeline::problem::{BlockId, InstId, Value};
use crate::pipeline::spill::{Origin, SegmentId};
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use regalloc2::{Allocation, Block, Function};

/// A pipeline that has run, and what its indices are called.
pub(super) struct Names<'a> {
    pub pipeline: &'a Pipeline,
    pub place: &'a dyn Fn(Allocation, Class) -> String,
    listing: &'a Listing,
    /// Each segment's number among those of its value, from 1.
    ordinals: Table<SegmentId, u32>,
}

impl<'a> Names<'a> {
    pub fn new(
        listing: &'a Listing,
        pipeline: &'a Pipeline,
        place: &'a dyn Fn(Allocation, Class) -> String,
    ) -> Self {
        let (mut counts, mut ordinals) = (Table::<Value, u32>::default(), Table::default());
        counts.reset(pipeline.problem.values.len(), 0);
        for segment in pipeline.residence.segments.iter() {
            counts[segment.value] += u32::from(segment.origin != Origin::Absent);
            ordinals.push(counts[segment.value]);
        }
        Self { pipeline, place, listing, ordinals }
    }

    pub fn value(&self, value: Value) -> String {
        let vreg = self.pipeline.problem.vregs[value];
        self.listing.value_name(vreg).map_or_else(|| vreg.to_string(), String::from)
    }

    /// `a.2` is the second segment of `a`.
    pub fn segment(&self, id: SegmentId) -> String {
        format!("{}.{}", self.value(self.pipeline.residence.segments[id].value), self.ordinals[id])
    }

    pub fn slot(&self, value: Value) -> String {
        format!("slot({})", self.value(self.pipeline.analysis.congruence.leader(value)))
    }

    pub fn block(&self, id: BlockId) -> String {
        let block = Block(self.pipeline.problem.blocks[id].original);
        self.listing.block_name(block).map_or_else(|| format!("block{}", block.0), String::from)
    }

    pub fn inst(&self, inst: InstId) -> String {
        format!("#{}", self.pipeline.problem.original(inst).index())
    }

    pub fn operation(&self, id: InstId) -> &str {
        let (function, inst) = (self.listing.problem(), self.pipeline.problem.original(id));
        match self.listing.operation(inst) {
            Some(operation) => operation,
            None if self.pipeline.problem.is_call(id) => "call",
            None if function.is_branch(inst) => "branch",
            None if function.is_ret(inst) => "return",
            None => "op",
        }
    }

    pub fn register(&self, register: Register, class: ClassId) -> String {
        if register == NO_REGISTER {
            return "any register".into();
        }
        let file = self.pipeline.problem.machine.classes[class].file;
        (self.place)(Allocation::reg(preg(file.into(), register)), Class(class))
    }

    /// A register that holds a segment between instructions.
    pub fn register_for(&self, segment: SegmentId, register: Register) -> String {
        let value = self.pipeline.residence.segments[segment].value;
        self.register(register, self.pipeline.problem.values[value].class)
    }
}

pub(super) fn list(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}
