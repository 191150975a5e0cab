#!/usr/bin/env python3
"""Try each way of installing the last commit outside the checkout, and use the result."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from common import ROOT, Failure, build_command, case_parser, chosen_cases, run, run_main
from drop_in import Embedder, replace

# What the Wasmtime embedder prints.
EMBEDDER_OUTPUT = "gcd(1071, 462) = 21\n"
# Lets the host pass for bare metal, so that the program runs and no other target need be installed.
AS_BARE_METAL = '--cfg target_os="none" --allow explicit_builtin_cfgs_in_flags'

# What a program logs at its first allocation.
ANNOUNCEMENT = "Tessera selects `default`"
# The command's other features take many minutes to build, and have no part in compiling.
FEW_FEATURES = "--no-default-features --features cache,compile,logging,run,wat"


def expect(condition: bool, complaint: object) -> None:
    if not condition:
        raise Failure(str(complaint))


def quick_build(checkout: Path) -> dict[str, str]:
    """Cargo's settings for the cases: one target folder, and no time spent on optimising."""
    return {
        "CARGO_TARGET_DIR": str(checkout.parent / "target"),
        "CARGO_INCREMENTAL": "0",
        "CARGO_PROFILE_DEV_DEBUG": "false",
        "CARGO_PROFILE_RELEASE_OPT_LEVEL": "0",
        "TESSERA_ALLOCATOR": "",
    }


def attempt(
    *command: str | Path, cwd: Path, env: dict[str, str]
) -> "subprocess.CompletedProcess[str]":
    """Run a command that may fail, and keep both of its outputs."""
    return subprocess.run(
        command, cwd=cwd, env=os.environ | env, capture_output=True, text=True, check=False
    )


def use_command(command: Path, checkout: Path) -> None:
    sample = checkout / "scripts/fixtures/gcd.clif"
    report = run(command, "test", sample, cwd=checkout.parent)
    expect(report.endswith("1 passed, 0 failed, 0 skipped\n"), f"`test` reports:\n{report}")
    table = run(command, "compare", sample, cwd=checkout.parent)
    expect("ion" in table and "default" in table, f"`compare` reports:\n{table}")


def follow_readme(embedder: Embedder, checkout: Path) -> None:
    embedder.add_lines()
    embedder.update()
    embedder.add_start_up()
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


def follow_recipe(checkout: Path, word: str, build_flags: str = "") -> None:
    """Run the block of commands in docs/operating.md that has `word`. It must compute a gcd."""
    page = (checkout / "docs/operating.md").read_text()
    blocks: list[str] = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    recipe = next((block for block in blocks if word in block), None)
    if recipe is None:
        raise Failure(f"docs/operating.md has no recipe with `{word}`")
    recipe = recipe.replace("cargo build --release", f"cargo build --release {build_flags}")
    env = quick_build(checkout)
    # The recipe looks for its results in its own `target`.
    env["CARGO_BUILD_BUILD_DIR"] = env.pop("CARGO_TARGET_DIR")
    given = checkout.parent / "bin/tessera"
    command = given if given.exists() else build_command()
    env["PATH"] = f"{command.parent}{os.pathsep}{os.environ['PATH']}"
    result = attempt("bash", "-e", "-c", recipe, cwd=checkout.parent, env=env)
    is_right = result.returncode == 0 and result.stdout.endswith("\n21\n")
    expect(is_right and ANNOUNCEMENT in result.stderr, f"{result.stdout}\n{result.stderr}")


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


def vendor(checkout: Path) -> None:
    """cargo vendor gives each package of Tessera its licence. No build."""
    client = library_client(checkout, "vendoring", checkout.name)
    source = f'git = "{checkout.as_uri()}"'
    replace(client / "Cargo.toml", f'path = "../{checkout.name}"', source)
    replace(client / "Cargo.toml", 'version = "0.15"', f'{source}, features = ["tessera"]')
    run("cargo", "vendor", "--quiet", "--versioned-dirs", cwd=client)
    licence = (checkout / "LICENSE").read_text()
    for package in ("regalloc2-0.15.99", "tessera-regalloc-*"):
        found = [path.read_text() for path in client.glob(f"vendor/{package}/LICENSE")]
        expect(found == [licence], f"{package} lacks the licence")
    expect((checkout / "crates/bytes/LICENSE").read_text() == licence, "tessera-bytes has another")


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
    """On bare metal the drop-in runs `fast` and links no std, with the features of Cranelift."""
    client = library_client(checkout, "bare-metal", checkout.name)
    facade = f'path = "../{checkout.name}/crates/facade", features = ["tessera"]'
    replace(client / "Cargo.toml", 'version = "0.15", default-features = false', facade)
    command = ("cargo", "run", "--features=drop-in", "--bin=without_std")
    env = quick_build(checkout)
    hosted = attempt(*command, cwd=client, env=env)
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
    """An embedder that skips `cargo update` stays on Ion, and the start-up check says so."""
    embedder = Embedder(checkout, "unpatched")
    embedder.lock()
    embedder.add_lines()
    embedder.add_start_up()
    expect(not embedder.is_patched(), "Cargo applied the patch despite the lock file")
    env = quick_build(checkout)
    run("cargo", "build", cwd=embedder.folder, env=env)
    program = Path(env["CARGO_TARGET_DIR"]) / "debug/embedder"
    result = attempt(program, cwd=embedder.folder, env=env)
    refused = result.returncode != 0 and "cargo update -p cranelift-codegen" in result.stderr
    expect(refused, f"Ion passed for Tessera: {result}")


def limits(checkout: Path) -> None:
    """Too large a frame is Cranelift's own error on 0.135.11, and a clear panic on 0.130."""
    env = quick_build(checkout)
    program = Path(env["CARGO_TARGET_DIR"]) / "release/limits"
    for version, status, words in (
        ("0.130.2", 101, "past Tessera's limits: the function needs"),
        ("0.135.11", 0, "refused: Implementation limit exceeded"),
    ):
        embedder = Embedder(checkout, f"limits-{version}", "limits")
        replace(embedder.folder / "Cargo.toml", "VERSION", version)
        embedder.add_lines()
        run("cargo", "build", "--release", cwd=embedder.folder, env=env)
        expect(run(program, "100", env=env) == "compiled\n", "a small frame is refused")
        for choice, *settings in (["default"], ["fast"], ["default", "regalloc_checker"]):
            chosen = {"TESSERA_ALLOCATOR": choice}
            result = attempt(program, "131200", *settings, cwd=checkout, env=chosen)
            expect(result.returncode == status and words in result.stdout + result.stderr, result)
        print(f"  {version}: {(result.stdout + result.stderr).strip()}", flush=True)


def wasmtime_command(checkout: Path) -> None:
    """The recipe for a `wasmtime` command with Tessera inside, with few features."""
    follow_recipe(checkout, "wasmtime-cli", FEW_FEATURES)


def libwasmtime(checkout: Path) -> None:
    """The recipe for Wasmtime's C library, used from Python. Needs CMake."""
    follow_recipe(checkout, "libwasmtime")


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
        vendor,
        library,
        bare_metal,
        new_embedder,
        existing_embedder,
        unpatched,
        limits,
        wasmtime_command,
        libwasmtime,
        git_locked,
        git_unlocked,
        archive,
    )
}


def prepare(scratch: Path, command: Path | None) -> Path:
    """Check the last commit out in `scratch`. Of an earlier run there, only the builds stay."""
    checkout = scratch / "tessera"
    checkout.mkdir(parents=True, exist_ok=True)
    for folder in scratch.iterdir():
        if folder.is_dir() and folder.name not in ("tessera", "target"):
            shutil.rmtree(folder)
    # Files that are the same keep their times, so Cargo rebuilds only what has changed.
    run("git", "init", "--quiet", cwd=checkout)
    run("git", "fetch", "--quiet", ROOT, "HEAD", cwd=checkout)
    run("git", "reset", "--quiet", "--hard", "FETCH_HEAD", cwd=checkout)
    if command:
        (scratch / "bin").mkdir()
        (scratch / "bin/tessera").symlink_to(command.resolve(strict=True))
    return checkout


def main() -> None:
    parser = case_parser(__doc__, CASES, name_width=19)
    add = parser.add_argument
    add("--keep", type=Path, metavar="DIR", help="keep the builds in tessera-install, below this")
    add("--tessera", type=Path, metavar="FILE", help="the recipes' command (this checkout's)")
    arguments = parser.parse_args()
    names = list(dict.fromkeys(chosen_cases(parser, arguments.cases, CASES)))
    failed = 0
    with tempfile.TemporaryDirectory() as temporary:
        scratch = (arguments.keep or Path(temporary)).resolve() / "tessera-install"
        checkout = prepare(scratch, arguments.tessera)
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
