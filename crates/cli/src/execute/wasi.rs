//! Runs WASI commands in Wasmtime.

use super::counter::Counter;
use crate::codegen::wasm::Image;
use crate::stopwatch::Stopwatch;
use anyhow::{Context, Error, Result, anyhow, ensure};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;
use wasmtime::{InstancePre, Linker, Store};
use wasmtime_wasi::p1::{self, WasiP1Ctx};
use wasmtime_wasi::p2::pipe::MemoryOutputPipe;
use wasmtime_wasi::{Deterministic, FsPerms, I32Exit, WasiCtxBuilder};

/// A folder that the program may read and write: `HOST::GUEST`, or one path for both.
#[derive(Clone, Debug)]
pub struct Mount {
    /// Its path on this machine.
    pub host: PathBuf,
    /// Its path for the program.
    pub guest: String,
}

impl FromStr for Mount {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (host, guest) = text.split_once("::").unwrap_or((text, text));
        ensure!(Path::new(host).is_dir(), "`{host}` is not a folder");
        Ok(Self { host: host.into(), guest: guest.into() })
    }
}

/// What a program is given. It has no other access to this machine.
#[derive(Clone, Debug, Default)]
pub struct Invocation {
    /// Its arguments, after its own name.
    pub arguments: Vec<String>,
    /// Its environment.
    pub variables: Vec<(String, String)>,
    /// Its folders.
    pub mounts: Vec<Mount>,
}

/// How a program ended.
pub enum Ending {
    /// With this status.
    Exit(u8),
    /// With a trap, which the error describes.
    Trap(Error),
}

/// What a run wrote, and what it took.
#[non_exhaustive]
pub struct Transcript {
    /// The exit status.
    pub status: u8,
    /// Standard output.
    pub stdout: Vec<u8>,
    /// Standard error.
    pub stderr: Vec<u8>,
    /// From the call of `_start` to its end, so without compilation and instantiation.
    pub time: Duration,
    /// Instructions executed in user mode over that time, if the machine counts them.
    pub instructions: Option<u64>,
}

/// A WASI command that is ready to run, any number of times.
pub struct Guest {
    path: PathBuf,
    module: InstancePre<WasiP1Ctx>,
}

impl Guest {
    /// Loads the module that was compiled from `path`, and links it with WASI preview 1.
    pub fn load(path: &Path, image: &Image) -> Result<Self> {
        let place = path.display();
        let module =
            image.load().with_context(|| format!("{place}: cannot run on this machine"))?;
        let link = || {
            let mut linker = Linker::new(module.engine());
            p1::add_to_linker_sync(&mut linker, |context| context)?;
            let start = module.get_export("_start").context("it does not export `_start`")?;
            ensure!(start.func().is_some(), "its `_start` is not a function");
            Ok(linker.instantiate_pre(&module)?)
        };
        let module = link().with_context(|| format!("{place}: not a WASI command"))?;
        Ok(Self { path: path.into(), module })
    }

    /// Runs with this process's standard input and outputs.
    pub fn run(&self, invocation: &Invocation) -> Result<Ending> {
        self.start(self.context(invocation)?.inherit_stdio(), |run| run())
    }

    /// Runs with no input and the same random bytes every time, and keeps what it writes. A trap
    /// is an error.
    pub fn observe(&self, invocation: &Invocation) -> Result<Transcript> {
        let [stdout, stderr] = [(); 2].map(|()| MemoryOutputPipe::new(usize::MAX));
        let mut context = self.context(invocation)?;
        context.stdout(stdout.clone()).stderr(stderr.clone()).secure_random(fixed_random());
        let (counter, mut time, mut instructions) = (Counter::instructions(), Duration::ZERO, None);
        let ending = self.start(&mut context, |run| {
            let count = || counter.as_ref().and_then(Counter::read);
            let (before, start) = (count(), Stopwatch::start());
            let result = run();
            time = start.elapsed();
            instructions = count().zip(before).map(|(after, before)| after - before);
            result
        })?;
        let [stdout, stderr] = [stdout, stderr].map(|pipe| pipe.contents().to_vec());
        match ending {
            Ending::Exit(status) => Ok(Transcript { status, stdout, stderr, time, instructions }),
            Ending::Trap(error) => Err(error),
        }
    }

    fn context(&self, invocation: &Invocation) -> Result<WasiCtxBuilder> {
        let mut context = WasiCtxBuilder::new();
        let name = self.path.file_name().unwrap_or_default().to_string_lossy();
        context.allow_blocking_current_thread(true);
        context.arg(name).args(&invocation.arguments).envs(&invocation.variables);
        for Mount { host, guest } in &invocation.mounts {
            let opened = context.preopened_dir(host, guest, FsPerms::ReadWrite);
            opened.map_err(|error| anyhow!("cannot open {}: {error}", host.display()))?;
        }
        Ok(context)
    }

    /// Instantiates the module, and gives `around` the call of `_start` to make.
    fn start(
        &self,
        context: &mut WasiCtxBuilder,
        around: impl FnOnce(&mut dyn FnMut() -> wasmtime::Result<()>) -> wasmtime::Result<()>,
    ) -> Result<Ending> {
        let mut store = Store::new(self.module.module().engine(), context.build_p1());
        let result = self.module.instantiate(&mut store).and_then(|instance| {
            let start = instance.get_typed_func::<(), ()>(&mut store, "_start")?;
            around(&mut || start.call(&mut store, ()))
        });
        let Err(error) = result else { return Ok(Ending::Exit(0)) };
        if let Some(&I32Exit(status)) = error.downcast_ref() {
            return Ok(Ending::Exit(status as u8));
        }
        let in_guest = error.is::<wasmtime::Trap>() || error.is::<wasmtime::WasmBacktrace>();
        let error = Error::from(error).context(self.path.display().to_string());
        if in_guest { Ok(Ending::Trap(error)) } else { Err(error) }
    }
}

/// Programs seed their hash tables with these, which changes both their order and their speed.
fn fixed_random() -> Deterministic {
    let states = std::iter::successors(Some(1u32), |state| {
        Some(state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223))
    });
    Deterministic::new(states.skip(1).take(4093).map(|state| (state >> 24) as u8).collect())
}
