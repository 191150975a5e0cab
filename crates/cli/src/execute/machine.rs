//! Where Cranelift functions can be executed.

use super::jit::Jit;
use super::trampoline::{self, Slot};
use super::{emulator, runtime};
use crate::codegen::clif::Compiled;
use crate::target;
use anyhow::{Context, Result, bail};
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::{OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Flags};
use pulley_interpreter::interp::{DoneReason, Val, Vm, XRegVal};
use std::ptr::NonNull;
use target_lexicon::Triple;

/// As much as native code has on a main thread.
const PULLEY_STACK_BYTES: usize = 8 << 20;

/// A way to execute the code of one target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Machine {
    /// This processor, in this process.
    Native,
    /// Pulley's interpreter, in this process.
    Pulley,
    /// qemu-user.
    Qemu,
}

/// One call to make.
pub struct Call<'a> {
    /// The function, which was compiled together with its [`trampoline`](super::trampoline()).
    pub callee: &'a Function,
    /// A value for each of its parameters.
    pub arguments: &'a [DataValue],
}

impl Machine {
    /// The machine for `isa`, or why there is none. `qemu` allows that emulator.
    pub fn find(isa: &dyn TargetIsa, qemu: bool) -> Result<Self, String> {
        let (triple, host) = (isa.triple(), Triple::host());
        if target::is_pulley(triple) {
            let layout = |triple: &Triple| (triple.pointer_width(), triple.endianness());
            let fits = layout(triple) == layout(&host);
            return fits
                .then_some(Self::Pulley)
                .ok_or("not the host's pointers or byte order".into());
        }
        if !target::is_host(triple) {
            return match (emulator::supports(triple), qemu) {
                (true, true) => {
                    unless_missing(Self::Qemu, "this qemu", emulator::missing_extension(isa))
                }
                (true, false) => Err("not the host's architecture; --qemu runs it".into()),
                (false, _) => Err("not the host's architecture".into()),
            };
        }
        let native = cranelift_native::builder()?.finish(Flags::new(settings::builder()));
        let present = target::extensions(&*native.map_err(|error| error.to_string())?);
        let missing = target::extensions(isa).into_iter().find(|wanted| !present.contains(wanted));
        unless_missing(Self::Native, "the host", missing)
    }

    /// Whether code on this machine can call the C library and throw exceptions.
    pub fn has_runtime(self) -> bool {
        self == Self::Native
    }

    /// Links `functions` and makes each call, telling `starting` its index first.
    ///
    /// # Safety
    ///
    /// The functions run unconfined, so they must be sound to call with these arguments. One that
    /// traps natively ends the process.
    pub unsafe fn execute(
        self,
        isa: &OwnedTargetIsa,
        functions: &[Compiled],
        calls: &[Call<'_>],
        starting: &mut dyn FnMut(usize),
    ) -> Result<Vec<Vec<DataValue>>> {
        let jit = Jit::link(isa, functions)?;
        let entries = calls.iter().map(|call| jit.address(&trampoline::symbol(call.callee)));
        let entries = entries.collect::<Result<Vec<_>>>()?;
        let mut buffers: Vec<_> =
            calls.iter().map(|call| trampoline::pack(call.callee, call.arguments)).collect();
        if self == Self::Qemu {
            emulator::run(isa.triple(), &jit.image(functions), &entries, &mut buffers, starting)?;
        } else {
            runtime::set_call_sites(functions.iter().zip(jit.addresses()));
            for (index, (&entry, buffer)) in entries.iter().zip(&mut buffers).enumerate() {
                starting(index);
                // SAFETY: `entry` is the trampoline that the buffer was packed for, and the caller
                // vouches for what it calls.
                unsafe { self.enter(entry, buffer.as_mut_ptr()) }?;
            }
        }
        Ok(calls
            .iter()
            .zip(&buffers)
            .map(|(c, buffer)| trampoline::unpack(c.callee, buffer))
            .collect())
    }

    unsafe fn enter(self, entry: *const u8, buffer: *mut Slot) -> Result<()> {
        if self == Self::Native {
            // SAFETY: a trampoline has this signature.
            unsafe { std::mem::transmute::<*const u8, extern "C" fn(*mut Slot)>(entry)(buffer) };
            return Ok(());
        }
        let mut interpreter =
            Vm::with_stack(PULLEY_STACK_BYTES).ok().context("no memory for Pulley's stack")?;
        let entry = NonNull::new(entry.cast_mut()).context("the function has no address")?;
        // SAFETY: `entry` is bytecode that takes one pointer.
        match unsafe { interpreter.call(entry, &[Val::XReg(XRegVal::new_ptr(buffer))], []) } {
            DoneReason::ReturnToHost(_) => Ok(()),
            DoneReason::Trap { .. } => bail!("the code trapped"),
            DoneReason::CallIndirectHost { .. } => bail!("the code called out of the interpreter"),
        }
    }
}

fn unless_missing(
    machine: Machine,
    name: &str,
    extension: Option<&str>,
) -> Result<Machine, String> {
    match extension {
        Some(extension) => Err(format!("{name} lacks {}", extension.trim_start_matches("has_"))),
        None => Ok(machine),
    }
}
