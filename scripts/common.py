"""What the scripts share: folders, running commands, and failing with a clear message."""

import json
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CORPUS = ROOT / "corpus"


class Failure(Exception):
    """A fault that the user can act on. Its text names the cause."""


def run_main(main: Callable[[], None]) -> None:
    """Run a script, turning a failure into a message and a non-zero exit status."""
    try:
        main()
    except (Failure, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


def run(
    *command: str | Path,
    cwd: Path = ROOT,
    env: Mapping[str, str] | None = None,
    no_warnings: bool = False,
) -> str:
    """Run a command with `env` added to the environment, and return its standard output.

    With `no_warnings`, anything that it writes to standard error is a failure too.
    """
    try:
        result = subprocess.run(
            command,
            cwd=cwd,
            env={**os.environ, **(env or {})},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE if no_warnings else None,
            text=True,
            check=False,
        )
    except FileNotFoundError:
        raise Failure(f"{command[0]} is not installed") from None
    if result.returncode != 0 or result.stderr:
        words = shlex.join(map(str, command))
        raise Failure(f"`{words}` failed\n{result.stderr or result.stdout}".strip())
    return result.stdout


def build_command() -> Path:
    """Bring the `tessera` command up to date, and return its path."""
    log = run("cargo", "build", "--release", "--locked", "--message-format=json-render-diagnostics")
    executables = (json.loads(line).get("executable") for line in log.splitlines())
    return next(Path(path) for path in executables if path and Path(path).stem == "tessera")
