"""Downloads packages by name with their registries' own clients, running none of their code."""

import hashlib
import os
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from common import Failure

Registry = Literal["crates.io", "npm", "PyPI"]


def download(registry: Registry, package: str, folder: Path) -> Path:
    """The archive of `package`, which names a version. `folder` is empty, and may get it."""
    if registry == "crates.io":
        command = ["cargo", "info", "--quiet", package]
    elif registry == "npm":
        command = ["npm", "pack", "--ignore-scripts", "--loglevel=error", package]
    else:
        command = [sys.executable, "-m", "pip", "download", "--no-deps", "--only-binary=:all:"]
        command += ["--disable-pip-version-check", "--ignore-requires-python", package]
    try:
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    except FileNotFoundError:
        raise Failure(f"{command[0]} is not installed") from None
    if registry == "crates.io":
        home = Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo"))
        archives = sorted(home.glob(f"registry/cache/*/{package.replace('@', '-')}.crate"))
    else:
        archives = list(folder.iterdir())
    if result.returncode != 0 or not archives:
        raise Failure(f"the download failed: {' '.join(result.stderr.split())[:300]}")
    return archives[0]


def verify(name: str, content: bytes, sha256: str) -> None:
    digest = hashlib.sha256(content).hexdigest()
    if digest != sha256:
        raise Failure(f"{name} has SHA-256 {digest}, not {sha256}")


@dataclass(frozen=True)
class Package:
    """One version of a published package."""

    registry: Registry
    name: str
    # The archive's checksum. `None` is for a tool whose archive differs between platforms.
    sha256: str | None

    def unpack(self, packages: Path) -> Path:
        """The folder in `packages` with this package's files, which are fetched if need be."""
        folder = packages / self.name.replace("==", "@")
        if folder.is_dir():
            return folder
        packages.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=packages) as scratch:
            try:
                archive = download(self.registry, self.name, Path(scratch))
                if self.sha256:
                    verify(archive.name, archive.read_bytes(), self.sha256)
            except Failure as error:
                raise Failure(f"{self.registry} {self.name}: {error}") from None
            extract(archive, Path(scratch, "files")).rename(folder)
        return folder


def extract(archive: Path, folder: Path) -> Path:
    """Extract into `folder`, and return the top of the package there."""
    if archive.suffix == ".whl":
        with zipfile.ZipFile(archive) as wheel:
            wheel.extractall(folder)
        return folder
    with tarfile.open(archive) as tarball:
        tarball.extractall(folder, [member for member in tarball if member.isfile()])
    (top,) = folder.iterdir()
    return top
