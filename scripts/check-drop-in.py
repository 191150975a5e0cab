#!/usr/bin/env python3
"""Build a Wasmtime embedder on the drop-in, and see the verifier at work in it.

It runs real programs beside Ion, and recovers from a planted bug.
The embedder is built from a copy of the working tree, by the README's steps.
"""

import os
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

from common import CORPUS, ROOT, Failure, case_parser, chosen_cases, run, run_main
from drop_in import Embedder
from recipes import SOURCES

# The arguments of each run of each module.
PROGRAMS = {
    "flite": ["-voice slt -f /in/speech.txt -o /out/speech.wav"],
    "resvg": ["/in/drawing.svg /out/drawing.png"],
    "cpython": [f"/in/python/{script.name}" for script in sorted(SOURCES.glob("python/*.py"))],
}
# What the module with the planted bug should print.
RIGHT = "outer(5, 3) = 26\n"


class Runner:
    """The embedder in scripts/fixtures/runner, built in a folder that later runs reuse."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        checkout = folder / "tessera"
        for stale in (checkout, folder / "runner"):
            shutil.rmtree(stale, ignore_errors=True)
        # The files keep their times, so Cargo rebuilds only what has changed.
        for name in run("git", "ls-files").splitlines():
            (checkout / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(ROOT / name, checkout / name)
        embedder = Embedder(checkout, "runner", "runner")
        shutil.copy2(checkout / "crates/testkit/src/forgetful.rs", embedder.folder / "src")
        # The workspace's lock file keeps the versions from one run to the next.
        shutil.copy(checkout / "Cargo.lock", embedder.folder)
        embedder.add_lines()
        if not embedder.is_patched():
            raise Failure("Cargo does not give Cranelift the facade")
        target = {"CARGO_TARGET_DIR": str(folder / "target")}
        run("cargo", "build", "--release", cwd=embedder.folder, env=target)

    def scratch(self, name: str) -> Path:
        """An empty folder."""
        folder = self.folder / "scratch" / name
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        return folder

    def run(self, *words: str | Path, **env: str) -> "subprocess.CompletedProcess[str]":
        inherited = {key: value for key, value in os.environ.items() if "TESSERA" not in key}
        command = (self.folder / "target/release/runner", *words)
        return subprocess.run(
            command, env=inherited | env, capture_output=True, text=True, check=False
        )


def expect(condition: bool, complaint: object) -> None:
    if not condition:
        raise Failure(str(complaint))


def programs(runner: Runner) -> None:
    """CPython, resvg and flite print and write the same under Tessera and Ion, with no fault."""
    for name, lines in PROGRAMS.items():
        module = CORPUS / f"{name}.wasm"
        expect(module.is_file(), f"{module} is missing: run scripts/fetch-corpus.py")
        results = []
        for allocator in ("default", "ion"):
            out = runner.scratch(f"{name}-{allocator}")
            result = runner.run("run", module, SOURCES, out, *lines, TESSERA_ALLOCATOR=allocator)
            expect(result.returncode == 0 and result.stdout.endswith("faults: 0\n"), result)
            results.append((result.stdout, {f.name: f.read_bytes() for f in out.iterdir()}))
        printed, files = results[0]
        size = len(printed) - len("faults: 0\n") + sum(map(len, files.values()))
        expect(size > 0, f"{name} has no output")
        expect(results[0] == results[1], f"{name} differs between Tessera and Ion")
        print(f"  {name}: the same {size} bytes", flush=True)


def retry(runner: Runner) -> None:
    """A planted bug miscompiles with verify=off. By default it is caught, recorded and mended."""
    result = runner.run("plant", "0")
    expect(result.stdout == RIGHT + "faults: 0\n", f"without a bug: {result}")
    result = runner.run("plant", "1", TESSERA_ALLOCATOR="verify=off")
    expect(RIGHT not in result.stdout, "the planted bug does no harm")
    print(f"  verify=off: {result.stdout.partition(chr(10))[0] or f'status {result.returncode}'}")

    folder = runner.scratch("faults")
    result = runner.run("plant", "1", TESSERA_FAULTS=str(folder))
    logged = result.stderr.count("made a wrong allocation")
    expect(logged > 0 and result.stdout == f"{RIGHT}faults: {logged}\n", result)
    kept = len(list(folder.glob("fault-*.problems")))
    expect(0 < kept <= logged, f"{kept} recordings of {logged} faults")
    print(f"  default: {RIGHT.strip()}, after {logged} faults, with {kept} recordings")

    for times, allocator in (("1", "verify=strict"), ("2", "default")):
        result = runner.run("plant", times, TESSERA_ALLOCATOR=allocator)
        is_refused = "Tessera has no proved allocation" in result.stderr and not result.stdout
        expect(is_refused and "clobbers it" in result.stderr, result)


CASES: dict[str, Callable[[Runner], None]] = {case.__name__: case for case in (retry, programs)}


def main() -> None:
    parser = case_parser(__doc__, CASES, name_width=10)
    parser.add_argument(
        "--target", type=Path, default=ROOT / "target", help="it builds in drop-in, below this"
    )
    arguments = parser.parse_args()
    names = chosen_cases(parser, arguments.cases, CASES)
    runner = Runner(arguments.target.resolve() / "drop-in")
    for name in names:
        CASES[name](runner)
        print(f"{name}: ok", flush=True)


if __name__ == "__main__":
    run_main(main)
