//! `tessera adopt`, with the real Cargo. Empty packages in a local registry stand in for Cranelift.

use crate::support::{Finished, Folder, assert_contains, finish};
use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

const CONFIGURATION: &str = "\
source.crates-io.replace-with = 'local'
source.local.directory = 'registry'
net.retry = 0
";

const FACADE: &str = "\
[dependencies]
upstream = { package = 'regalloc2', version = '>=0.15.4, <0.15.99' }
[features]
tessera = []
checker = []
";

/// A Wasmtime whose compiler is a feature.
const RUNTIME: &str = "\
[dependencies]
cranelift-codegen = { version = '0.135', optional = true }
[features]
default = ['cranelift']
cranelift = ['dep:cranelift-codegen']
all-arch = ['cranelift-codegen?/all-arch']
gc = []
";

const PATCH: &str = "[patch.crates-io]\nregalloc2.path = '../tessera/crates/facade'";
/// The keys of a dependency on the facade.
const KEYS: &str = "path = '../tessera/crates/facade', features = ['tessera']";

const APP: &str = "\
# An embedder.
[package]
name    = 'app'   # aligned
version = '1.0.0'
edition = '2024'

[dependencies]
# The compiler.
cranelift-codegen = { version='0.135' }
other.version = '1'

[profile.release]
lto = true
# The end.
";

const ADOPT: &str = "adopt app --path tessera";
const CONFIRMED: &str = "Cranelift 0.135.0 allocates with Tessera";

/// A folder with a registry, a checkout in `tessera`, and a project in `app`.
struct World(Folder);

impl World {
    fn new(manifest: &str) -> Self {
        let world = Self(Folder::with(&[]));
        world.write(".cargo/config.toml", CONFIGURATION);
        world.publish("regalloc2", "0.13.5", "");
        world.publish("regalloc2", "0.15.4", "[features]\nchecker = []");
        world.publish("regalloc2", "0.16.0", "");
        for (cranelift, regalloc2) in
            [("0.129.0", "0.13"), ("0.130.0", "0.15"), ("0.135.0", "0.15"), ("0.150.0", "0.16")]
        {
            world.publish_cranelift(cranelift, regalloc2);
        }
        world.publish("wasmtime", "48.0.0", "[dependencies]\ncranelift-codegen = '0.135'");
        world.publish("runtime", "1.0.0", RUNTIME);
        world.publish("other", "1.0.0", "");
        world.checkout("tessera");
        world.write("app/src/lib.rs", "");
        world.write("app/Cargo.toml", manifest);
        world
    }

    /// A package on its own, with these tables after `[package]`.
    fn with_tables(tables: &str) -> Self {
        Self::new(&manifest("app", "1.0.0", tables))
    }

    fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.0.path(name).parent().unwrap()).unwrap();
        self.0.write(name, text);
    }

    fn read(&self, name: &str) -> String {
        String::from_utf8(self.0.read(name)).unwrap()
    }

    fn package(&self, folder: &str, name: &str, version: &str, tables: &str) {
        self.write(&format!("{folder}/Cargo.toml"), &manifest(name, version, tables));
        self.write(&format!("{folder}/src/lib.rs"), "");
    }

    fn publish(&self, name: &str, version: &str, tables: &str) {
        let folder = format!("registry/{name}-{version}");
        self.package(&folder, name, version, tables);
        self.write(&format!("{folder}/.cargo-checksum.json"), r#"{"files": {}}"#);
    }

    fn publish_cranelift(&self, version: &str, regalloc2: &str) {
        self.publish(
            "cranelift-codegen",
            version,
            &format!("[dependencies]\nregalloc2 = '{regalloc2}'\n[features]\nall-arch = []"),
        );
    }

    fn checkout(&self, folder: &str) {
        self.write(&format!("{folder}/Cargo.toml"), "[workspace]\nmembers = ['crates/*']\n");
        self.package(&format!("{folder}/crates/facade"), "regalloc2", "0.15.99", FACADE);
    }

    fn run(&self, program: &str, folder: &str, arguments: &str) -> Finished {
        let mut command = self.0.program(program, arguments);
        finish(command.current_dir(self.0.path(folder)).env("CARGO_HOME", self.0.path("home")))
    }

    fn tessera(&self, arguments: &str) -> Finished {
        self.run(env!("CARGO_BIN_EXE_tessera"), ".", arguments)
    }

    fn lock(self) -> Self {
        self.run("cargo", "app", "generate-lockfile --quiet").success();
        self
    }

    /// The features of the facade in each place where `cargo tree` has it directly under Cranelift.
    fn facade_features(&self, package: &str) -> Vec<String> {
        let arguments =
            format!("tree --locked --prefix=none --no-dedupe -f {{p}}={{f}} -p {package}");
        let tree = self.run("cargo", "app", &arguments).success();
        let lines: Vec<_> = tree.lines().collect();
        let linked = lines.windows(2).filter(|pair| {
            pair[0].starts_with("cranelift-codegen") && pair[1].starts_with("regalloc2 v0.15.99")
        });
        linked.map(|pair| pair[1].rsplit('=').next().unwrap().into()).collect()
    }

    /// Asks Cargo about the builds of `app` with no feature, and with each of `features` alone.
    /// Returns the features, "" for none, with which it has the facade.
    #[track_caller]
    fn builds_with_facade<'a>(&self, features: &[&'a str]) -> Vec<&'a str> {
        let has_facade = |feature: &&str| {
            let flags = format!("--no-default-features --features={feature} --target=all");
            let tree = self.run("cargo", "app", &format!("tree --locked -f {{p}}={{f}} {flags}"));
            let tree = tree.success();
            let facade = tree.lines().find(|line| line.contains("regalloc2 v0.15.99"));
            let has_feature = facade.is_some_and(|line| line.ends_with("tessera"));
            assert!(has_feature || !tree.contains("regalloc2"), "with `{feature}`:\n{tree}");
            has_feature
        };
        [""].iter().chain(features).copied().filter(has_facade).collect()
    }

    fn files(&self) -> BTreeMap<PathBuf, String> {
        fn visit(folder: &Path, files: &mut BTreeMap<PathBuf, String>) {
            for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
                if path.is_file() {
                    files.insert(path.clone(), fs::read_to_string(path).unwrap());
                } else if !path.ends_with("target") {
                    visit(&path, files);
                }
            }
        }
        let mut files = BTreeMap::new();
        visit(&self.0.path("app"), &mut files);
        files
    }

    /// Runs a command that must leave the project as it is.
    #[track_caller]
    fn unchanged_by(&self, arguments: &str) -> Finished {
        let (before, finished) = (self.files(), self.tessera(arguments));
        assert_eq!(self.files(), before, "{finished:#?}");
        finished
    }

    /// Adopts, looks, adopts again, checks, and undoes it without a trace.
    #[track_caller]
    fn round_trip(&self, arguments: &str, look: impl FnOnce()) {
        let before = self.files();
        assert_contains(&self.tessera(arguments).success(), &[CONFIRMED]);
        look();
        assert_contains(&self.unchanged_by(arguments).success(), &["already"]);
        assert_contains(&self.unchanged_by("adopt app --check").success(), &[CONFIRMED]);
        self.tessera("adopt app --undo").success();
        assert_eq!(self.files(), before);
    }
}

fn manifest(name: &str, version: &str, tables: &str) -> String {
    format!("[package]\nname = '{name}'\nversion = '{version}'\nedition = '2024'\n{tables}\n")
}

#[test]
fn adds_two_lines_and_keeps_the_layout() {
    let dependency =
        "regalloc2 = { path = \"../tessera/crates/facade\", features = [\"tessera\"] }\n";
    let patch = "\n[patch.crates-io]\nregalloc2 = { path = \"../tessera/crates/facade\" }\n";
    let expected = APP.replace("\n[profile", &format!("{dependency}\n[profile")) + patch;
    for line_end in ["\n", "\r\n"] {
        let world = World::new(&APP.replace('\n', line_end)).lock();
        let path = world.0.path("app/Cargo.toml");
        fs::set_permissions(&path, fs::Permissions::from_mode(0o640)).unwrap();
        world.round_trip(ADOPT, || {
            assert_eq!(world.read("app/Cargo.toml"), expected.replace('\n', line_end));
            assert_eq!(world.facade_features("app"), ["tessera"]);
        });
        assert_eq!(fs::metadata(path).unwrap().permissions().mode() & 0o777, 0o640);
    }
}

#[test]
fn fits_other_ways_to_write_the_tables() {
    for tables in [
        "[dependencies.wasmtime]\nversion = '48'",
        "[dependencies]\nwasmtime = '48'\n[patch.crates-io] # none yet\n\n[features]",
        "[dependencies]\nwasmtime = { version = '48', optional = true }\n[features]\ndefault = ['wasmtime']",
        "[target.'cfg(all())'.dependencies]\nwasmtime = '48'",
    ] {
        let world = World::with_tables(tables).lock();
        world.round_trip(ADOPT, || assert_eq!(world.facade_features("app"), ["tessera"]));
    }
}

#[test]
fn moves_no_other_version_in_the_lock_file() {
    let world = World::new(APP);
    fs::remove_dir_all(world.0.path("registry/regalloc2-0.15.4")).unwrap();
    world.publish("regalloc2", "0.15.1", "");
    let world = world.lock();
    world.publish("regalloc2", "0.15.4", "");
    world.publish("other", "1.1.0", "");
    world.publish_cranelift("0.135.1", "0.15");
    let lock_file = "Cargo.lock\n- regalloc2 0.15.1\n+ regalloc2 0.15.4\n+ regalloc2 0.15.99\n\n";
    assert_contains(&world.tessera(ADOPT).success(), &[lock_file, CONFIRMED]);
    assert_contains(&world.read("app/Cargo.lock"), &["\"other\"\nversion = \"1.0.0\""]);
}

#[test]
fn each_member_of_a_workspace_gets_the_feature_where_it_needs_it() {
    let world = World::new("[workspace]\nmembers = ['crates/*']\nresolver = '3'\n");
    world.publish("macros", "1.0.0", "[lib]\nproc-macro = true\n[dependencies]\nwasmtime = '48'");
    let members = [
        (
            "direct",
            "[dependencies]\nwasmtime = '48'",
            Some("[dependencies]\nwasmtime = '48'\nregalloc2"),
        ),
        ("tested", "[dev-dependencies]\nwasmtime = '48'", Some("'48'\nregalloc2")),
        ("scripted", "[build-dependencies]\nwasmtime = '48'", Some("'48'\nregalloc2")),
        ("expanded", "[dependencies]\nmacros = '1'", Some("[build-dependencies]\nregalloc2")),
        ("indirect", "[dependencies]\ndirect.path = '../direct'", None),
    ];
    for (name, tables, _) in members {
        world.package(&format!("app/crates/{name}"), name, "1.0.0", tables);
    }
    world.package("app/crates/unrelated", "unrelated", "1.0.0", "");
    let world = world.lock();
    world.round_trip("adopt app/crates/unrelated --path tessera", || {
        for (name, tables, addition) in members {
            let text = world.read(&format!("app/crates/{name}/Cargo.toml"));
            match addition {
                Some(addition) => {
                    assert_contains(&text, &[addition, "\"../../../tessera/crates/facade"])
                }
                None => assert_eq!(text, manifest(name, "1.0.0", tables)),
            }
            assert_eq!(world.facade_features(name), ["tessera"], "{name}");
        }
        assert!(!world.read("app/crates/unrelated/Cargo.toml").contains("regalloc2"));
    });
}

#[test]
fn a_checkout_inside_the_workspace_is_excluded_from_it() {
    let world = World::with_tables("[workspace]\n[dependencies]\nwasmtime = '48'").lock();
    world.checkout("app/vendor/tessera");
    world.round_trip("adopt app --path app/vendor/tessera", || {
        assert_contains(&world.read("app/Cargo.toml"), &["exclude = [\"vendor/tessera\"]"]);
    });
}

#[test]
fn takes_a_repository_and_changes_between_sources() {
    let world = World::new(APP).lock();
    for arguments in ["init -q -b main", "add .", "commit -qm first", "tag first"] {
        let identity = "-c user.name=test -c user.email=test@example.com -c commit.gpgsign=false";
        world.run("git", "tessera", &format!("{identity} {arguments}")).success();
    }
    let url = format!("file://{}", world.0.path("tessera").display());
    let from_git = format!("adopt app --git {url} --rev first");
    let mut expected = String::new();
    world.round_trip(&from_git, || {
        assert_contains(&world.read("app/Cargo.lock"), &[&format!("git+{url}?rev=first#")]);
        expected = world.read("app/Cargo.toml");
    });
    world.tessera(ADOPT).success();
    world.tessera(&from_git).success();
    assert_eq!(world.read("app/Cargo.toml"), expected);
    assert_eq!(world.facade_features("app"), ["tessera"]);
}

#[test]
fn follows_a_checkout_that_has_moved() {
    let world = World::new(APP).lock();
    world.tessera(ADOPT).success();
    let expected = world.read("app/Cargo.toml").replace("../tessera/", "../moved/");
    fs::rename(world.0.path("tessera"), world.0.path("moved")).unwrap();
    let report = world.unchanged_by("adopt app --path moved --dry-run").success();
    assert_contains(&report, &["+ regalloc2 = { path = \"../moved/crates/facade\" }"]);

    // This one lacks the feature, which shows only after the manifests are written.
    world.checkout("broken");
    world.package("broken/crates/facade", "regalloc2", "0.15.99", "");
    world.unchanged_by("adopt app --path broken").fails_with(&["feature"]);

    assert_contains(&world.tessera("adopt app --path moved").success(), &[CONFIRMED]);
    assert_eq!(world.read("app/Cargo.toml"), expected);
    assert_eq!(world.facade_features("app"), ["tessera"]);
}

#[test]
fn a_dry_run_shows_the_change() {
    for world in [World::new(APP), World::new(APP).lock()] {
        let report = world.unchanged_by(&format!("{ADOPT} --dry-run")).success();
        assert_contains(
            &report,
            &["Cargo.toml\n  [dependencies]\n+ regalloc2 = ", "+ [patch.crates-io]"],
        );
        world.tessera(ADOPT).success();
        let report = world.unchanged_by("adopt app --undo --dry-run").success();
        assert_contains(&report, &["  [dependencies]\n- regalloc2 = ", "- [patch.crates-io]"]);
    }
}

#[test]
fn finds_and_finishes_manual_steps_that_are_half_done() {
    let wasmtime = "[dependencies]\nwasmtime = '48'";
    let patch = PATCH;
    let no_feature = "regalloc2 = { path = '../tessera/crates/facade' }";
    let feature = "regalloc2 = { path = '../tessera/crates/facade', features = ['tessera'] }";
    let inherited = format!("regalloc2.workspace = true\n[workspace.dependencies]\n{no_feature}");
    for (lines, complaint) in [
        (String::new(), "links regalloc2 0.15.4, not Tessera"),
        (patch.into(), ""),
        (feature.into(), "links regalloc2 0.15.4, not Tessera"),
        (format!("{no_feature}\n{patch}"), "lacks `regalloc2` with the feature `tessera`"),
        (format!("{inherited}\n{patch}"), "lacks `regalloc2` with the feature `tessera`"),
    ] {
        let world = World::with_tables(&format!("{wasmtime}\n{lines}"));
        world.unchanged_by("adopt app --check").fails_with(&[complaint]);
        world.tessera(ADOPT).success();
        assert_eq!(world.facade_features("app"), ["tessera"], "{lines}");
        world.tessera("adopt app --undo").success();
        assert!(!world.read("app/Cargo.toml").contains("regalloc2"), "{lines}");
    }

    // Both lines are there, but the lock file keeps Cranelift on the real regalloc2.
    let world = World::with_tables(&format!("{wasmtime}\n{feature}")).lock();
    let complete = world.read("app/Cargo.toml") + patch + "\n";
    world.write("app/Cargo.toml", &complete);
    world.unchanged_by("adopt app --check").fails_with(&[]);
    world.tessera(ADOPT).success();
    assert_eq!(world.facade_features("app"), ["tessera"]);
    assert_eq!(world.read("app/Cargo.toml"), complete);
}

#[test]
fn keeps_a_missing_last_newline() {
    let world = World::new(APP.trim_end()).lock();
    world.round_trip(ADOPT, || assert_eq!(world.facade_features("app"), ["tessera"]));
}

#[test]
fn the_check_judges_each_configuration_and_adopting_mends_it() {
    let optional = format!("regalloc2 = {{ {KEYS}, optional = true }}");
    let gated = "wasmtime = { version = '48', optional = true }";
    for (tables, complaint, features) in [
        (format!("wasmtime = '48'\n{optional}"), "a build may fail", &["regalloc2"][..]),
        (
            format!("wasmtime = '48'\n[target.'cfg(unix)'.dependencies]\nregalloc2 = {{ {KEYS} }}"),
            "a build may fail",
            &[],
        ),
        (
            format!(
                "[target.'cfg(unix)'.dependencies]\nwasmtime = '48'\nregalloc2 = {{ {KEYS} }}\n\
                 [target.'cfg(windows)'.dependencies]\nwasmtime = '48'"
            ),
            "a build for `cfg(windows)`",
            &[],
        ),
        (
            format!(
                "{gated}\n{optional}\n[features]\njit = ['dep:wasmtime', 'dep:regalloc2']\n\
                 aot = ['dep:wasmtime', 'regalloc2?/checker']"
            ),
            "a build with the feature `aot`",
            &["jit", "aot"],
        ),
    ] {
        let world = World::with_tables(&format!("[dependencies]\n{tables}\n{PATCH}")).lock();
        world.unchanged_by("adopt app --check").fails_with(&["app/Cargo.toml", complaint]);
        world.tessera(ADOPT).success();
        world.unchanged_by("adopt app --check").success();
        assert!(world.builds_with_facade(features).ends_with(features), "{tables}");
        world.tessera("adopt app --undo").success();
        assert!(!world.read("app/Cargo.toml").contains("regalloc2"), "{tables}");
    }
}

#[test]
fn the_check_passes_a_facade_that_is_wherever_cranelift_is() {
    for tables in [
        format!("[target.'cfg(unix)'.dependencies]\nwasmtime = '48'\nregalloc2 = {{ {KEYS} }}"),
        "[dependencies]\nwasmtime = { version = '48', optional = true }\n\
         regalloc2 = { path = '../tessera/crates/facade', optional = true }\n\
         [features]\njit = ['dep:wasmtime', 'fast']\nfast = ['regalloc2/tessera']"
            .into(),
    ] {
        let world = World::with_tables(&format!("{tables}\n{PATCH}")).lock();
        assert_contains(&world.unchanged_by("adopt app --check").success(), &[CONFIRMED]);
        assert_contains(&world.unchanged_by(ADOPT).success(), &["already"]);
    }
}

#[test]
fn the_facade_goes_under_the_features_of_an_optional_cranelift() {
    let optional = "wasmtime = { version = '48', optional = true }";
    let lean = "runtime = { version = '1', default-features = false }";
    let optional_lean = lean.replace(" }", ", optional = true }");
    for (tables, features, expected) in [
        (format!("{optional}\n# The end."), &["wasmtime"][..], &["wasmtime"][..]),
        (
            format!(
                "{optional}\n[features]\nall = ['jit']\nquiet = []\n\
                 jit = [\n    # The compiler.\n    'dep:wasmtime',\n]"
            ),
            &["all", "jit", "quiet"],
            &["all", "jit"],
        ),
        (
            format!("{lean}\n[features]\njit = [ 'runtime/cranelift' ]\ngc = ['runtime/gc']"),
            &["jit", "gc"],
            &["jit"],
        ),
        // Cargo's resolver meets Cranelift behind `all-arch`, though nothing compiles it.
        (
            format!("{lean}\n[features]\ncross = ['runtime/all-arch']\ngc = ['runtime/gc']"),
            &["cross", "gc"],
            &["cross"],
        ),
        (
            format!("{optional_lean}\n[features]\njit = ['runtime/cranelift']"),
            &["runtime", "jit"],
            &["jit"],
        ),
    ] {
        let world = World::with_tables(&format!("[dependencies]\n{tables}")).lock();
        world.round_trip(ADOPT, || {
            assert_eq!(world.builds_with_facade(features), expected, "{tables}");
        });
    }
}

#[test]
fn the_facade_goes_under_the_target_of_cranelift() {
    let heading = r#"[target.'cfg(target_arch="x86_64")'.dependencies]"#;
    let world = World::with_tables(&format!("{heading}\nwasmtime = '48'")).lock();
    world.round_trip(ADOPT, || {
        assert_contains(&world.read("app/Cargo.toml"), &["wasmtime = '48'\nregalloc2 = {"]);
        assert_eq!(world.builds_with_facade(&[]), [""]);
    });
}

#[test]
fn adopts_each_cranelift_that_fits_and_names_the_others() {
    let versions = ["129", "130", "135", "150"].map(|minor| {
        format!("c{minor} = {{ package = 'cranelift-codegen', version = '0.{minor}' }}")
    });
    let world = World::with_tables(&format!("[dependencies]\n{}", versions.join("\n"))).lock();
    world.round_trip(ADOPT, || {
        assert_eq!(world.facade_features("app"), ["tessera", "tessera"]);
        assert_contains(
            &world.tessera("adopt app --check").success(),
            &["0.130.0 allocates with Tessera", "0.129.0 is too old", "0.150.0 is too new"],
        );
    });
}

#[test]
fn points_a_projects_own_regalloc2_at_the_facade() {
    for line in [
        "regalloc2 = '0.15'   # for its types",
        "allocator = { package = 'regalloc2', version = '0.15.1', features = ['checker'] }",
        "regalloc2.version = '>=0.15, <0.16'",
        "regalloc2 = { version = '0.15', optional = true }\n[features]\ndebug = ['regalloc2']",
        "[dependencies.regalloc2]\n# For its types.\nversion = '0.15'",
        "[dev-dependencies]\nallocator = { package = 'regalloc2', version = '0.15' }",
        "[target.'cfg(unix)'.dependencies]\nregalloc2 = '0.15'",
    ] {
        let world = World::with_tables(&format!("[dependencies]\nwasmtime = '48'\n{line}")).lock();
        world.round_trip(ADOPT, || {
            assert_eq!(world.builds_with_facade(&[]), [""], "{line}");
            let direct = world.run("cargo", "app", "tree --all-features --depth=1").success();
            assert!(!direct.contains("regalloc2 v0.15.4"), "{line}: {direct}");
        });
    }

    let world = World::with_tables("[dependencies]\nwasmtime = '48'\nregalloc2 = '=0.15.4'").lock();
    assert_contains(&world.tessera(ADOPT).success(), &["version = \"0.15.4\", path", CONFIRMED]);
}

#[test]
fn leaves_another_series_of_regalloc2_its_name() {
    let world = World::with_tables("[dependencies]\nwasmtime = '48'\nregalloc2 = '0.13'").lock();
    world.round_trip(ADOPT, || {
        assert_contains(&world.read("app/Cargo.toml"), &["'0.13'\nregalloc2-facade = { package"]);
        assert_eq!(world.facade_features("app"), ["tessera"]);
    });
}

#[test]
fn points_the_regalloc2_of_another_member_at_the_facade() {
    let world = World::new("[workspace]\nmembers = ['crates/*']\nresolver = '3'\n");
    world.package("app/crates/analysis", "analysis", "1.0.0", "[dependencies]\nregalloc2 = '0.15'");
    world.package("app/crates/host", "host", "1.0.0", "[dependencies]\nwasmtime = '48'");
    let world = world.lock();
    world.round_trip(ADOPT, || {
        assert_eq!(world.facade_features("host"), ["tessera"]);
        let tree = world.run("cargo", "app", "tree --locked -p analysis -f {p}={f}").success();
        assert_contains(&tree, &["crates/facade)=tessera"]);
    });
}

/// Wasmtime's own repository is laid out so.
#[test]
fn adopts_a_workspace_that_has_cranelift_as_a_member() {
    let root = "[dependencies]\ncranelift-codegen.path = 'codegen'\n\
                [workspace]\nmembers = ['fuzz']\n[workspace.dependencies]\nregalloc2 = \"0.15.1\"";
    let world = World::with_tables(root);
    let codegen = "[dependencies]\nregalloc2 = { workspace = true, features = [\"checker\"] }\n\
                   [features]\ncheck = ['regalloc2/checker']";
    world.package("app/codegen", "cranelift-codegen", "0.135.0", codegen);
    world.package("app/fuzz", "fuzz", "1.0.0", "[dependencies]\nregalloc2.workspace = true");
    let world = world.lock();
    world.round_trip(ADOPT, || {
        for member in ["app", "cranelift-codegen"] {
            assert_eq!(world.facade_features(member), ["checker,tessera"]);
        }
        assert!(!world.read("app/Cargo.toml").contains("features"));
    });
}

#[test]
fn finishes_a_workspace_in_which_one_member_has_the_facade() {
    let world =
        World::new(&format!("[workspace]\nmembers = ['a', 'b']\nresolver = '3'\n{PATCH}\n"));
    let wasmtime = "[dependencies]\nwasmtime = '48'";
    let facade = format!("regalloc2 = {{ {} }}", KEYS.replace("../", "../../"));
    world.package("app/a", "a", "1.0.0", &format!("{wasmtime}\n{facade}"));
    world.package("app/b", "b", "1.0.0", wasmtime);
    let world = world.lock();
    world.unchanged_by("adopt app --check").fails_with(&["b/Cargo.toml: a build may fail"]);
    world.tessera(ADOPT).success();
    assert_eq!(world.facade_features("b"), ["tessera"]);
}

#[test]
fn warns_a_library_that_may_be_published() {
    let is_warned = |world: &World| {
        let reports = [&format!("{ADOPT} --dry-run"), ADOPT].map(|it| world.tessera(it).success());
        reports.map(|it| it.contains("`cargo publish` fail for `app`") && it.contains("--undo"))
    };
    let wasmtime = "[dependencies]\nwasmtime = '48'";
    let library = World::with_tables(wasmtime);
    assert_eq!(is_warned(&library), [true; 2]);
    let packaged = library.run("cargo", "app", "package --no-verify --allow-dirty");
    assert_contains(&packaged.stderr, &["error", "regalloc2"]);

    let program = World::with_tables(wasmtime);
    fs::rename(program.0.path("app/src/lib.rs"), program.0.path("app/src/main.rs")).unwrap();
    let private = World::with_tables(&format!("publish = false\n{wasmtime}"));
    let tested = World::with_tables("[dev-dependencies]\nwasmtime = '48'");
    for world in [program, private, tested] {
        assert_eq!(is_warned(&world), [false; 2]);
    }
}

#[test]
fn tells_a_project_that_does_not_fit_why() {
    for (dependencies, complaint) in [
        ("other = '1'", "does not use Cranelift"),
        ("cranelift-codegen = '0.129'", "Cranelift 0.129.0 is too old: it uses regalloc2 0.13.5"),
        ("cranelift-codegen = '0.150'", "Cranelift 0.150.0 is too new: it uses regalloc2 0.16.0"),
        ("other.version = '1'\nwasmtime = '48'\nother.optional = true", "would change its layout"),
        ("wasmtime = ", "Cargo.toml"),
    ] {
        let world = World::with_tables(&format!("[dependencies]\n{dependencies}"));
        world.unchanged_by(ADOPT).fails_with(&[complaint]);
    }
}

#[test]
fn leaves_somebody_elses_patch_alone() {
    let world = World::with_tables(
        "[dependencies]\nwasmtime = '48'\n[patch.crates-io]\nregalloc2.path = '../fork'",
    );
    world.package("fork", "regalloc2", "0.15.5", "");
    world.unchanged_by(ADOPT).fails_with(&["[patch.crates-io] has a `regalloc2` that is not"]);
    assert_contains(&world.unchanged_by("adopt app --undo").success(), &["Nothing was changed"]);
}

#[test]
fn a_late_failure_puts_every_file_back() {
    for world in [World::new(APP), World::new(APP).lock()] {
        let missing = format!("adopt app --git file://{}", world.0.path("missing").display());
        world.unchanged_by(&missing).fails_with(&["`cargo update` failed"]);
        // Cargo accepts this one and changes the lock file, but Cranelift cannot take its version.
        world.package("tessera/crates/facade", "regalloc2", "0.14.99", FACADE);
        world.unchanged_by(ADOPT).fails_with(&["links regalloc2 0.15.4, not Tessera"]);
    }
}

#[test]
fn an_interruption_puts_every_file_back() {
    let world = World::new(APP).lock();
    let cargo = env!("CARGO");
    let script = format!("#!/bin/sh\n[ $1 = update ] && kill -INT $PPID\nexec '{cargo}' \"$@\"\n");
    world.write("bin/cargo", &script);
    fs::set_permissions(world.0.path("bin/cargo"), fs::Permissions::from_mode(0o755)).unwrap();
    let path = format!("{}:{}", world.0.path("bin").display(), std::env::var("PATH").unwrap());
    let before = world.files();
    let mut command = world.0.command(ADOPT);
    finish(command.env("PATH", path).env("CARGO_HOME", world.0.path("home")))
        .fails_with(&["interrupted"]);
    assert_eq!(world.files(), before);
}

#[test]
fn refuses_wrong_arguments() {
    let world = World::new(APP);
    for (arguments, complaint) in [
        ("app", "--path"),
        ("app --path app", "app is not a checkout of Tessera"),
        ("nowhere --path tessera", "nowhere is not a folder"),
        ("app --path tessera --git URL", "cannot be used with"),
        ("app --path tessera --rev first", "--rev"),
        ("app --check --undo", "cannot be used with"),
    ] {
        world.unchanged_by(&format!("adopt {arguments}")).fails_with(&[complaint]);
    }
}
