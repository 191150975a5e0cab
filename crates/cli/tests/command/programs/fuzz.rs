//! The body of the fuzz target `clif_programs`.

use arbitrary::Unstructured;
use tessera_cli::allocation::Setup;
use tessera_cli::filetest::Runner;
use tessera_programs::Types;

/// Executes one program in this process, with Ion and with Tessera, and panics at a wrong result.
pub fn clif_program(bytes: &[u8]) {
    let Some((choice, rest)) = bytes.split_first() else { return };
    let types = [Types::All, Types::Narrow][usize::from(choice % 2)];
    let text = tessera_programs::filetest(&mut Unstructured::new(rest), types);
    let file = tempfile::Builder::new().suffix(".clif").tempfile().unwrap();
    std::fs::write(&file, &text).unwrap();
    let high = cfg!(target_arch = "x86_64").then_some("bytes=high");
    for allocator in ["ion", "default", "fast"].into_iter().chain(high) {
        let setup = Setup { allocator: allocator.parse().unwrap(), check: true };
        let runner =
            Runner { setup, target: Default::default(), qemu: false, assert_counts: false };
        // SAFETY: a generated program touches only its own stack slots.
        let outcome = unsafe { runner.test(file.path(), &|_| ()) };
        let has_run = outcome.done.keys().any(|what| what.starts_with("run lines executed"));
        assert!(has_run && outcome.failures.is_empty(), "{text}\n{allocator}: {outcome:#?}");
    }
}
