"""The README's drop-in steps, applied word for word to a Wasmtime embedder."""

import re
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

from common import Failure, run

# The line of the embedder that the README's start-up code takes the place of.
PLAIN_ENGINE = "let engine = wasmtime::Engine::default();"


@dataclass(frozen=True)
class Steps:
    """The code blocks of the README's section on the drop-in."""

    manifest: str
    update: str
    start_up: str

    @classmethod
    def read(cls, readme: Path) -> "Steps":
        sections = re.split(r"^## ", readme.read_text(), flags=re.MULTILINE)
        section = next((text for text in sections if "[patch.crates-io]" in text), "")

        def block(language: str, word: str) -> str:
            blocks: list[str] = re.findall(rf"```{language}\n(.*?)```", section, re.DOTALL)
            for text in blocks:
                if word in text:
                    return text
            raise Failure(f"{readme}: the drop-in section has no {language} block with `{word}`")

        return cls(block("toml", "[patch"), block("sh", "cargo update"), block("rust", "tessera"))


class Embedder:
    """A Wasmtime program that has not heard of Tessera, in a folder beside the checkout."""

    def __init__(self, checkout: Path, name: str, fixture: str = "wasmtime") -> None:
        self.steps = Steps.read(checkout / "README.md")
        self.folder = checkout.parent / name
        shutil.copytree(checkout / "scripts/fixtures" / fixture, self.folder)
        (self.folder / "manifest.toml").rename(self.folder / "Cargo.toml")

    def lock(self) -> None:
        run("cargo", "generate-lockfile", "--quiet", cwd=self.folder)

    def add_lines(self, git_url: str | None = None) -> None:
        """The first step, or its variant with `git = …` in place of `path = …`."""
        lines = self.steps.manifest
        if git_url:
            lines = re.sub(r'path = "[^"]*"', f'git = "{git_url}"', lines)
        replace(
            self.folder / "Cargo.toml",
            "# More dependencies go here.\n",
            lines.removeprefix("[dependencies]\n"),
        )

    def update(self) -> None:
        for line in self.steps.update.splitlines():
            run(*shlex.split(line, comments=True), cwd=self.folder)

    def add_start_up(self) -> None:
        replace(self.folder / "src/main.rs", PLAIN_ENGINE, self.steps.start_up)

    def is_patched(self) -> bool:
        """Whether Cargo gives Cranelift the facade."""
        tree = run(
            "cargo", "tree", "--quiet", "-p", "cranelift-codegen", "--depth=1", cwd=self.folder
        )
        return "regalloc2 v0.15.99" in tree


def replace(path: Path, old: str, new: str) -> None:
    text = path.read_text()
    if old not in text:
        raise Failure(f"{path} lacks `{old.strip()}`")
    path.write_text(text.replace(old, new))
