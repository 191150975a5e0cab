#!/usr/bin/env python3
"""Build the command and pack it, with its manual, as tessera-VERSION-HOST.tar.gz."""

import argparse
import tarfile
import tomllib
from pathlib import Path

from common import ROOT, build_command, run, run_main


def anonymous(member: tarfile.TarInfo) -> tarfile.TarInfo:
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return member


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "target", help="folder (target/)")
    folder = parser.parse_args().output
    folder.mkdir(parents=True, exist_ok=True)

    version = tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["package"]["version"]
    name = f"tessera-{version}-{run('rustc', '--print', 'host-tuple').strip()}"
    contents = [build_command(), ROOT / "README.md", ROOT / "LICENSE", ROOT / "docs"]
    partial = folder / f"{name}.partial"
    with tarfile.open(partial, "w:gz", compresslevel=6) as archive:
        for path in contents:
            archive.add(path, f"{name}/{path.name}", filter=anonymous)
    print(partial.replace(folder / f"{name}.tar.gz"))


if __name__ == "__main__":
    run_main(main)
