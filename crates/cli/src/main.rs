//! The `tessera` command.

use std::process::ExitCode;
use tessera_cli::allocation::heap::CountingHeap;

#[global_allocator]
static HEAP: CountingHeap = CountingHeap;

fn main() -> ExitCode {
    tessera_cli::command::main()
}
