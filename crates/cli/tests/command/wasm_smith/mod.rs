//! Random WebAssembly modules, executed against Ion.

mod differential;

use differential::{Tally, against_ion, compare, observe};
use std::io::{Read, Write};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use tessera_testkit::{Dice, seeds};

/// wasm-smith, in a process of its own; its manifest says why.
struct Generator(Child);

impl Generator {
    fn start() -> Self {
        let manifest = concat!(env!("CARGO_MANIFEST_DIR"), "/../../fuzz/wasm/modules/Cargo.toml");
        let target = concat!(env!("CARGO_TARGET_TMPDIR"), "/wasm-modules");
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args([
            "run",
            "--quiet",
            "--locked",
            "--manifest-path",
            manifest,
            "--target-dir",
            target,
        ]);
        Self(cargo.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap())
    }

    fn module(&mut self, bytes: &[u8]) -> std::io::Result<Vec<u8>> {
        let (input, output) = (self.0.stdin.as_mut().unwrap(), self.0.stdout.as_mut().unwrap());
        input.write_all(&[&(bytes.len() as u32).to_le_bytes(), bytes].concat())?;
        let mut length = [0; 4];
        output.read_exact(&mut length)?;
        let mut module = vec![0; u32::from_le_bytes(length) as usize];
        output.read_exact(&mut module).map(|()| module)
    }
}

impl Drop for Generator {
    /// Waiting closes its input, which ends it.
    fn drop(&mut self) {
        let _ = self.0.wait();
    }
}

/// `TESSERA_RANDOM_SECONDS` makes it go on through the seeds for that long.
#[test]
fn random_modules_run_as_they_do_with_ion() {
    let limit = std::env::var("TESSERA_RANDOM_SECONDS").ok();
    let limit = limit.map(|text| Duration::from_secs(text.parse().expect("a number of seconds")));
    let (mut generator, mut tally, mut start) = (Generator::start(), Tally::default(), None);
    for seed in seeds(if limit.is_some() { u64::MAX } else { 40 }) {
        let mut dice = Dice::from_seed(seed);
        // A zero can end a function, so without any the functions grow long.
        let (length, least) = (dice.pick(&[4000, 16_000, 40_000]), dice.below(2));
        let bytes: Vec<u8> = (0..length).map(|_| dice.below(256).max(least) as u8).collect();
        let module = generator
            .module(&bytes)
            .unwrap_or_else(|error| panic!("wasm-smith fails on seed {seed}: {error}"));
        // If wrong code kills the process, `--nocapture` shows this last.
        print!("TESSERA_RANDOM_SEED={seed}\r");
        std::io::stdout().flush().unwrap();
        if let Err(error) = against_ion(&module, &bytes, &mut tally) {
            let path = format!("{}/seed-{seed}.wasm", env!("CARGO_TARGET_TMPDIR"));
            std::fs::write(&path, module).unwrap();
            panic!("TESSERA_RANDOM_SEED={seed}, kept as {path}: {error:#}");
        }
        if limit.is_some_and(|limit| start.get_or_insert_with(Instant::now).elapsed() > limit) {
            break;
        }
    }
    println!("\n{tally:?}");
    // One seed that is run again need not show every kind of outcome.
    if tally.modules + tally.left_out >= 40 {
        let kinds = [tally.functions, tally.edits, tally.returns, tally.traps, tally.exceptions];
        assert!(tally.modules > 4 * tally.left_out && !kinds.contains(&0), "{tally:?}");
    }
}

#[test]
fn each_kind_of_difference_is_noticed() {
    let seen = |[stored, global, end]: [&str; 3]| {
        let text = format!(
            "(module (memory (export \"m\") 1) (global (export \"g\") (mut i32) (i32.const 0)) (tag (param i32))
                (func (export \"f\") (result i32)
                    (i32.store (i32.const 8) (i32.const {stored})) (global.set 0 (i32.const {global})) {end}))"
        );
        observe(&wat::parse_str(text).unwrap(), "default", 0, &mut Tally::default()).unwrap()
    };
    let variants = [
        ["1", "1", "(i32.const 1)"],
        ["2", "1", "(i32.const 1)"],
        ["1", "2", "(i32.const 1)"],
        ["1", "1", "(i32.const 2)"],
        ["1", "1", "(unreachable)"],
        ["1", "1", "(i32.load (i32.const -1))"],
        ["1", "1", "(throw 0 (i32.const 1))"],
        ["1", "1", "(throw 0 (i32.const 2))"],
    ];
    let (first, second) = (variants.map(seen), variants.map(seen));
    for (one, expected) in first.iter().enumerate() {
        for (other, found) in second.iter().enumerate() {
            assert_eq!(compare(expected, found).is_ok(), one == other, "{expected:?} {found:?}");
        }
    }
}
