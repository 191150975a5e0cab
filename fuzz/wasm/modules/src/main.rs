//! Answers each message on standard input with the module that its bytes make. A message, either
//! way, is its length as four little-endian bytes and then its content.

use std::io::{self, Read, Write};

fn main() -> io::Result<()> {
    let (mut input, mut output, mut length) = (io::stdin().lock(), io::stdout().lock(), [0; 4]);
    while input.read_exact(&mut length).is_ok() {
        let mut bytes = vec![0; u32::from_le_bytes(length) as usize];
        input.read_exact(&mut bytes)?;
        let module = tessera_wasm_modules::module(&bytes);
        output.write_all(&(module.len() as u32).to_le_bytes())?;
        output.write_all(&module)?;
        output.flush()?;
    }
    Ok(())
}
