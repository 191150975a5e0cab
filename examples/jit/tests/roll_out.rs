//! Rolls a Wasmtime embedder out, reads its status, and rolls it back through a warm cache.

use regalloc2::tessera::{StartupCheck, fingerprint, status};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};
use wasmtime::{
    Cache, CacheConfig, Config, Engine, Instance, Module, ModuleVersionStrategy, RegallocAlgorithm,
    Store,
};

/// More locals than there are registers.
const SUMS: usize = 24;

/// A tenant's module. Each round adds the counter to the first sum, and each sum to the next.
fn tenant() -> String {
    let add =
        |sum| format!("(local.set {sum} (i64.add (local.get {sum}) (local.get {})))", sum - 1);
    format!(
        "(module (func (export \"run\") (param i64) (result i64) (local {locals})
            (loop {adds}
                (br_if 0 (i64.ne (local.tee 0 (i64.sub (local.get 0) (i64.const 1))) (i64.const 0))))
            (local.get {SUMS})))",
        locals = "i64 ".repeat(SUMS),
        adds = (1..=SUMS).map(add).collect::<String>()
    )
}

/// One life of the embedder, in the current folder. It prints `key: value` lines for [`Host`].
#[test]
#[ignore = "the other tests run it, in a process for each choice"]
fn embedder() -> wasmtime::Result<()> {
    let has = |word| env::var("EMBEDDER").is_ok_and(|words| words.contains(word));
    let mut config = Config::new();
    if !has("unmarked") {
        let wasmtime = ModuleVersionStrategy::WasmtimeVersion;
        let version = format!("{}-{}", wasmtime.as_str(), fingerprint());
        config.module_version(ModuleVersionStrategy::Custom(version))?;
    }
    if !has("uncached") {
        let mut cache = CacheConfig::new();
        cache.with_directory(env::current_dir()?.join("cache"));
        config.cache(Some(Cache::new(cache)?));
    }
    let engine = Engine::new(&config)?;
    StartupCheck::new().run(|| engine.precompile_module(b"(module (func))"))??;

    let before = status().functions();
    let module = serve("code", &engine)?;
    println!("compiled: {}", status().functions() > before);
    serve(
        "quick",
        &Engine::new(config.cranelift_regalloc_algorithm(RegallocAlgorithm::SinglePass))?,
    )?;
    println!("status: {}", status());

    let mut hasher = DefaultHasher::new();
    engine.precompile_compatibility_hash().hash(&mut hasher);
    println!("compatibility: {}", hasher.finish());
    // SAFETY: if the file exists, an earlier life of this program serialised it.
    let earlier = unsafe { Module::deserialize_file(&engine, "first.cwasm") };
    println!("artifact: {}", earlier.map_or_else(|error| format!("{error:#}"), |_| "loads".into()));
    if !fs::exists("first.cwasm")? {
        fs::write("first.cwasm", module.serialize()?)?;
    }
    Ok(())
}

/// Compiles the tenant's module or takes it from the cache, runs it, and prints its machine code.
fn serve(key: &str, engine: &Engine) -> wasmtime::Result<Module> {
    let module = Module::new(engine, tenant())?;
    let mut store = Store::new(engine, ());
    let instance = Instance::new(&mut store, &module, &[])?;
    let run = instance.get_typed_func::<i64, i64>(&mut store, "run")?;
    // After the rounds 2 and 1, sum `n` is 2n + 1.
    assert_eq!(run.call(&mut store, 2)?, 2 * SUMS as i64 + 1);
    let function = module.functions().next().expect("it has one");
    println!("{key}: {:02x?}", &module.text()[function.offset..][..function.len]);
    Ok(module)
}

/// A machine with a disk that outlasts restarts.
struct Host {
    folder: PathBuf,
    /// How its embedder departs from the manual.
    words: &'static str,
}

impl Host {
    fn new(name: &str, words: &'static str) -> Self {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
        _ = fs::remove_dir_all(&folder);
        fs::create_dir_all(&folder).unwrap();
        Self { folder, words }
    }

    /// Starts the embedder with this `TESSERA_ALLOCATOR`. Returns its lines by key, or its complaint.
    fn start(&self, choice: &str) -> Result<impl Fn(&str) -> String + use<>, String> {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["embedder", "--exact", "--ignored", "--nocapture"]).current_dir(&self.folder);
        let output = command.env("TESSERA_ALLOCATOR", choice).env("EMBEDDER", self.words).output();
        let output = output.unwrap();
        if !output.status.success() {
            return Err(String::from_utf8(output.stderr).unwrap());
        }
        let text = String::from_utf8(output.stdout).unwrap();
        Ok(move |key: &str| {
            let (_, rest) = text.split_once(&format!("{key}: ")).unwrap();
            rest.lines().next().unwrap().to_owned()
        })
    }
}

/// The code that each of these allocators gives the tenant's module, with no cache.
fn code_of<const N: usize>(test: &str, choices: [&str; N]) -> [String; N] {
    choices.map(|choice| Host::new(test, "uncached").start(choice).unwrap()("code"))
}

#[test]
fn rolls_out_and_back_through_a_warm_cache() {
    let [default, fast, ion, fastalloc] =
        code_of("reference", ["default", "fast", "ion", "fastalloc"]);
    assert!(default != ion && default != fast && fast != fastalloc && ion != fastalloc);
    let host = Host::new("fleet", "");

    let cold = host.start("").unwrap();
    assert_eq!([cold("compiled"), cold("code"), cold("quick")], ["true", &default, &fast]);
    let status = cold("status");
    for part in ["`default`, and `fast` for single_pass", "proof is on", "faults=0 rescues=0"] {
        assert!(status.contains(part), "{status}");
    }
    let artifact = fs::read(host.folder.join("first.cwasm")).unwrap();
    assert!(String::from_utf8_lossy(&artifact).contains("-default+fast"));

    let warm = host.start("").unwrap();
    assert_eq!([warm("compiled"), warm("code"), warm("artifact")], ["false", &default, "loads"]);
    assert_eq!(warm("compatibility"), cold("compatibility"));

    let back = host.start("upstream").unwrap();
    assert_eq!([back("compiled"), back("code"), back("quick")], ["true", &ion, &fastalloc]);
    assert!(back("status").contains("selects `upstream`"));
    assert!(back("artifact").contains("incompatible version"), "{}", back("artifact"));
    assert_ne!(back("compatibility"), cold("compatibility"));

    // The cache has code of `fast` for single_pass, which this choice must not be served.
    assert_eq!(host.start("default").unwrap()("quick"), default);

    let again = host.start("").unwrap();
    assert_eq!([again("compiled"), again("code")], ["false", &default]);
}

/// So the test above passes because of the fingerprint.
#[test]
fn without_the_fingerprint_the_cache_defeats_a_rollback() {
    let host = Host::new("unmarked", "unmarked");
    let (out, back) = (host.start("").unwrap(), host.start("upstream").unwrap());
    assert_eq!([back("compiled"), back("code")], ["false", &out("code")]);
}

#[test]
fn an_unproved_choice_does_not_start() {
    let complaint = Host::new("unproved", "").start("verify=off").err().unwrap();
    assert!(complaint.contains("the proof is off"), "{complaint}");
}
