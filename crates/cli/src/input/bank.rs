//! Reads what `--bank` names.

use super::{Text, read_bytes};
use anyhow::{Result, ensure};
use std::path::Path;
use tessera_regalloc::bank::Bank;

/// A shipped bank by its name, or else a bank file.
pub fn read_bank(path: &Path) -> Result<Bank> {
    if let Some(bank) = path.to_str().and_then(Bank::shipped) {
        return Ok(bank);
    }
    let names = Bank::shipped_names().collect::<Vec<_>>().join(", ");
    ensure!(path.exists(), "`{}` is neither a file nor one of the banks {names}", path.display());
    let text = Text::decode(path, &read_bytes(path)?)?;
    text.content().parse::<Bank>().map_err(|error| text.error_at(error.line(), error.cause()))
}
