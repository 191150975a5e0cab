//! Compiles a function and keeps its allocation, with the text of each instruction.
//!
//! VCode is private, and its listing does not say which lines belong to which instruction. So two
//! moves that do nothing go before every instruction and edit, and the listing is cut at those.

use super::filter::split_wasm_function;
use super::{FunctionFilter, Program, clif, vcode};
use crate::allocation::{Convention, Setup};
use crate::input::ClifFunction;
use anyhow::{Context, Result};
use cranelift_codegen::isa::TargetIsa;
use regalloc2::hook::Request;
use regalloc2::{
    Allocation, Block, Ctx, Edit, Function, Inst, InstOrEdit, Output, PReg, PRegSet, ProgPoint,
};
use std::collections::BTreeMap;
use tessera_bytes::driver;
use tessera_regalloc::Choice;
use tessera_regalloc::bank::BankOutput;
use tessera_regalloc::options::Bytes;
use tessera_regalloc::record::{Listing, Problem};

/// An allocated function, with what Cranelift knows of it beyond the problem.
pub struct Annotated {
    /// The problem and its allocation.
    pub listing: Listing,
    /// Each instruction's assembly, if there is any.
    pub code: Vec<String>,
    /// The target's names for registers, where the listing's bank has none but regalloc2's.
    pub register_names: BTreeMap<PReg, String>,
    /// Its calling convention, if that is known.
    pub convention: Option<Convention>,
}

impl From<Listing> for Annotated {
    fn from(listing: Listing) -> Self {
        let convention = Convention::of_recorded(listing.problem().name());
        Self { listing, code: Vec::new(), register_names: BTreeMap::new(), convention }
    }
}

/// For each function that `filter` selects, what each of `setups` makes of it. Without a filter, a
/// module's trampolines are left out. A recording has no functions to compile.
pub fn compile(
    program: &Program,
    filter: &FunctionFilter,
    setups: &[Setup],
) -> Result<Vec<Vec<Annotated>>> {
    match program {
        Program::Clif(file, isa) => {
            let wanted = filter.select(&file.path, &file.functions, |function| &function.name)?;
            let by_each = |function| {
                setups.iter().map(|setup| annotate_with_widths(&**isa, function, setup)).collect()
            };
            wanted.into_iter().map(by_each).collect()
        }
        Program::Wasm(file, options) => {
            let (isa, mut all) = (vcode::wasmtime_isa(options)?, Vec::new());
            // The whole module is compiled on the way, which a slow pipeline need not do.
            let quick = Setup::default();
            vcode::each_function(file, options, &quick, filter, |symbol, function| {
                if !filter.is_empty() || split_wasm_function(&symbol.name).is_some() {
                    let by_each = setups.iter().map(|setup| annotate(&*isa, function, setup));
                    all.push(by_each.collect::<Result<_>>()?);
                }
                Ok(())
            })?;
            Ok(all)
        }
        Program::Recording(_) => Ok(Vec::new()),
    }
}

/// Where `bytes=high` uses high bytes, the allocation is the one on their bank.
fn annotate_with_widths(
    isa: &dyn TargetIsa,
    function: &ClifFunction,
    setup: &Setup,
) -> Result<Annotated> {
    let (Choice::Tessera(options), true) =
        (setup.allocator.choice(), setup.allocator.packs_bytes())
    else {
        return annotate(isa, function, setup);
    };
    let options = options.clone().with_bytes(Bytes::Whole);
    let allocator = Choice::Tessera(options).into();
    let whole = annotate(isa, function, &Setup { allocator, ..setup.clone() })?;
    let mut packed = None;
    let mut handler = |request: &Request<'_>, ctx: &mut Ctx| {
        setup.allocate(request, ctx)?;
        packed = driver::listing(&function.name, request, ctx)?;
        Ok(())
    };
    clif::Compiler::for_allocator(isa, &setup.allocator)?.compile(function, &mut handler)?;
    let Some(listing) = packed else { return Ok(whole) };
    // The rest of each line names the other allocation's registers.
    let mnemonic = |line: &String| line.split(' ').next().unwrap_or_default().into();
    Ok(Annotated { code: whole.code.iter().map(mnemonic).collect(), ..listing.into() })
}

fn annotate(isa: &dyn TargetIsa, function: &ClifFunction, setup: &Setup) -> Result<Annotated> {
    let mut captured = None;
    let mut handler = |request: &Request<'_>, ctx: &mut Ctx| {
        setup.allocate(request, ctx)?;
        let problem = Problem::capture(&function.name, request.function(), request.env());
        let output = ctx.output.clone();
        ctx.output.edits = with_separators(&problem, &output);
        captured = Some((problem, output));
        Ok(())
    };
    let compiled = clif::Compiler::new(isa).keeping_vcode(true).compile(function, &mut handler)?;
    let (problem, output) = captured.context("Cranelift asked for no allocation")?;
    let vcode = compiled.code.vcode.as_deref().context("Cranelift kept no VCode")?;
    let code = cut(vcode, &problem, &output).context("cannot follow Cranelift's VCode listing")?;
    let name = |register: PReg| isa.pretty_print_reg(register.into(), 8).replace('%', "");
    let registers = PRegSet::from(problem.env()).into_iter();
    let register_names = registers.map(|register| (register, name(register))).collect();
    let mut listing = Listing::from_problem(problem).context("a register has two roles")?;
    listing.set_allocation(Some(BankOutput::plain(output)));
    let convention = Some(Convention::of_clif(&function.body, isa));
    Ok(Annotated { listing, code, register_names, convention })
}

/// The separators write caller-saved registers, so the frame stays as it is.
fn with_separators(problem: &Problem, output: &Output) -> Vec<(ProgPoint, Edit)> {
    let places = problem.env().preferred_regs_by_class[0].into_iter().take(2).map(Allocation::reg);
    let separator: Vec<_> = places.map(|place| Edit::Move { from: place, to: place }).collect();
    let at = |point| separator.iter().map(move |edit| (point, edit.clone()));
    let before_edits = output.edits.iter().flat_map(|edit| at(edit.0).chain([edit.clone()]));
    let points = (0..problem.num_insts()).map(|inst| ProgPoint::before(Inst::new(inst)));
    let mut edits: Vec<_> = before_edits.chain(points.flat_map(at)).collect();
    edits.sort_by_key(|edit| edit.0);
    edits
}

/// The text of each instruction, from a listing with separators.
fn cut(vcode: &str, problem: &Problem, output: &Output) -> Option<Vec<String>> {
    let mut blocks: Vec<(Block, Vec<&str>)> = Vec::new();
    for line in vcode.lines() {
        match line.strip_prefix("block").and_then(|rest| rest.strip_suffix(':')?.parse().ok()) {
            Some(index) => blocks.push((Block::new(index), Vec::new())),
            None => blocks.last_mut().into_iter().for_each(|block| block.1.push(line.trim())),
        }
    }
    let separator = blocks.first()?.1.get(..2)?;
    let mut code = vec![String::new(); problem.num_insts()];
    for (block, lines) in &blocks {
        let starts = (0..lines.len()).filter(|&at| lines[at..].starts_with(separator));
        let bounds: Vec<_> = starts.chain([lines.len()]).collect();
        let items: Vec<_> = output.block_insts_and_edits(problem, *block).collect();
        (items.len() + 1 == bounds.len()).then_some(())?;
        for (item, ends) in items.into_iter().zip(bounds.windows(2)) {
            if let InstOrEdit::Inst(inst) = item {
                code[inst.index()] = join(&lines[ends[0] + 2..ends[1]], problem.is_ret(inst));
            }
        }
    }
    Some(code)
}

/// One line for an instruction. A return is listed as the whole epilogue, and the instruction that
/// defines the arguments not at all.
fn join(lines: &[&str], is_return: bool) -> String {
    let lines: Vec<_> = lines.iter().filter(|line| !line.starts_with(';')).copied().collect();
    let text = match lines.last() {
        None => "arguments".into(),
        Some(&last) if is_return => last.into(),
        Some(_) => lines.join("; "),
    };
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}
