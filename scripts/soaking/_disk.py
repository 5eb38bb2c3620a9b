"""Real files, and the real command run on them in this process."""

import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stderr
from functools import cache
from pathlib import Path

import typer

from hamstream.cli.app import build

_MEMORY = "/dev/shm"  # where a sync costs nothing


@contextmanager
def empty_folder() -> Iterator[None]:
    parent = _MEMORY if os.access(_MEMORY, os.W_OK) else None
    with tempfile.TemporaryDirectory(prefix="hamstream-soak-", dir=parent) as folder, chdir(folder):
        yield


def command(*arguments: str) -> int:
    return run(*arguments)[0]


def run(*arguments: str) -> tuple[int, str]:
    """The exit code, and all that was said."""
    with redirect_stderr(io.StringIO()) as said:
        code = _built(arguments[0])([*arguments, "--jobs=1"], standalone_mode=False).execute()
    return code, said.getvalue()


def is_undone(name: str, before: dict[str, bytes | bytearray]) -> bool:
    """Whether `repair --undo` gives these files the bytes that they had before the repair."""

    def is_as_before() -> bool:
        return all(Path(path).read_bytes() == data for path, data in before.items())

    return is_as_before() or (command("repair", "--undo", name) == 0 and is_as_before())


@cache
def _built(name: str) -> typer.core.TyperCommand:
    return typer.main.get_command(build([name]))
