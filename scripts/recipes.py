"""The ways in which a program of the suite becomes a WASI command."""

import hashlib
import os
import platform
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from common import ROOT, Failure, run
from corpus import MODULES, fetch
from packages import Package

SOURCES = ROOT / "benches/workloads"

ZIG = Package(
    "PyPI",
    "ziglang==0.14.1",
    "6eb9d4d759b292c83810dbee2e9e8e3fbfbf01d864e6e9811bae711fd74e1c2f"
    if (platform.system(), platform.machine()) == ("Linux", "x86_64")
    else None,
)
TARGET = ("-target", "wasm32-wasi", "-mcpu=mvp+bulk_memory+nontrapping_fptoint+sign_ext")
SIMD = "-msimd128"
STACK_BYTES = 1 << 20
CPP_FLAGS = ("-std=c++20", "-fno-exceptions")
# These send a C library's calls to drivers/clock.c.
STOPPED_CLOCK = tuple(f"-D{name}=stopped_{name}" for name in ("time", "clock", "gettimeofday"))

# Another compiler makes other code, whose figures cannot be compared with the published ones.
RUST_VERSION = "1.63"


@dataclass(frozen=True)
class Workshop:
    """The suite's folders, all inside the corpus."""

    corpus: Path

    @property
    def modules(self) -> Path:
        return self.corpus / "suite"

    @property
    def inputs(self) -> Path:
        return self.modules / "inputs"

    @property
    def packages(self) -> Path:
        return self.modules / "packages"

    @property
    def cache(self) -> Path:
        return self.modules / "cache"

    def zig(self, *arguments: str | Path, cwd: Path) -> None:
        program = ZIG.unpack(self.packages) / "ziglang/zig"
        program.chmod(0o755)
        caches = {f"ZIG_{kind}_CACHE_DIR": str(self.cache / "zig") for kind in ("GLOBAL", "LOCAL")}
        run(program, *arguments, cwd=cwd, env=caches)


class Recipe(Protocol):
    def sources(self) -> list[Path]:
        """The files of this checkout that go into the module."""

    def make(self, workshop: Workshop, module: Path) -> None:
        """Write the module."""


def fingerprint(recipe: Recipe) -> str:
    """It changes whenever the recipe would make another module."""
    digest = hashlib.sha256(repr((recipe, ZIG.name, TARGET, STACK_BYTES, RUST_VERSION)).encode())
    for source in recipe.sources():
        digest.update(source.read_bytes())
    return digest.hexdigest()


@dataclass(frozen=True)
class Prebuilt:
    """A module of the corpus."""

    name: str

    def sources(self) -> list[Path]:
        return [ROOT / "scripts/corpus.py"]

    def make(self, workshop: Workshop, module: Path) -> None:
        published = next(entry for entry in MODULES if entry.name == self.name)
        fetch(published, published.path(workshop.corpus))
        shutil.copyfile(published.path(workshop.corpus), module)


@dataclass(frozen=True)
class Kernel:
    """One C file of `SOURCES` that needs no C library."""

    file: str

    def sources(self) -> list[Path]:
        return [SOURCES / self.file, SOURCES / "kernels/kernel.h"]

    def make(self, workshop: Workshop, module: Path) -> None:
        flags = ("-O2", "-g0", "-Wall", "-Wextra", "-ffreestanding", SIMD)
        compiled = module.with_suffix(".o")
        workshop.zig("cc", *TARGET, *flags, "-c", self.file, "-o", compiled, cwd=SOURCES)
        link = ("wasm-ld", "--stack-first", "-z", f"stack-size={STACK_BYTES}")
        workshop.zig(*link, compiled, "-o", module, cwd=SOURCES)


@dataclass(frozen=True)
class Library:
    """A C or C++ library from a package, with a driver from `SOURCES`."""

    package: Package
    # Inside the package. The patterns of `files` and the paths in `flags` start there.
    folder: str
    files: tuple[str, ...]
    driver: str
    flags: tuple[str, ...] = ()

    def sources(self) -> list[Path]:
        drivers = SOURCES / "drivers"
        return [drivers / self.driver, drivers / "clock.c", *sorted(drivers.glob("include/*"))]

    def make(self, workshop: Workshop, module: Path) -> None:
        folder = self.package.unpack(workshop.packages) / self.folder
        driver, clock, *_ = self.sources()
        files = [file for pattern in self.files for file in sorted(folder.glob(pattern))]
        is_cpp = driver.suffix == ".cpp"
        compiler = ("c++" if is_cpp else "cc", *TARGET, "-O2", "-g0")
        flags = ["-w", "-DNDEBUG", "-I.", f"-I{driver.parent / 'include'}", *self.flags]
        flags += CPP_FLAGS if is_cpp else STOPPED_CLOCK
        objects: list[Path] = []
        for file in [*files, driver] if is_cpp else [*files, driver, clock]:
            objects.append(module.with_name(f"{len(objects)}.o"))
            # A relative path keeps the place of the corpus out of the module.
            source = file.relative_to(folder) if file in files else file
            workshop.zig(*compiler, *flags, "-c", source, "-o", objects[-1], cwd=folder)
        stack = f"-Wl,-z,stack-size={STACK_BYTES}"
        workshop.zig(*compiler, stack, *objects, "-o", module, cwd=folder)


@dataclass(frozen=True)
class Crate:
    """A program of the Cargo package in `SOURCES`, whose lock file has the checksums."""

    name: str

    def sources(self) -> list[Path]:
        files = ("Cargo.toml", "Cargo.lock", "src/lib.rs", f"src/bin/{self.name}.rs")
        return [SOURCES / "rust" / file for file in files]

    def make(self, workshop: Workshop, module: Path) -> None:
        tools, package, vendor = old_rust(), SOURCES / "rust", workshop.packages / "rust"
        # The old Cargo cannot read today's index, so today's Cargo fetches for it.
        run(
            "cargo", "vendor", "--quiet", "--locked", "--respect-source-config", vendor, cwd=package
        )
        flags = ("-Ctarget-feature=+simd128", f"--remap-path-prefix={vendor}=")
        environment = {
            "RUSTC": str(tools / "rustc"),
            "CARGO_TARGET_DIR": str(workshop.cache / "rust"),
            "CARGO_ENCODED_RUSTFLAGS": "\x1f".join(flags),
        }
        command = ["build", "--quiet", "--release", "--frozen", "--target=wasm32-wasi"]
        command += ['--config=source.crates-io.replace-with="vendor"']
        command += [f"--config=source.vendor.directory='{vendor}'", f"--bin={self.name}"]
        run(tools / "cargo", *command, cwd=package, env=environment)
        shutil.copyfile(workshop.cache / f"rust/wasm32-wasi/release/{self.name}.wasm", module)


def old_rust() -> Path:
    """The folder with `cargo` and `rustc` for the suite."""
    tools = Path(os.environ.get("SUITE_RUST", "/usr/bin"))
    rustc = tools / "rustc"
    if rustc.is_file() and run(rustc, "--version").startswith(f"rustc {RUST_VERSION}."):
        libraries = run(rustc, "--print=target-libdir", "--target=wasm32-wasi").strip()
        if Path(libraries).is_dir():
            return tools
    raise Failure(
        f"{tools} has no Rust {RUST_VERSION} with the target wasm32-wasi. On Debian 12, install "
        "cargo, libstd-rust-dev-wasm32 and lld-14; elsewhere, set SUITE_RUST to its `bin` folder"
    )
