//! Poses a program's functions on a register bank, with their real widths.

use super::{Program, clif, vcode};
use crate::allocation::{Setup, session};
use anyhow::{Result, bail};
use regalloc2::Ctx;
use regalloc2::hook::Request;
use tessera_bytes::driver::Projection;
use tessera_regalloc::bank::Bank;

/// Passes `visit` each function's name, and the function on `bank` or why the bank cannot take it.
pub fn each_function(
    program: &Program,
    bank: &Bank,
    mut visit: impl FnMut(String, Result<Projection<'_>>) -> Result<()>,
) -> Result<()> {
    let setup = Setup::default();
    let mut handler = |request: &Request<'_>, ctx: &mut Ctx| {
        let projection = Projection::new(request.function(), bank).map_err(Into::into);
        visit(session::function_name().unwrap_or_default(), projection)?;
        // Cranelift goes on to emit code, from any valid allocation.
        setup.allocate(request, ctx)
    };
    match program {
        Program::Clif(file, isa) => {
            let mut compiler = clif::Compiler::new(&**isa).with_widths();
            compiler.compile_all(&file.functions, &mut handler).map(drop)
        }
        Program::Wasm(file, options) => {
            let isa = vcode::wasmtime_isa(options)?;
            let mut compiler = clif::Compiler::new(&*isa).with_widths();
            vcode::each_function(file, options, &setup, &Default::default(), |_, function| {
                compiler.compile(function, &mut handler).map(drop)
            })
        }
        Program::Recording(recording) => {
            bail!(
                "{}: a recording has no widths, so it cannot take --bank",
                recording.path.display()
            )
        }
    }
}
