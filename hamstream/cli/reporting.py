"""The file behind `--report`."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hamstream.cli.exits import UsageError

WriteLine = Callable[[Mapping[str, Any]], None]


@contextmanager
def report_lines(path: str | None, data_paths: Iterable[str | None] = ()) -> Iterator[WriteLine]:
    """Give a function that writes one JSON line to `path`, which is none of `data_paths`."""
    if path is None:
        yield lambda line: None
        return
    if path != "-" and any(other and _same(path, other) for other in data_paths):
        raise UsageError(f"--report {path} would overwrite the data; name another file")
    with open(sys.stdout.fileno() if path == "-" else path, "w", closefd=path != "-") as file:
        yield lambda line: print(json.dumps(line), file=file, flush=True)


def _same(path: str, other: str) -> bool:
    if not os.path.exists(path):
        return os.path.realpath(path) == os.path.realpath(other)
    try:
        return os.path.isfile(path) and os.path.samefile(path, other)
    except OSError:
        return False
