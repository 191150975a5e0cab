"""The workloads of the run-time suite: each is a WASI command with its arguments."""

import os
from dataclasses import dataclass
from pathlib import Path

from common import ROOT, Failure, run

SOURCES = ROOT / "benches/workloads"

# The kernels use no C library, so a stock clang and lld are all that they need.
KERNEL_FLAGS = (
    *("--target=wasm32", "-O2", "-Wall", "-Wextra", "-ffreestanding", "-nostdlib"),
    *("-mbulk-memory", "-mnontrapping-fptoint", "-msign-ext", "-msimd128", "-Wl,--stack-first"),
)


@dataclass(frozen=True)
class Workload:
    """It reads its files from /in, which is `SOURCES`, and writes its own to /out."""

    name: str
    # A module of the corpus, or a kernel's C source.
    program: Path
    arguments: tuple[str, ...] = ()

    def module(self, scratch: Path) -> Path:
        """The module to run. A kernel is compiled into `scratch`."""
        if self.program.suffix == ".c":
            module = scratch / f"{self.name}.wasm"
            try:
                run(os.environ.get("CLANG", "clang"), *KERNEL_FLAGS, "-o", module, self.program)
            except Failure as error:
                raise Failure(f"{error}; the kernels need clang and lld") from None
            return module
        if not self.program.is_file():
            raise Failure(f"{self.program} is missing: run scripts/fetch-corpus.py")
        return self.program


def workloads(corpus: Path) -> list[Workload]:
    """The whole suite. A new script or kernel in `SOURCES` joins it by itself."""
    suite = [
        Workload(f"cpython-{script.stem}", corpus / "cpython.wasm", (f"/in/python/{script.name}",))
        for script in sorted(SOURCES.glob("python/*.py"))
    ]
    speech = ("-voice", "slt", "-f", "/in/speech.txt", "-o", "/out/speech.wav")
    suite.append(Workload("resvg", corpus / "resvg.wasm", ("/in/drawing.svg", "/out/drawing.png")))
    suite.append(Workload("flite", corpus / "flite.wasm", speech))
    return suite + [Workload(source.stem, source) for source in sorted(SOURCES.glob("kernels/*.c"))]
