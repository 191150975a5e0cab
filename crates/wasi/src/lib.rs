//! Links WebAssembly commands with WASI, and with the `bench.start` and `bench.end` of Sightglass.
//!
//! Wasmtime's bindings are generic and slow to compile. In a crate of their own they are compiled
//! once, and not again with every change to the allocator.

#![forbid(unsafe_code)]

use wasmtime::component::{self, Component};
use wasmtime::{InstancePre, Linker, Module, Result, Store, TypedFunc, bail};
use wasmtime_wasi::p1::{self, WasiP1Ctx};
use wasmtime_wasi::p2::bindings::sync as bindings;
use wasmtime_wasi::{I32Exit, WasiCtxView, WasiView, p2};

/// A call by which a program says which part of it to measure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bench {
    /// `bench.start`.
    Start,
    /// `bench.end`.
    End,
}

const BENCH_IMPORTS: [(&str, Bench); 2] = [("start", Bench::Start), ("end", Bench::End)];

/// What one instance's imports act on.
pub struct Host {
    /// Its arguments, streams, folders and clocks.
    pub wasi: WasiP1Ctx,
    /// Answers `bench.start` and `bench.end`. An error stops the program.
    pub bench: Box<dyn FnMut(Bench) -> Result<()> + Send>,
}

impl WasiView for Host {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        self.wasi.ctx()
    }
}

/// A program whose imports are all resolved.
pub struct Command(Linked);

enum Linked {
    Module(InstancePre<Host>),
    Component(bindings::CommandPre<Host>),
}

/// A command that is about to start.
pub struct Instance {
    store: Store<Host>,
    entry: Entry,
}

enum Entry {
    Module(TypedFunc<(), ()>),
    Component(bindings::Command),
}

impl Command {
    /// Links a module that exports `_start` with WASI preview 1.
    pub fn of_module(module: &Module) -> Result<Self> {
        match module.get_export("_start") {
            None => bail!("it does not export `_start`"),
            Some(start) if start.func().is_none() => bail!("its `_start` is not a function"),
            Some(_) => {}
        }
        let mut linker = Linker::<Host>::new(module.engine());
        p1::add_to_linker_sync(&mut linker, |host| &mut host.wasi)?;
        // Wasmtime's own makes a trap of a status above 125, such as that of `exit(-1)`.
        let exit = |status: i32| -> Result<()> { Err(I32Exit(status).into()) };
        linker.allow_shadowing(true).func_wrap("wasi_snapshot_preview1", "proc_exit", exit)?;
        for (name, call) in BENCH_IMPORTS {
            linker.func_wrap("bench", name, move |mut caller: wasmtime::Caller<'_, Host>| {
                (caller.data_mut().bench)(call)
            })?;
        }
        Ok(Self(Linked::Module(linker.instantiate_pre(module)?)))
    }

    /// Links a component that exports `wasi:cli/run` with WASI 0.2.
    pub fn of_component(component: &Component) -> Result<Self> {
        let mut linker = component::Linker::<Host>::new(component.engine());
        p2::add_to_linker_sync(&mut linker)?;
        let mut bench = linker.instance("bench")?;
        for (name, call) in BENCH_IMPORTS {
            bench.func_wrap(name, move |mut store, (): ()| (store.data_mut().bench)(call))?;
        }
        Ok(Self(Linked::Component(bindings::CommandPre::new(linker.instantiate_pre(component)?)?)))
    }

    /// Makes an instance. Code that consumes fuel must be given some.
    pub fn instantiate(&self, host: Host, fuel: Option<u64>) -> Result<Instance> {
        let engine = match &self.0 {
            Linked::Module(module) => module.module().engine(),
            Linked::Component(component) => component.engine(),
        };
        let mut store = Store::new(engine, host);
        fuel.map(|fuel| store.set_fuel(fuel)).transpose()?;
        // Nothing advances the epoch, so code that checks it is never interrupted.
        store.set_epoch_deadline(1);
        let entry = match &self.0 {
            Linked::Module(module) => {
                Entry::Module(module.instantiate(&mut store)?.get_typed_func(&mut store, "_start")?)
            }
            Linked::Component(component) => Entry::Component(component.instantiate(&mut store)?),
        };
        Ok(Instance { store, entry })
    }
}

impl Instance {
    /// Runs the command. An exit status comes as the error [`I32Exit`].
    pub fn run(&mut self) -> Result<()> {
        match &self.entry {
            Entry::Module(start) => start.call(&mut self.store, ()),
            Entry::Component(command) => {
                command.wasi_cli_run().call_run(&mut self.store)?.map_err(|()| I32Exit(1).into())
            }
        }
    }
}
