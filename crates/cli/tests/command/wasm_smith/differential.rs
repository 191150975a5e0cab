//! Runs a module in Wasmtime as Tessera compiles it and as Ion does, and compares all that shows.
//! The target in fuzz/wasm includes this file too.

use anyhow::{Result, bail};
use std::hash::{DefaultHasher, Hash, Hasher};
use tessera_cli::allocation::{Setup, session};
use tessera_testkit::Dice;
use wasmtime::{
    Config, Engine, Extern, Func, Instance, Module, OptLevel, Store, StoreLimits,
    StoreLimitsBuilder, Trap, UpdateDeadline, Val, ValType,
};

const FUEL: u64 = 20_000;
const CALLS_OF_EACH_FUNCTION: usize = 3;
const MEMORY_BYTES: usize = 1 << 22;

/// What was compared.
#[derive(Debug, Default)]
pub struct Tally {
    pub modules: usize,
    /// Modules that wasm-smith did not make, or that Wasmtime does not compile with Ion either.
    pub left_out: usize,
    pub functions: usize,
    pub edits: usize,
    pub returns: usize,
    pub traps: usize,
    pub exceptions: usize,
}

/// `choices` picks the settings and the arguments. `TESSERA_RANDOM_ALLOCATOR` picks the pipeline.
pub fn against_ion(wasm: &[u8], choices: &[u8], tally: &mut Tally) -> Result<()> {
    let seed = hash(choices);
    let Ok(expected) = observe(wasm, "ion", seed, &mut Tally::default()) else {
        tally.left_out += 1;
        return Ok(());
    };
    let pipeline = std::env::var("TESSERA_RANDOM_ALLOCATOR").unwrap_or_else(|_| "default".into());
    tally.modules += 1;
    compare(&expected, &observe(wasm, &pipeline, seed, tally)?)
}

/// Either list may end early, where the stack overflows: that depends on the size of frames.
pub fn compare(expected: &[String], found: &[String]) -> Result<()> {
    match expected.iter().zip(found).find(|(expected, found)| expected != found) {
        Some((expected, found)) => bail!("Ion gives\n  {expected}\nbut Tessera gives\n  {found}"),
        None => Ok(()),
    }
}

struct Host {
    limits: StoreLimits,
    epoch_checks: u64,
}

/// Calls each exported function, and describes each outcome with the state that it leaves.
pub fn observe(wasm: &[u8], allocator: &str, seed: u64, tally: &mut Tally) -> Result<Vec<String>> {
    let mut dice = Dice::from_seed(seed);
    let engine = engine(dice.pick(&[OptLevel::None, OptLevel::Speed]))?;
    let setup = Setup { allocator: allocator.parse()?, check: allocator != "ion" };
    let mut handler = |request: &regalloc2::hook::Request<'_>, ctx: &mut regalloc2::Ctx| {
        setup.allocate(request, ctx)?;
        tally.functions += 1;
        tally.edits += ctx.output.edits.len();
        Ok(())
    };
    let module = session::run(&mut handler, || Module::new(&engine, wasm))??;
    let mut store = store(&engine, dice.chance(50))?;
    let instance = match Instance::new(&mut store, &module, &[]) {
        Ok(instance) => instance,
        Err(error) => return Ok(vec![format!("no instance: {}", error.root_cause())]),
    };
    let exports = instance.exports(&mut store);
    let exports: Vec<_> =
        exports.map(|export| (export.name().to_owned(), export.into_extern())).collect();
    let mut seen = Vec::new();
    for (name, export) in exports.iter().cycle().take(exports.len() * CALLS_OF_EACH_FUNCTION) {
        let Extern::Func(function) = export else { continue };
        let ty = function.ty(&store);
        let arguments: Option<Vec<_>> = ty.params().map(|ty| argument(&ty, &mut dice)).collect();
        let Some(arguments) = arguments else { continue };
        let Some(outcome) = call(&mut store, function, &arguments, tally)? else { break };
        seen.push(format!("{name:?}{arguments:?}: {outcome}; {}", state(&mut store, &exports)?));
    }
    Ok(seen)
}

fn engine(level: OptLevel) -> Result<Engine> {
    let mut config = Config::new();
    config.wasm_exceptions(true).wasm_tail_call(true).wasm_simd(true).wasm_wide_arithmetic(true);
    config.wasm_function_references(true).wasm_gc(true);
    config.consume_fuel(true).epoch_interruption(true);
    config.cranelift_opt_level(level).parallel_compilation(false);
    Ok(Engine::new(&config)?)
}

/// A store that `is_overdue` takes the cold call at every epoch check.
fn store(engine: &Engine, is_overdue: bool) -> Result<Store<Host>> {
    let limits = StoreLimitsBuilder::new().memory_size(MEMORY_BYTES).table_elements(10_000).build();
    let mut store = Store::new(engine, Host { limits, epoch_checks: 0 });
    store.limiter(|host| &mut host.limits);
    store.set_fuel(FUEL)?;
    store.set_epoch_deadline(u64::from(!is_overdue));
    store.epoch_deadline_callback(|mut store| {
        store.data_mut().epoch_checks += 1;
        Ok(UpdateDeadline::Continue(0))
    });
    Ok(store)
}

/// There is none for a reference that cannot be null.
fn argument(ty: &ValType, dice: &mut Dice<'_>) -> Option<Val> {
    let bytes = dice.pick(&[1, 16]);
    let bits = (0..bytes).fold(0u128, |bits, _| bits << 8 | dice.below(256) as u128);
    Some(match ty {
        ValType::I32 => Val::I32(bits as i32),
        ValType::I64 => Val::I64(bits as i64),
        ValType::F32 => Val::F32((bits as i32 as f32 / 8.0).to_bits()),
        ValType::F64 => Val::F64((bits as i64 as f64 / 8.0).to_bits()),
        ValType::V128 => Val::V128(bits.into()),
        ValType::Ref(_) => Val::default_for_ty(ty)?,
    })
}

/// The outcome, unless the stack overflows.
fn call(
    store: &mut Store<Host>,
    function: &Func,
    arguments: &[Val],
    tally: &mut Tally,
) -> Result<Option<String>> {
    store.set_fuel(FUEL)?;
    let mut results = vec![Val::I32(0); function.ty(&*store).results().len()];
    let Err(error) = function.call(&mut *store, arguments, &mut results) else {
        tally.returns += 1;
        return Ok(Some(format!("returns {}", describe(store, &results)?)));
    };
    if let Some(exception) = store.take_pending_exception() {
        tally.exceptions += 1;
        let fields: Vec<_> = exception.fields(&mut *store)?.collect();
        return Ok(Some(format!("throws {}", describe(store, &fields)?)));
    }
    tally.traps += 1;
    let overflows = error.downcast_ref::<Trap>() == Some(&Trap::StackOverflow);
    Ok((!overflows).then(|| format!("traps with {}", error.root_cause())))
}

fn state(store: &mut Store<Host>, exports: &[(String, Extern)]) -> Result<String> {
    let (mut globals, mut memories) = (Vec::new(), Vec::new());
    for (_, export) in exports {
        match export {
            Extern::Global(global) => globals.push(global.get(&mut *store)),
            Extern::Memory(memory) => memories.push(hash(memory.data(&*store))),
            _ => {}
        }
    }
    let (fuel, checks, globals) =
        (store.get_fuel()?, store.data().epoch_checks, describe(store, &globals)?);
    Ok(format!("fuel {fuel}, epoch checks {checks}, globals {globals}, memories {memories:x?}"))
}

/// Numbers by their bits, NaNs too: both sides run the same instructions. An object's address is
/// not compared.
fn describe(store: &Store<Host>, values: &[Val]) -> Result<String> {
    let one = |value: &Val| {
        Ok(match value {
            Val::AnyRef(Some(object)) => format!("{:?}", object.as_i31(store)?),
            Val::FuncRef(Some(_)) | Val::ExternRef(Some(_)) | Val::ExnRef(Some(_)) => {
                "object".into()
            }
            _ => format!("{value:?}"),
        })
    };
    Ok(values.iter().map(one).collect::<Result<Vec<String>>>()?.join(" "))
}

fn hash(bytes: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    bytes.hash(&mut hasher);
    hasher.finish()
}
