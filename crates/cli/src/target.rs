//! Chooses the machine to compile for, from the command line and the file's own lines.

use crate::input::ClifFile;
use crate::wasmtime_options::WasmtimeOptions;
use anyhow::{Result, anyhow, bail, ensure};
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable, Flags, SetError};
use std::fmt;
use std::str::FromStr;
use target_lexicon::{Architecture, BinaryFormat, Environment, OperatingSystem, Triple};

/// `--target`, `--set`, `-W` and `-D`.
#[derive(clap::Args, Clone, Debug, Default)]
#[non_exhaustive]
pub struct TargetOptions {
    /// Machine to compile for: x86_64, aarch64, riscv64, s390x, pulley64, pulley32 or a triple
    /// [default: the file's own, else the host]
    #[arg(long, value_parser = parse_target)]
    pub target: Option<Triple>,

    /// Changes a Cranelift setting, such as opt_level=speed or has_avx; may be repeated
    #[arg(long = "set", value_name = "FLAG[=VALUE]")]
    pub settings: Vec<Setting>,

    /// What Wasmtime adds to the code.
    #[command(flatten)]
    pub wasmtime: WasmtimeOptions,
}

/// One Cranelift setting. Without a value it turns on a flag or a preset.
#[derive(Clone, Debug)]
pub struct Setting {
    pub(crate) name: String,
    pub(crate) value: Option<String>,
}

impl FromStr for Setting {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(match text.split_once('=') {
            Some((name, value)) => Self::new(name.trim(), value.trim()),
            None => Self { name: text.trim().into(), value: None },
        })
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.name)?;
        self.value.iter().try_for_each(|value| write!(f, "={value}"))
    }
}

impl Setting {
    /// The setting `name=value`.
    pub fn new(name: &str, value: &str) -> Self {
        Self { name: name.into(), value: Some(value.into()) }
    }

    fn apply(&self, builder: &mut dyn Configurable) -> Result<(), SetError> {
        match &self.value {
            Some(value) => builder.set(&self.name, value),
            None => builder.enable(&self.name),
        }
    }
}

/// Reads a triple, or an architecture by one of its usual names.
pub fn parse_target(text: &str) -> Result<Triple> {
    let lowercase = text.to_lowercase();
    let name = match lowercase.as_str() {
        "x86-64" | "x64" | "amd64" => "x86_64",
        "arm64" => "aarch64",
        "pulley" => "pulley64",
        name => name,
    };
    let triple = Triple::from_str(name).ok().filter(|triple| isa::lookup(triple.clone()).is_ok());
    triple.map(complete).ok_or_else(|| {
        anyhow!(
            "unknown target `{text}`; the targets are x86_64, aarch64, riscv64, s390x, \
             pulley64, pulley64be, pulley32, pulley32be and their triples"
        )
    })
}

/// Gives a bare architecture the system that an object file needs: the host's, or else Linux.
fn complete(triple: Triple) -> Triple {
    if triple.operating_system != OperatingSystem::Unknown || is_pulley(&triple) {
        triple
    } else if is_host(&triple) {
        Triple::host()
    } else {
        let (operating_system, environment) = (OperatingSystem::Linux, Environment::Gnu);
        Triple { operating_system, environment, binary_format: BinaryFormat::Elf, ..triple }
    }
}

/// Whether the target is one of Wasmtime's bytecodes.
pub fn is_pulley(triple: &Triple) -> bool {
    use Architecture::*;
    matches!(triple.architecture, Pulley32 | Pulley32be | Pulley64 | Pulley64be)
}

/// Whether the target has the host's architecture.
pub fn is_host(triple: &Triple) -> bool {
    same_architecture(triple, &Triple::host())
}

fn same_architecture(first: &Triple, second: &Triple) -> bool {
    match (first.architecture, second.architecture) {
        (Architecture::Riscv64(_), Architecture::Riscv64(_)) => true,
        (first, second) => first == second,
    }
}

/// The names of the extensions that code for `isa` may use, such as `has_avx`.
pub fn extensions(isa: &dyn TargetIsa) -> Vec<&'static str> {
    let enabled = isa.isa_flags().into_iter().filter(|flag| flag.as_bool() == Some(true));
    enabled.map(|flag| flag.name).filter(|name| name.starts_with("has_")).collect()
}

/// Whether the settings have `regalloc_algorithm=single_pass`.
pub fn wants_single_pass(isa: &dyn TargetIsa) -> bool {
    isa.flags().regalloc_algorithm() == settings::RegallocAlgorithm::SinglePass
}

/// The architecture, with enough of its extensions to tell a file's targets apart.
pub fn describe(isa: &dyn TargetIsa) -> String {
    let plain = isa::lookup(isa.triple().clone()).ok();
    let plain = plain.and_then(|builder| builder.finish(isa.flags().clone()).ok());
    let baseline = plain.map(|plain| extensions(&*plain)).unwrap_or_default();
    let added = extensions(isa).into_iter().filter(|name| !baseline.contains(name));
    let added: Vec<_> = added.map(|name| name.replace("has_", " +")).collect();
    // Later ones imply earlier ones.
    isa.triple().architecture.to_string() + &added[added.len().saturating_sub(3)..].concat()
}

/// Whether the file lists targets, and none has this architecture.
pub fn is_excluded(file: &ClifFile, triple: &Triple) -> bool {
    let lists_any = !file.targets.is_empty() || !file.unsupported_targets.is_empty();
    lists_any && !file.targets.iter().any(|isa| same_architecture(triple, isa.triple()))
}

impl TargetOptions {
    /// Whether no option was given.
    pub fn is_empty(&self) -> bool {
        self.target.is_none() && self.settings.is_empty() && self.wasmtime.is_empty()
    }

    /// Every machine that the file asks for. `--target` keeps those of its architecture, and is
    /// added if there is none. With no target from either, it is the host.
    pub fn all_for(&self, file: &ClifFile) -> Result<Vec<OwnedTargetIsa>> {
        ensure!(self.wasmtime.is_empty(), "{}: -W and -D are for WebAssembly", file.path.display());
        let wanted = |isa: &&OwnedTargetIsa| {
            self.target.as_ref().is_none_or(|target| same_architecture(target, isa.triple()))
        };
        let listed: Vec<_> = file.targets.iter().filter(wanted).collect();
        if !listed.is_empty() {
            return listed.into_iter().map(|isa| self.adjust(&**isa)).collect();
        }
        if let (None, Some((line, text))) = (&self.target, file.unsupported_targets.first()) {
            bail!("{}:{line}: Cranelift has no backend for `{text}`", file.path.display());
        }
        Ok(vec![self.with_flags(&file.flags)?])
    }

    /// One machine for the file: the first that has the host's architecture, or else the first.
    pub fn one_for(&self, file: &ClifFile) -> Result<OwnedTargetIsa> {
        let mut all = self.all_for(file)?;
        let index = all.iter().position(|isa| is_host(isa.triple())).unwrap_or(0);
        Ok(all.swap_remove(index))
    }

    /// The machine of `--target`, or the host with all its extensions, starting from `flags`.
    pub fn with_flags(&self, flags: &Flags) -> Result<OwnedTargetIsa> {
        let builder = match &self.target {
            Some(triple) => isa::lookup(triple.clone())?,
            None => cranelift_native::builder().map_err(|reason| anyhow!("the host: {reason}"))?,
        };
        self.finish(builder, flags)
    }

    fn adjust(&self, listed: &dyn TargetIsa) -> Result<OwnedTargetIsa> {
        let triple = self.target.clone().unwrap_or_else(|| complete(listed.triple().clone()));
        let mut builder = isa::lookup(triple)?;
        for flag in listed.isa_flags() {
            builder.set(flag.name, &flag.value_string())?;
        }
        self.finish(builder, listed.flags())
    }

    fn finish(&self, mut builder: isa::Builder, flags: &Flags) -> Result<OwnedTargetIsa> {
        let mut shared = settings::builder();
        for flag in flags.iter() {
            shared.set(flag.name, &flag.value_string())?;
        }
        for setting in &self.settings {
            let result = match setting.apply(&mut shared) {
                Err(SetError::BadName(_)) => setting.apply(&mut builder),
                result => result,
            };
            result.map_err(|error| anyhow!("--set {setting}: {error}"))?;
        }
        Ok(builder.finish(Flags::new(shared))?)
    }
}
