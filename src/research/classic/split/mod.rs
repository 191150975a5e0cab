//! Static single information (SSI) form, built on demand (Tavares, Pereira, Bigonha and Bigonha, 2010).

mod form;
mod frontier;

pub(super) use form::Form;
pub use form::{Extent, Inserted};

use super::units::{LiveUnits, UnitId};
use crate::Error;
use crate::index::Table;
use crate::pipeline::analysis::Analysis;
use crate::pipeline::problem::{Lowering, Problem, Value};
use alloc::vec::Vec;
use regalloc2::{Block, Function, Inst, MachineEnv, RegAllocError, VReg};

/// One function's σ-functions and φ-functions, for any number of requests in sequence.
///
/// ```
/// use regalloc2::{RegClass, VReg};
/// use tessera_regalloc::classic::split::{Converter, Extent};
/// use tessera_regalloc::record::Listing;
///
/// let text = "tessera problem 1\n file int\n class int: r0..r1
///     block start:\n a:int = input\n branch a -> zero, other
///     block zero:\n return a
///     block other:\n return";
/// let listing = Listing::parse(text, None)?;
/// let mut converter = Converter::new(listing.problem(), listing.problem().env())?;
/// let a = VReg::new(0, RegClass::Int);
/// assert_eq!(converter.convert(&[a], Extent::Partial)?.sigmas(), 1);
/// assert_eq!(converter.convert(&[a], Extent::Full)?.sigmas(), 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Converter {
    problem: Problem,
    units: LiveUnits,
    form: Form,
    /// By vreg, the value that it names in reachable code.
    values: Vec<Value>,
}

impl Converter {
    /// Analyses `function`, and converts nothing yet.
    ///
    /// # Errors
    ///
    /// If the function is invalid, or past a budget.
    pub fn new(function: &dyn Function, env: &MachineEnv) -> Result<Self, Error> {
        let (mut problem, mut analysis) = (Problem::default(), Analysis::default());
        problem.machine.load(env, function);
        Lowering::keeping_blocks().run(function, &[], &mut problem)?;
        analysis.compute(&problem)?;
        let units = LiveUnits::new(&problem, &analysis)?;
        let mut values = alloc::vec![Value::NONE; function.num_vregs()];
        problem.values.ids().rev().for_each(|value| values[problem.vregs[value].vreg()] = value);
        Ok(Self { form: Form::new(&problem, &units)?, problem, units, values })
    }

    /// Every value that the function defines.
    pub fn values(&self) -> impl Iterator<Item = VReg> {
        self.values.iter().filter(|value| value.is_some()).map(|&value| self.problem.vregs[value])
    }

    /// Converts `values`, and inserts nothing that an earlier request did.
    ///
    /// # Errors
    ///
    /// If the function does not define one of them. Then none is converted.
    pub fn convert(&mut self, values: &[VReg], extent: Extent) -> Result<Inserted, Error> {
        let unknown = |vreg| {
            let kind = RegAllocError::SSA(vreg, Inst::invalid());
            Error::new(kind, format_args!("{vreg} cannot be converted: it is never defined"))
        };
        let values = values.iter().map(|&vreg| self.value(vreg).ok_or_else(|| unknown(vreg)));
        let before = self.form.counts;
        for value in values.collect::<Result<Vec<_>, _>>()? {
            self.form.convert(&self.problem, &self.units, value, extent);
        }
        Ok(self.form.counts.since(before))
    }

    /// The blocks that end with a σ-function for `value`.
    pub fn sigmas(&self, value: VReg) -> impl Iterator<Item = Block> {
        self.marked(value, &self.form.sigmas)
    }

    /// The blocks that begin with a φ-function for `value`.
    pub fn phis(&self, value: VReg) -> impl Iterator<Item = Block> {
        self.marked(value, &self.form.phis)
    }

    fn value(&self, vreg: VReg) -> Option<Value> {
        let value = *self.values.get(vreg.vreg())?;
        (self.problem.vregs.get(value.index()) == Some(&vreg)).then_some(value)
    }

    fn marked(&self, vreg: VReg, marks: &Table<UnitId, bool>) -> impl Iterator<Item = Block> {
        let units = self.value(vreg).into_iter().flat_map(|value| self.units.of_value(value));
        let blocks = units.filter(|&id| marks[id]).map(|id| self.units.all[id].block);
        blocks.map(|block| Block::new(self.problem.blocks[block].original as usize))
    }
}
