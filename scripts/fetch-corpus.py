#!/usr/bin/env python3
"""Fetch the corpus, nine real WebAssembly programs, into corpus/NAME.wasm. Needs npm and pip."""

import argparse
from pathlib import Path

from common import CORPUS, Failure, run_main
from corpus import MODULES, fetch


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, default=CORPUS, help="folder to fill (corpus/)")
    folder = parser.parse_args().corpus
    folder.mkdir(parents=True, exist_ok=True)
    missing = []
    for module in MODULES:
        try:
            print(f"{module.name:8} {fetch(module, module.path(folder))}, verified", flush=True)
        except Failure as error:
            print(f"{module.name:8} missing: {module.registry} {module.package}: {error}")
            missing.append(module.name)
    if missing:
        raise Failure(f"{folder} lacks {', '.join(missing)}")


if __name__ == "__main__":
    run_main(main)
