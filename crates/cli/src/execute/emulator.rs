//! Executes aarch64 and riscv64 code under qemu-user.

use super::executable::{self, Driver};
use super::jit::Image;
use super::trampoline::Slot;
use crate::{output, target};
use anyhow::{Context, Result, bail};
use cranelift_codegen::isa::TargetIsa;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Stdio};
use target_lexicon::{Aarch64Architecture, Architecture, Triple};

struct Emulator {
    program: &'static str,
    /// The best first. Not every version of qemu has each.
    processors: &'static [Processor],
    driver: Driver,
}

struct Processor {
    /// The argument of `-cpu`: a model and its properties.
    option: &'static str,
    /// Extensions that Cranelift can use.
    lacks: &'static [&'static str],
}

const AARCH64: Emulator = Emulator {
    program: "qemu-aarch64",
    processors: &[Processor { option: "max,pauth-impdef=on", lacks: &[] }],
    driver: executable::AARCH64,
};

const RISCV64: Emulator = Emulator {
    program: "qemu-riscv64",
    processors: &[
        Processor { option: "max,vlen=128", lacks: &[] },
        Processor {
            option: "rv64,v=true,vlen=128,vext_spec=v1.0,Zfh=true,Zfhmin=true,zbkb=true",
            lacks: &["has_zcb", "has_zfa", "has_zicond", "has_zvbb", "has_zvfh"],
        },
    ],
    driver: executable::RISCV64,
};

fn emulator(triple: &Triple) -> Option<Emulator> {
    match triple.architecture {
        _ if cfg!(target_endian = "big") => None,
        Architecture::Aarch64(Aarch64Architecture::Aarch64) => Some(AARCH64),
        Architecture::Riscv64(_) => Some(RISCV64),
        _ => None,
    }
}

pub fn supports(triple: &Triple) -> bool {
    emulator(triple).is_some()
}

/// Fails unless every emulator can be started.
pub fn require() -> Result<()> {
    [AARCH64, RISCV64].iter().try_for_each(|emulator| emulator.processor().map(drop))
}

/// An extension of `isa` that the installed qemu does not have.
pub fn missing_extension(isa: &dyn TargetIsa) -> Option<&'static str> {
    let lacks = emulator(isa.triple())?.processor().ok()?.lacks;
    target::extensions(isa).into_iter().find(|extension| lacks.contains(extension))
}

/// Calls each of `entries`, addresses in `image`, with its buffer. If one fails, `starting` is told
/// its index.
pub fn run(
    triple: &Triple,
    image: &Image,
    entries: &[*const u8],
    buffers: &mut [Vec<Slot>],
    starting: &mut dyn FnMut(usize),
) -> Result<()> {
    let emulator = emulator(triple).with_context(|| format!("no emulator for {triple}"))?;
    let output = emulator.launch(&emulator.driver.executable(image, entries, buffers))?;
    let mut slots = output.stdout.as_chunks().0.iter().copied().map(Slot::from_le_bytes);
    for (index, buffer) in buffers.iter_mut().enumerate() {
        for slot in buffer {
            let Some(result) = slots.next() else {
                starting(index);
                let signal = output.status.signal().map(|number| format!("signal {number}"));
                let ending = signal.unwrap_or(output.status.to_string());
                let message = String::from_utf8_lossy(&output.stderr);
                bail!("{} ended with {ending} {}", emulator.program, message.trim());
            };
            *slot = result;
        }
    }
    Ok(())
}

impl Emulator {
    fn processor(&self) -> Result<&'static Processor> {
        let program = self.program;
        let help = Command::new(program).args(["-cpu", "help"]).output();
        let help = help.with_context(|| format!("cannot start {program}: install qemu-user"))?;
        let models = String::from_utf8_lossy(&help.stdout);
        let is_listed = |processor: &&Processor| {
            models.split_whitespace().any(|model| processor.option.split(',').next() == Some(model))
        };
        let processor = self.processors.iter().find(is_listed);
        processor.with_context(|| format!("{program} has no suitable processor"))
    }

    fn launch(&self, executable: &[u8]) -> Result<std::process::Output> {
        use std::os::unix::fs::PermissionsExt;
        let folder = output::temporary_folder()?;
        let path = folder.path().join("filetest");
        std::fs::write(&path, executable)?;
        std::fs::set_permissions(&path, PermissionsExt::from_mode(0o700))?;
        let mut command = Command::new(self.program);
        // qemu's messages name the file, and should not show the temporary folder.
        command.args(["-cpu", self.processor()?.option, "./filetest"]);
        command.current_dir(&folder).stdin(Stdio::null());
        // SAFETY: `alarm` takes no pointer, and may be called between `fork` and `exec`.
        unsafe {
            // Code that loops for ever must not outlive a process that is about to time out.
            let remaining = libc::alarm(0);
            libc::alarm(remaining);
            command.pre_exec(move || {
                libc::alarm(remaining);
                Ok(())
            });
        }
        command.output().with_context(|| format!("cannot start {}", self.program))
    }
}
