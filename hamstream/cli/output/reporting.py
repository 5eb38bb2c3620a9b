"""The file behind `--report`."""

import errno
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hamstream.cli.exits import UsageError
from hamstream.files.disk.walk import SIDECAR_SUFFIX

WriteLine = Callable[[Mapping[str, Any]], None]


@contextmanager
def report_lines(path: str | None, data_paths: Iterable[str | None] = ()) -> Iterator[WriteLine]:
    """Give a function that writes one JSON line to `path`, which is none of `data_paths`."""
    if path is None:
        yield lambda line: None
        return
    if path != "-" and any(other and _same(path, other) for other in data_paths):
        raise UsageError(f"--report {path} would overwrite the data; name another file")
    if path != "-" and not _is_replaceable(path):
        raise OSError(errno.EEXIST, "is not an earlier report, so --report leaves it alone", path)
    with open(sys.stdout.fileno() if path == "-" else path, "w", closefd=path != "-") as file:
        yield lambda line: print(json.dumps(line), file=file, flush=True)


def _is_replaceable(path: str) -> bool:
    """`--report *.ham`, with the name left out, must not cost a file."""
    if not os.path.isfile(path) or path.startswith(("/dev/std", "/dev/fd/")):
        return True
    with open(path, "rb") as file:
        first = file.read(2)
    return not first or (first == b'{"' and not os.path.exists(path + SIDECAR_SUFFIX))


def _same(path: str, other: str) -> bool:
    if not os.path.exists(path):
        return os.path.realpath(path) == os.path.realpath(other)
    try:
        return os.path.isfile(path) and os.path.samefile(path, other)
    except OSError:
        return False
