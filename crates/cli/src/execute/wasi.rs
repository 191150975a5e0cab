//! Runs WASI commands in Wasmtime.

use super::meter::{Meter, Reading};
use super::{BlockCounters, repeatable};
use crate::codegen::wasm::{Image, Loaded};
use anyhow::{Context, Error, Result, anyhow, ensure};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;
use tessera_wasi::{Command, Host};
use wasmtime_wasi::p2::pipe::MemoryOutputPipe;
use wasmtime_wasi::{FsPerms, I32Exit, WasiCtxBuilder};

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

impl Invocation {
    /// Whether the program is given nothing.
    pub fn is_empty(&self) -> bool {
        self.arguments.is_empty() && self.variables.is_empty() && self.mounts.is_empty()
    }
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
    /// From `bench.start` to `bench.end`, or else the whole run without instantiation.
    pub time: Duration,
    /// Instructions executed in user mode over that time, if the machine counts them.
    pub instructions: Option<u64>,
    /// The runs of each block, for a guest [with counters](Guest::with_counters).
    pub blocks: Vec<u64>,
}

impl Transcript {
    /// A program that rejects its arguments does so under every allocator, and its figures mean
    /// nothing. `circumstance` follows the status in the message.
    pub fn require_status(&self, status: u8, circumstance: &str) -> Result<()> {
        let (found, stderr) = (self.status, String::from_utf8_lossy(&self.stderr));
        let message = format!(
            "it exits with status {found}{circumstance}, not {status}; if that is right, add \
             --expect-status {found}\n{stderr}"
        );
        ensure!(found == status, "{}", message.trim_end());
        Ok(())
    }
}

/// A WASI command that is ready to run, any number of times.
pub struct Guest {
    path: PathBuf,
    command: Command,
    fuel: Option<u64>,
    has_fixed_clocks: bool,
    counters: Option<Arc<BlockCounters>>,
}

impl Guest {
    /// Loads a new copy of what was compiled from `path`, and links it with WASI.
    pub fn load(path: &Path, image: &Image) -> Result<Self> {
        let place = path.display();
        let command = match image.map().with_context(|| format!("{place}: cannot run it"))? {
            Loaded::Module(module) => Command::of_module(&module),
            Loaded::Component(component) => Command::of_component(&component),
        };
        let command =
            command.map_err(Error::from).with_context(|| format!("{place}: not a WASI command"))?;
        Ok(Self {
            path: path.into(),
            command,
            fuel: image.fuel(),
            has_fixed_clocks: false,
            counters: None,
        })
    }

    /// Makes its clocks show the same times in every run.
    pub fn with_fixed_clocks(self) -> Self {
        Self { has_fixed_clocks: true, ..self }
    }

    /// Keeps and reads the counters that its code adds to.
    pub fn with_counters(self, counters: Arc<BlockCounters>) -> Self {
        Self { counters: Some(counters), ..self }
    }

    /// Runs with this process's standard input and outputs.
    pub fn run(&self, invocation: &Invocation) -> Result<Ending> {
        let wasi = self.context(invocation)?.inherit_stdio().build_p1();
        let instance =
            self.command.instantiate(Host { wasi, bench: Box::new(|_| Ok(())) }, self.fuel);
        self.ending(instance.and_then(|mut instance| instance.run()))
    }

    /// Runs with no input and the same random bytes every time, and keeps what it writes. A trap
    /// is an error.
    pub fn observe(&self, invocation: &Invocation) -> Result<Transcript> {
        let [stdout, stderr] = [(); 2].map(|()| MemoryOutputPipe::new(usize::MAX));
        let mut context = self.context(invocation)?;
        repeatable::fix_random(context.stdout(stdout.clone()).stderr(stderr.clone()));
        let (result, Reading { time, instructions, blocks }) = self.measure(&mut context);
        let [stdout, stderr] = [stdout, stderr].map(|pipe| pipe.contents().to_vec());
        match self.ending(result)? {
            Ending::Exit(status) => {
                Ok(Transcript { status, stdout, stderr, time, instructions, blocks })
            }
            Ending::Trap(error) => Err(error),
        }
    }

    fn measure(&self, context: &mut WasiCtxBuilder) -> (wasmtime::Result<()>, Reading) {
        let meter = Arc::new(Mutex::new(Meter::new(self.counters.clone())));
        let shared = meter.clone();
        let host = Host {
            wasi: context.build_p1(),
            bench: Box::new(move |call| lock(&shared).bench(call)),
        };
        match self.command.instantiate(host, self.fuel) {
            Ok(mut instance) => {
                lock(&meter).enter();
                (instance.run(), lock(&meter).finish())
            }
            Err(error) => (Err(error), lock(&meter).finish()),
        }
    }

    fn context(&self, invocation: &Invocation) -> Result<WasiCtxBuilder> {
        let mut context = WasiCtxBuilder::new();
        let name = self.path.file_name().unwrap_or_default().to_string_lossy();
        context.allow_blocking_current_thread(true);
        context.arg(name).args(&invocation.arguments).envs(&invocation.variables);
        if self.has_fixed_clocks {
            repeatable::fix_clocks(&mut context);
        }
        for Mount { host, guest } in &invocation.mounts {
            let opened = context.preopened_dir(host, guest, FsPerms::ReadWrite);
            opened.map_err(|error| anyhow!("cannot open {}: {error}", host.display()))?;
        }
        Ok(context)
    }

    fn ending(&self, result: wasmtime::Result<()>) -> Result<Ending> {
        let Err(error) = result else { return Ok(Ending::Exit(0)) };
        if let Some(&I32Exit(status)) = error.downcast_ref() {
            return Ok(Ending::Exit(status as u8));
        }
        let in_guest = error.is::<wasmtime::Trap>() || error.is::<wasmtime::WasmBacktrace>();
        let error = Error::from(error).context(self.path.display().to_string());
        if in_guest { Ok(Ending::Trap(error)) } else { Err(error) }
    }
}

fn lock(meter: &Mutex<Meter>) -> MutexGuard<'_, Meter> {
    meter.lock().expect("measuring does not panic")
}
