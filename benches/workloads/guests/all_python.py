"""Run every script of python/ in one process, so that CPython is compiled once for them all."""

import runpy

for name in ("integers", "objects", "search", "text"):
    runpy.run_path(f"/in/python/{name}.py", run_name="__main__")
