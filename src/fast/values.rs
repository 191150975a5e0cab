//! What is known of each value, by the number of its vreg.

use super::flow::{BlockId, Point};
use super::registers::Register;
use super::slots::SlotId;
use crate::index::{Table, Value};

/// A set of live values. Each has a column from its definition to its last use in the order of the
/// code, so values that are far apart share one.
pub(super) type Columns = u64;

/// The column of the values that find no other. It is in every set.
pub(super) const OVERFLOW: u8 = Columns::BITS as u8 - 1;

/// Stands for the column of such a value once `sparse` knows where it is live.
pub(super) const SPARSE: u8 = OVERFLOW + 1;

pub(super) type Values = Table<Value, ValueInfo>;

#[derive(Clone, Copy)]
pub(super) struct ValueInfo {
    pub definition: Point,
    /// Its last use, or the end of every loop around that use which begins after its definition.
    /// It is live only between the two.
    pub end: Point,
    /// The uses on either side of the running pass, in the order of the code.
    pub next_use: Point,
    pub previous_use: Point,
    /// The parameter or tied result that it becomes, whose register and slot it had best have.
    pub successor: Value,
    /// How often calls run while it, or a successor, is live.
    pub calls: f32,
    pub slot: SlotId,
    /// What storing it at each of its evictions would cost.
    pub eviction_cost: f32,
    /// The register that it is in, or was in last.
    pub register: Register,
    /// The one that it was defined in.
    pub first_register: Register,
    /// One that would save a move.
    pub hint: Register,
    pub file: u8,
    pub column: u8,
    pub is_argument: bool,
}

impl ValueInfo {
    pub const UNSEEN: Self = Self {
        definition: Point::NONE,
        end: Point::new(0),
        next_use: Point::NONE,
        previous_use: Point::new(0),
        successor: Value::NONE,
        calls: 0.0,
        slot: SlotId::NONE,
        eviction_cost: 0.0,
        register: Register::NONE,
        first_register: Register::NONE,
        hint: Register::NONE,
        file: 0,
        column: OVERFLOW,
        is_argument: false,
    };

    pub fn file(&self) -> usize {
        usize::from(self.file)
    }

    pub fn is_parameter(&self) -> bool {
        self.definition == Point::before(self.definition.inst())
    }

    /// A callee-saved register costs a store and a load for each call of the function. Without one,
    /// the value costs as much for each call that it lives across.
    pub fn pays_for_a_save(&self) -> bool {
        self.calls >= 1.0
    }

    pub fn is_used(&self) -> bool {
        self.end > self.definition
    }
}

/// All that it takes to say which values are live at one point.
#[derive(Clone, Copy, Default)]
pub(super) struct LiveSet {
    pub point: Point,
    pub block: BlockId,
    /// The start of the innermost loop around the point.
    pub loop_start: Point,
    /// The values with a use that forward edges lead to.
    pub columns: Columns,
    /// The values that are live into a loop around the point, and so all through it.
    pub loop_columns: Columns,
}

/// What is known of a value's successor, and of that one's. Looking further buys nothing.
pub(super) fn successors(values: &Values, value: Value) -> [&ValueInfo; 2] {
    let after = |info: &ValueInfo| values.get(info.successor.index()).unwrap_or(&ValueInfo::UNSEEN);
    let first = after(&values[value]);
    [first, after(first)]
}
