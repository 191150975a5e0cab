//! Allocates a function with whole registers, packs its bytes, and keeps the cheaper of the two.

use crate::error::verify;
use crate::graph::{Graph, Input};
use crate::packing::{self, Packing};
use crate::price::Price;
use crate::projection::{Projection, instructions};
use crate::survey::Findings;
use crate::translate::{Markers, Translation, translate};
use crate::unit::{self, HIGH_BYTES, LOW_BYTES, Units};
use crate::view::View;
use crate::{Error, search, split, trace, widths};
use regalloc2::{
    Allocation, Block, Edit, Function, MachineEnv, OperandKind, Output, PReg, PRegSet, RegClass,
};
use std::sync::LazyLock;
use tessera_regalloc::bank::Bank;
use tessera_regalloc::options::Bytes;
use tessera_regalloc::{Allocator, BlockProfile, Options, block_profiles, measure};

/// The graph has about an edge for each instruction and live web. A larger one is not built.
const MOST_EDGES: usize = 1 << 22;
/// The weight of what runs once a call, and the greatest.
const ONCE: f64 = 64.0;
const HEAVIEST: f64 = (1 << 20) as f64;
/// The search gets this many attempts for each instruction of overhead that is estimated to run.
const ATTEMPTS_EACH: f64 = 80.0;
const FEWEST_ATTEMPTS: usize = 500;
const MOST_ATTEMPTS: usize = 32_000;
/// The part of the overhead that a packing must save. Any change to a loop moves its time by a few
/// percent either way, through alignment and scheduling, which no estimate here foresees.
const LEAST_GAIN: f64 = 0.1;

/// x86-64 with the byte `packing::SWAP`, and the same with R15 set aside, as Cranelift's
/// `enable_pinned_reg` has it.
static BANKS: LazyLock<[Bank; 2]> = LazyLock::new(|| {
    let shipped = Bank::shipped("x86-64").expect("this bank is shipped").to_string();
    let text = shipped.replacen("r15b\n", "r15b _ swap\n", 1);
    let pinned = text.replacen("file float", "reserved r15\nfile float", 1);
    [text, pinned].map(|text| text.parse().expect("the bank is still valid"))
});

/// What a context keeps between functions, and between the emissions of one.
#[derive(Default)]
pub(crate) struct Packer {
    allocator: Allocator,
    /// Both are set if the last output is an outline.
    pub packing: Option<Packing>,
    pub markers: Option<Markers>,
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
        (self.packing, self.markers) = (None, None);
        self.allocator.allocate(&View::new(function), env, output)
    }

    /// Replaces the result of `allocate` with an outline, if that has less overhead and is no slower.
    /// After an error `output` is unchanged.
    pub fn improve(
        &mut self,
        function: &dyn Function,
        env: &MachineEnv,
        findings: &Findings,
        output: &mut Output,
    ) -> Result<(), Error> {
        let spills = output.edits.iter().any(|(_, Edit::Move { to, .. })| to.is_stack());
        let edges = function.num_insts() * (unit::REGISTERS + output.num_spillslots);
        if !spills || edges > MOST_EDGES || !widths::read(function).contains(&1) {
            return Ok(());
        }
        let (view, bank) = (View::new(function), bank_of(env)?);
        let projection = Projection::new(function, bank)?;
        let before = overhead(&view, env, output)?;
        let is_byte = bytes_of(&projection, bank);
        let Some(packing) = pack(function, env, (&is_byte, findings), (output, before))? else {
            return Ok(());
        };

        let posed = packing.pose(function, &projection, bank);
        (bank.check_debug_locations(&posed.view, &posed.classes, &packing.result))
            .map_err(|error| Error::Unverified(error.to_string()))?;
        let stray = packing.stray_high_byte();
        verify!(stray.is_none(), "{stray:?} has a high byte, and no form for it");
        let Translation { outline, markers } =
            translate(function, findings, (bank, &posed), &packing);
        if overhead(&view, env, &outline)? <= (1.0 - LEAST_GAIN) * before {
            *output = outline;
            (self.packing, self.markers) = (Some(packing), Some(markers));
        }
        Ok(())
    }
}

/// Searches for cheaper places than those of `whole`, which has this `overhead`.
fn pack(
    function: &dyn Function,
    env: &MachineEnv,
    (is_byte, findings): (&[bool], &Findings),
    (whole, overhead): (&Output, f64),
) -> Result<Option<Packing>, Error> {
    let profiles = block_profiles(&View::new(function), env, whole)?;
    let weight = |block: &BlockProfile| (block.frequency() * ONCE).clamp(1.0, HEAVIEST) as Price;
    let weights: &[_] = &profiles.iter().map(weight).collect::<Vec<_>>();
    let depths: Vec<_> = profiles.iter().map(BlockProfile::loop_depth).collect();
    let (output, usable) = (&split::at_ties(function, whole), usable(function, env, whole));
    let forms = &findings.forms;
    let graph = Graph::new(&Input { function, output, is_byte, forms, weights, usable });
    let attempts = ((ATTEMPTS_EACH * overhead) as usize).clamp(FEWEST_ATTEMPTS, MOST_ATTEMPTS);
    let places = search::places(&graph, &trace::traces(function, weights, &depths), attempts);
    let bank = bank_of(env)?;
    Ok(places.map(|places| Packing::new(function, bank, output, (&graph, &places))))
}

/// By vreg, whether it is a byte.
pub(crate) fn bytes_of(projection: &Projection<'_>, bank: &Bank) -> Vec<bool> {
    let packed = packing::class(bank, "packed");
    projection.classes().iter().map(|&class| class == packed).collect()
}

/// The units of the registers that need no save, or that `output` writes anyway.
fn usable(function: &dyn Function, env: &MachineEnv, output: &Output) -> Units {
    let operands = instructions(function).flat_map(|inst| function.inst_operands(inst));
    let defs = operands.zip(&output.allocs).filter(|pair| pair.0.kind() == OperandKind::Def);
    let edited = output.edits.iter().map(|(_, Edit::Move { to, .. })| *to);
    let preferred = env.preferred_regs_by_class[RegClass::Int as usize].into_iter();
    let places = defs.map(|pair| *pair.1).chain(edited).chain(preferred.map(Allocation::reg));
    let allocatable = PRegSet::from(env);
    let places = places.filter(|place| place.as_reg().is_some_and(|own| allocatable.contains(own)));
    places.filter_map(unit::number).fold(0, |units, own| units | 3 << (2 * own))
        & (LOW_BYTES | HIGH_BYTES)
}

/// The instructions that an allocation is estimated to add to one call: edits, stack operands,
/// saves and restores, and the jumps of blocks that would be skipped if they had no edit.
fn overhead(function: &dyn Function, env: &MachineEnv, output: &Output) -> Result<f64, Error> {
    let mut total = 2.0 * measure(function, env, output)?.callee_saves() as f64;
    for (index, block) in block_profiles(function, env, output)?.iter().enumerate() {
        let counts = block.statistics();
        let edits = counts.moves() + counts.spills() + counts.reloads();
        let only_jumps =
            counts.instructions() == 1 && function.block_succs(Block::new(index)).len() == 1;
        total += block.frequency()
            * (edits + counts.stack_operands() + u64::from(only_jumps && edits > 0)) as f64;
    }
    Ok(total)
}

/// The bank with just the registers of `env`.
pub(crate) fn bank_of(env: &MachineEnv) -> Result<&'static Bank, Error> {
    let numbered = |unit: PReg| match unit.class() {
        RegClass::Int => PReg::new(unit.hw_enc() / 2, RegClass::Int),
        _ => unit,
    };
    let registers = |bank: &Bank| {
        let units = PRegSet::from(&bank.env()).into_iter();
        units.filter(|&unit| Some(unit) != bank.register("swap")).map(numbered).collect()
    };
    BANKS.iter().find(|bank| PRegSet::from(env) == registers(bank)).ok_or_else(|| {
        Error::Unsupported("`bytes=high` needs the registers that Cranelift has on x86-64".into())
    })
}
