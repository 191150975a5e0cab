//! Compiles a function under Cranelift's checker, proves that Tessera allocated it, and runs it.

use anyhow::{Result, ensure};
use tessera_jit_example::{cascade, compile};

fn main() -> Result<()> {
    let compiled = regalloc2::tessera::prove(|| compile(&[("regalloc_checker", "true")]))??;
    let (result, expected) = ((compiled.run)(10), cascade(10));
    ensure!(result == expected, "the compiled code returns {result}, not {expected}");
    println!("Tessera allocated cascade, and cascade(10) = {result}");
    Ok(())
}
