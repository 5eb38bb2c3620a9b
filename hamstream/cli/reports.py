"""The file behind `--report`, which never replaces anything but an earlier report."""

import errno
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any

from hamstream.cli.errors import UsageError
from hamstream.disk.names import SIDECAR_SUFFIX, output_name
from hamstream.disk.walk import is_block_device
from hamstream.result import blamed_on
from hamstream.system.files import write_all

# Every line of a report has all the keys of one of these kinds, or else only a path and a status.
_KINDS = (
    {"status", "corrected_bits", "uncorrectable"},
    {"seed", "flipped_bits"},
    {"path", "status", "output", "bytes"},
)
_BARE = {"unprotected", "current", "undone", "unchanged", "corrected"}
_OPEN_ALREADY = ("/dev/std", "/dev/fd/", "/proc/self/fd/")  # such as a log that stdout adds to
_LINES_READ, _LONGEST_LINE = 1000, 64 << 20


WriteLine = Callable[[Mapping[str, Any]], None]


@contextmanager
def open_report(path: str, data_paths: Iterable[str | None]) -> Iterator[WriteLine]:
    """Give a function that writes one JSON line to `path`, which is none of `data_paths`."""
    if path != "-" and any(other and _same(path, other) for other in data_paths):
        raise UsageError(f"--report {path} would overwrite the data; name another file")
    if path != "-" and not _is_replaceable(path):
        raise OSError(errno.EEXIST, "is not an earlier report, so --report leaves it alone", path)
    mode = "ab" if path.startswith(_OPEN_ALREADY) else "wb"
    with open(1 if path == "-" else path, mode, 0, closefd=path != "-", opener=_appending) as file:

        def write_line(facts: Mapping[str, Any]) -> None:
            try:
                write_all(file.fileno(), memoryview(f"{json.dumps(facts)}\n".encode()))
            except OSError as error:
                raise blamed_on(output_name(path), error) from None

        yield write_line


def _appending(path: str, flags: int) -> int:
    """A server's report may be emptied under it, as logs are."""
    return os.open(path, flags | os.O_APPEND, 0o666)


def _is_replaceable(path: str) -> bool:
    """`--report *.json`, with the name left out, must not cost a file."""
    if path.startswith(_OPEN_ALREADY):
        return True
    if not os.path.isfile(path):
        return not is_block_device(path)
    with open(path, "rb") as file:
        if file.peek(2)[:2] not in (b"", b'{"'):
            return False
        lines = list(islice(iter(lambda: file.readline(_LONGEST_LINE), b""), _LINES_READ))
    if len(lines) > 1 and lines[-1].startswith(b'{"') and not lines[-1].endswith(b"\n"):
        lines.pop()  # a full disk has cut it short
    return all(map(_is_ours, lines)) and not os.path.exists(path + SIDECAR_SUFFIX)


def _is_ours(line: bytes) -> bool:
    try:
        facts = json.loads(line)
    except (ValueError, RecursionError):
        return False
    if not isinstance(facts, dict) or f"{json.dumps(facts)}\n".encode() != line:
        return False
    status = str(facts.get("status")) if next(iter(facts), None) == "path" else None
    return (
        status in _BARE
        or (status == "error" and "error" in facts)
        or any(kind <= facts.keys() for kind in _KINDS)
    )


def _same(path: str, other: str) -> bool:
    if not os.path.exists(path):
        return os.path.realpath(path) == os.path.realpath(other)
    try:
        return os.path.isfile(path) and os.path.samefile(path, other)
    except OSError:
        return False
