"""What the scripts share: folders, running commands, tables, and failing with a clear message."""

import argparse
import json
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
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


def case_parser(
    description: str | None, cases: Mapping[str, object], name_width: int
) -> argparse.ArgumentParser:
    """A parser for the names of the cases to try. Its help lists each with its docstring."""
    listing = "\n".join(f"  {name:{name_width}}{case.__doc__}" for name, case in cases.items())
    parser = argparse.ArgumentParser(
        description=description,
        epilog=f"cases:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help="the cases to try (all)")
    return parser


def chosen_cases(
    parser: argparse.ArgumentParser, names: Sequence[str], cases: Mapping[str, object]
) -> list[str]:
    """The names given, or else all. An unknown one is a usage error."""
    for name in names:
        if name not in cases:
            parser.error(f"unknown case `{name}`; the valid ones are {', '.join(cases)}")
    return list(names or cases)


def run(*command: str | Path, cwd: Path = ROOT, env: Mapping[str, str] | None = None) -> str:
    """Run a command with `env` added to the environment, and return its standard output."""
    try:
        result = subprocess.run(
            command,
            cwd=cwd,
            env={**os.environ, **(env or {})},
            stdout=subprocess.PIPE,
            text=True,
            check=False,
        )
    except FileNotFoundError:
        raise Failure(f"{command[0]} is not installed") from None
    if result.returncode != 0:
        words = shlex.join(map(str, command))
        raise Failure(f"`{words}` failed\n{result.stdout}".strip())
    return result.stdout


def build_command() -> Path:
    """Bring the `tessera` command up to date, and return its path."""
    log = run("cargo", "build", "--release", "--locked", "--message-format=json-render-diagnostics")
    executables = (json.loads(line).get("executable") for line in log.splitlines())
    return next(Path(path) for path in executables if path and Path(path).stem == "tessera")


def find_command(given: Path | None) -> Path:
    """The command that `--tessera` names, or else this checkout's."""
    return given.resolve() if given else build_command()


def markdown_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table whose first column is flush left, and the others flush right."""
    lines = [headings, ["---", *["---:"] * (len(headings) - 1)], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
