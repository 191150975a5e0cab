//! Allocates a function with whole registers and with high bytes, and keeps the cheaper.

use crate::Error;
use crate::projection::Projection;
use crate::step::Step;
use crate::translate::{Translation, is_high, translate};
use crate::view::View;
use crate::widths;
use regalloc2::{Edit, Function, MachineEnv, Output, PReg, PRegSet, RegClass};
use std::sync::LazyLock;
use tessera_regalloc::bank::{Bank, BankOutput};
use tessera_regalloc::options::Bytes;
use tessera_regalloc::{Allocator, Options, block_profiles};

/// x86-64, and the same with R15 set aside, as Cranelift's `enable_pinned_reg` has it.
static BANKS: LazyLock<[Bank; 2]> = LazyLock::new(|| {
    let bank = Bank::shipped("x86-64").expect("this bank is shipped");
    let pinned = bank.to_string().replacen("file float", "reserved r15\nfile float", 1);
    [bank, pinned.parse().expect("a register can be reserved")]
});

/// What a context keeps between functions, and between the two emissions of one.
#[derive(Default)]
pub(crate) struct Packer {
    allocator: Allocator,
    on_bank: BankOutput,
    /// Cranelift is going to run regalloc2's checker, which would reject markers.
    pub is_barred: bool,
    /// Set if the last output has markers.
    pub markers: Option<Markers>,
}

pub(crate) struct Markers {
    pub probe: Output,
    pub steps: Vec<Step>,
}

impl Packer {
    /// Allocates with whole registers.
    pub fn allocate(
        &mut self,
        options: &Options,
        function: &dyn Function,
        env: &MachineEnv,
        output: &mut Output,
    ) -> Result<(), tessera_regalloc::Error> {
        let options = options.clone().with_bytes(Bytes::Whole);
        if *self.allocator.options() != options {
            self.allocator = Allocator::new(options);
        }
        self.markers = None;
        self.allocator.allocate(&View::new(function), env, output)
    }

    /// Replaces the result of `allocate` if high bytes save spill code. After an error `output` is
    /// unchanged.
    pub fn improve(
        &mut self,
        function: &dyn Function,
        env: &MachineEnv,
        output: &mut Output,
    ) -> Result<(), Error> {
        let spills = output.edits.iter().any(|(_, Edit::Move { to, .. })| to.is_stack());
        if !spills || !widths::read(function).contains(&1) {
            return Ok(());
        }
        let bank = bank_of(env)?;
        let projection = Projection::new(function, bank)?;
        let (posed, classes) = (projection.function(), projection.classes());
        bank.allocate(&mut self.allocator, posed, classes, &mut self.on_bank)?;
        if !self.on_bank.output().edits.iter().any(|(_, Edit::Move { to, .. })| is_high(*to)) {
            return Ok(());
        }
        (bank.check_debug_locations(posed, classes, &self.on_bank))
            .map_err(|error| Error::Unverified(error.to_string()))?;
        let packed = bank.class("packed").expect("the bank has this class");
        let Translation { marked, probe, steps } =
            translate(function, &projection, (bank, packed), &self.on_bank);
        let view = View::new(function);
        let (with, without) = (spill_code(&view, env, &marked)?, spill_code(&view, env, output)?);
        if with.0 < without.0 && with.1 <= without.1 {
            if self.is_barred {
                let cause = "regalloc2's checker knows no high bytes: turn `regalloc_checker` off";
                return Err(Error::Unsupported(cause.into()));
            }
            *output = marked;
            self.markers = Some(Markers { probe, steps });
        }
        Ok(())
    }
}

/// Spills, reloads and stack operands: how many there are, and how many are estimated to run.
fn spill_code(
    function: &dyn Function,
    env: &MachineEnv,
    output: &Output,
) -> Result<(u64, f64), Error> {
    Ok(block_profiles(function, env, output)?.iter().fold((0, 0.0), |(written, run), block| {
        let counts = block.statistics();
        let count = counts.spills() + counts.reloads() + counts.stack_operands();
        (written + count, run + block.frequency() * count as f64)
    }))
}

/// The bank with just the registers of `env`.
pub fn bank_of(env: &MachineEnv) -> Result<&'static Bank, Error> {
    let numbered = |unit: PReg| match unit.class() {
        RegClass::Int => PReg::new(unit.hw_enc() / 2, RegClass::Int),
        _ => unit,
    };
    let registers = |bank: &Bank| PRegSet::from(&bank.env()).into_iter().map(numbered).collect();
    BANKS.iter().find(|bank| PRegSet::from(env) == registers(bank)).ok_or_else(|| {
        Error::Unsupported("`bytes=high` needs the registers that Cranelift has on x86-64".into())
    })
}
