"""What the scripts share: the project's folders, and failing with one clear line."""

import sys
from collections.abc import Callable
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
