#!/usr/bin/env python3
"""Try each way of installing the last commit outside the checkout, and use the result."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from common import ROOT, Failure, case_parser, chosen_cases, run, run_main
from drop_in import Embedder, replace

# What the Wasmtime embedder prints.
EMBEDDER_OUTPUT = "gcd(1071, 462) = 21\n"
# Lets the host pass for bare metal, so that the program runs and no other target need be installed.
AS_BARE_METAL = '--cfg target_os="none" --allow explicit_builtin_cfgs_in_flags'


def expect(condition: bool, complaint: str) -> None:
    if not condition:
        raise Failure(complaint)


def quick_build(checkout: Path) -> dict[str, str]:
    """Cargo's settings for the cases: one target folder, and no time spent on optimising."""
    return {
        "CARGO_TARGET_DIR": str(checkout.parent / "target"),
        "CARGO_INCREMENTAL": "0",
        "CARGO_PROFILE_DEV_DEBUG": "false",
        "CARGO_PROFILE_RELEASE_OPT_LEVEL": "0",
        "TESSERA_ALLOCATOR": "default",
    }


def use_command(command: Path, checkout: Path) -> None:
    sample = checkout / "scripts/fixtures/gcd.clif"
    report = run(command, "test", sample, cwd=checkout.parent)
    expect(report.endswith("1 passed, 0 failed, 0 skipped\n"), f"`test` reports:\n{report}")
    table = run(command, "compare", sample, cwd=checkout.parent)
    expect("ion" in table and "default" in table, f"`compare` reports:\n{table}")


def follow_readme(embedder: Embedder, checkout: Path) -> None:
    embedder.add_lines()
    embedder.update()
    embedder.add_proof()
    output = run("cargo", "run", cwd=embedder.folder, env=quick_build(checkout))
    expect(output == EMBEDDER_OUTPUT, f"the embedder prints {output!r}")


def cargo_install(checkout: Path, *flags: str) -> None:
    root = Path(tempfile.mkdtemp(dir=checkout.parent))
    command = ["cargo", "install", "--git", checkout.as_uri(), "--root", str(root), *flags]
    run(*command, "tessera-cli", cwd=checkout.parent, env=quick_build(checkout))
    use_command(root / "bin/tessera", checkout)


def library_client(checkout: Path, name: str, package: str) -> Path:
    """A crate beside the checkout that takes tessera-regalloc from the folder `package` there."""
    client = checkout.parent / name
    shutil.copytree(checkout / "scripts/fixtures/library", client)
    replace((client / "manifest.toml").rename(client / "Cargo.toml"), "PACKAGE", package)
    return client


def resolve(checkout: Path) -> None:
    """Cargo gives Cranelift the facade, by path or git, with or without a lock file. No build."""
    for source, url in (("path", None), ("git", checkout.as_uri())):
        for state in ("new", "locked"):
            embedder = Embedder(checkout, f"resolve-{source}-{state}")
            if state == "locked":
                embedder.lock()
            expect(state == "new" or not embedder.is_patched(), "Cranelift is patched unasked")
            embedder.add_lines(url)
            embedder.update()
            expect(embedder.is_patched(), f"the patch has no effect ({source}, {state})")


def library(checkout: Path) -> None:
    """Another crate allocates with the packaged tessera-regalloc, with std and without."""
    env = quick_build(checkout)
    run("cargo", "package", "-p", "tessera-regalloc", "--no-verify", cwd=checkout, env=env)
    (package,) = Path(env["CARGO_TARGET_DIR"]).glob("package/tessera-regalloc-*.crate")
    shutil.unpack_archive(package, checkout.parent, "gztar")
    client = library_client(checkout, "library", package.stem)
    for program in ("with_std", "without_std"):
        run("cargo", "run", "--bin", program, cwd=client, env=env)


def bare_metal(checkout: Path) -> None:
    """With the default features that Cranelift turns on, the facade links no std on bare metal."""
    client = library_client(checkout, "bare-metal", checkout.name)
    facade = f'path = "../{checkout.name}/crates/facade"'
    replace(client / "Cargo.toml", 'version = "0.15", default-features = false', facade)
    command, env = ("cargo", "run", "--bin", "without_std"), quick_build(checkout)
    hosted = subprocess.run(
        command, cwd=client, env=os.environ | env, capture_output=True, text=True, check=False
    )
    expect("panic_impl" in hosted.stderr, f"on the host, the facade must link std: {hosted}")
    run(*command, cwd=client, env=env | {"RUSTFLAGS": AS_BARE_METAL})


def new_embedder(checkout: Path) -> None:
    """A Wasmtime embedder with no lock file follows the README."""
    follow_readme(Embedder(checkout, "new-embedder"), checkout)


def existing_embedder(checkout: Path) -> None:
    """A Wasmtime embedder with a lock file follows the README."""
    embedder = Embedder(checkout, "existing-embedder")
    embedder.lock()
    follow_readme(embedder, checkout)


def unpatched(checkout: Path) -> None:
    """An embedder that skips `cargo update` stays on Ion, and the proof says so."""
    embedder = Embedder(checkout, "unpatched")
    embedder.lock()
    embedder.add_lines()
    embedder.add_proof()
    expect(not embedder.is_patched(), "Cargo applied the patch despite the lock file")
    env = quick_build(checkout)
    run("cargo", "build", cwd=embedder.folder, env=env)
    program = Path(env["CARGO_TARGET_DIR"]) / "debug/embedder"
    result = subprocess.run(
        program, env=os.environ | env, capture_output=True, text=True, check=False
    )
    refused = result.returncode != 0 and "cargo update -p cranelift-codegen" in result.stderr
    expect(refused, f"Ion passed for Tessera: {result}")


def git_locked(checkout: Path) -> None:
    """cargo install --git --locked."""
    cargo_install(checkout, "--locked")


def git_unlocked(checkout: Path) -> None:
    """cargo install --git, with the newest dependencies."""
    cargo_install(checkout)


def archive(checkout: Path) -> None:
    """The release archive, built from the working tree, runs where it is unpacked."""
    folder = checkout.parent / "archive"
    path = run(sys.executable, ROOT / "scripts/release.py", "--output", folder).strip()
    shutil.unpack_archive(path, folder)
    use_command(Path(path.removesuffix(".tar.gz")) / "tessera", checkout)


CASES: dict[str, Callable[[Path], None]] = {
    case.__name__.replace("_", "-"): case
    for case in (
        resolve,
        library,
        bare_metal,
        new_embedder,
        existing_embedder,
        unpatched,
        git_locked,
        git_unlocked,
        archive,
    )
}


def main() -> None:
    parser = case_parser(__doc__, CASES, name_width=19)
    names = list(dict.fromkeys(chosen_cases(parser, parser.parse_args().cases, CASES)))
    failed = 0
    with tempfile.TemporaryDirectory(prefix="tessera-install-") as scratch:
        checkout = Path(scratch) / "tessera"
        run("git", "-c", "advice.detachedHead=false", "clone", "--quiet", ROOT, checkout)
        for name in names:
            try:
                CASES[name](checkout)
                print(f"{name}: ok", flush=True)
            except Failure as error:
                print(f"{name}: FAILED: {error}", flush=True)
                failed += 1
    print(f"{len(names) - failed} passed, {failed} failed")
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    run_main(main)
