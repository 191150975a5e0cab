#!/usr/bin/env python3
"""Adopt the last commit in each version of each embedder, run it, and print a Markdown table.

Building one takes minutes. It uses the toolchain of this checkout, or that of RUSTUP_TOOLCHAIN.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from common import ROOT, Failure, find_command, markdown_table, run, run_main

PROGRAMS = ROOT / "scripts/embedders"
EXPECTED_OUTPUT = "21\n"
# What `tessera adopt` says of a Cranelift that the facade does not fit.
REFUSAL = re.compile(r"is (too old|too new): it uses (regalloc2 \d+\.\d+|no regalloc2)")


@dataclass(frozen=True)
class Embedder:
    name: str
    # The package whose version the table shows.
    package: str
    # Lines of a manifest, with VERSION in them.
    dependencies: tuple[str, ...]
    # From the last that is too old, to the newest.
    versions: tuple[str, ...]


EMBEDDERS = (
    Embedder(
        "Cranelift",
        "cranelift-jit",
        tuple(f'cranelift-{name} = "~VERSION"' for name in ("codegen", "jit", "module")),
        tuple(f"0.{minor}" for minor in range(129, 139)),
    ),
    Embedder(
        "Wasmtime",
        "wasmtime",
        (
            'wasmtime.version = "~VERSION"',
            "wasmtime.default-features = false",
            'wasmtime.features = ["cranelift", "runtime", "std"]',
            'wat = { version = "1", default-features = false }',
        ),
        tuple(str(major) for major in range(42, 52)),
    ),
    Embedder(
        "Wasmer",
        "wasmer",
        (
            'wasmer.version = "~VERSION"',
            "wasmer.default-features = false",
            'wasmer.features = ["cranelift", "std", "sys"]',
            'wat = { version = "1", default-features = false }',
        ),
        tuple(f"7.{minor}" for minor in range(1, 6)),
    ),
)


def create_project(embedder: Embedder, version: str, folder: Path) -> None:
    (folder / "src").mkdir(parents=True)
    dependencies = "\n".join(embedder.dependencies).replace("VERSION", version)
    package = '[package]\nname = "embedder"\nedition = "2024"\n'
    profile = "[profile.dev]\ndebug = false\nincremental = false\n"
    (folder / "Cargo.toml").write_text(f"{package}\n{profile}\n[dependencies]\n{dependencies}\n")
    shutil.copy(PROGRAMS / f"{embedder.name.lower()}.rs", folder / "src/main.rs")
    shutil.copy(PROGRAMS / "gcd.wat", folder / "src")
    shutil.copy(ROOT / "rust-toolchain.toml", folder)


def numbers(version: str) -> list[int]:
    """The major and minor number of a version of Rust."""
    return [int(number) for number in version.split(".")[:2]]


def adopt_and_run(tessera: Path, project: Path, needed_rust: str, should_run: bool) -> str:
    """How far the project got. Anything but a refusal or the right answer is a failure."""
    command = [str(tessera), "adopt", "--path", "../tessera"]
    adoption = subprocess.run(command, cwd=project, capture_output=True, text=True, check=False)
    if refusal := REFUSAL.search(adoption.stderr):
        return f"{refusal[1]}: {refusal[2]}"
    if adoption.returncode != 0:
        raise Failure(adoption.stderr.strip())
    rust = run("rustc", "--version", cwd=project).split()[1]
    if not should_run or numbers(rust) < numbers(needed_rust):
        return "resolved only"
    environment = {"CARGO_TARGET_DIR": str(project.parent / "target"), "TESSERA_ALLOCATOR": ""}
    output = run("cargo", "run", "--quiet", "--locked", cwd=project, env=environment)
    if output != EXPECTED_OUTPUT:
        raise Failure(f"it prints {output!r}, not {EXPECTED_OUTPUT!r}")
    return f"**ran**, on Rust {rust}"


def check(
    embedder: Embedder, version: str, tessera: Path, scratch: Path, should_run: bool
) -> list[str]:
    """The table's row."""
    project = scratch / f"{embedder.package}-{version}"
    create_project(embedder, version, project)
    metadata = json.loads(run("cargo", "metadata", "--quiet", "--format-version=1", cwd=project))
    packages = {package["name"]: package for package in metadata["packages"]}
    own, cranelift = packages[embedder.package], packages["cranelift-codegen"]
    needed_rust = max(own["rust_version"], cranelift["rust_version"], key=numbers)
    try:
        result = adopt_and_run(tessera, project, needed_rust, should_run)
    except Failure as error:
        print(error, file=sys.stderr)
        result = "FAILED"
    rust = ".".join(map(str, numbers(needed_rust)))
    return [f"{embedder.name} {own['version']}", cranelift["version"], rust, result]


def pattern(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text)
    except re.error as error:
        raise argparse.ArgumentTypeError(f"`{text}`: {error}") from None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--filter", type=pattern, default="", metavar="REGEX", help="only rows like `Wasmer 7.4`")
    add("--resolve-only", action="store_true", help="build nothing")
    add("--tessera", type=Path, metavar="FILE", help="the command (built from this checkout)")
    arguments = parser.parse_args()
    cases = [(embedder, version) for embedder in EMBEDDERS for version in embedder.versions]
    cases = [
        (each, version)
        for each, version in cases
        if arguments.filter.search(f"{each.name} {version}")
    ]
    if not cases:
        raise Failure(f"--filter `{arguments.filter.pattern}` matches no embedder")
    tessera, rows = find_command(arguments.tessera), []
    with tempfile.TemporaryDirectory(prefix="tessera-embedders-") as scratch:
        run(
            "git", "-c", "advice.detachedHead=false", "clone", "--quiet", ROOT, f"{scratch}/tessera"
        )
        for embedder, version in cases:
            rows.append(
                check(embedder, version, tessera, Path(scratch), not arguments.resolve_only)
            )
            print(f"{rows[-1][0]}: {rows[-1][-1]}", file=sys.stderr)
    print(markdown_table(["embedder", "its Cranelift", "needs Rust", "result"], rows))
    if failed := [row[0] for row in rows if row[-1] == "FAILED"]:
        raise Failure(f"{', '.join(failed)} failed")


if __name__ == "__main__":
    run_main(main)
