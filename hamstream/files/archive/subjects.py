"""What `verify` and `repair` take a path to mean: a file and its sidecar, or a stream."""

import errno
import os
from collections.abc import Container
from typing import NamedTuple

from hamstream.files.archive.inputs import Input
from hamstream.files.disk.names import PROTECTED_SUFFIX, SIDECAR_SUFFIX
from hamstream.files.disk.walk import is_plain_file


class Subject(NamedTuple):
    parity: str
    """A sidecar, or a protected stream."""
    file: str | None = None
    """The file that a sidecar is for."""


def subject_of(item: Input) -> Subject | None:
    """None for a file that a walk has met with no parity."""
    path = item.path
    if path == "-":
        return Subject(path)
    if _has_sidecar(item):
        return Subject(path + SIDECAR_SUFFIX, path)
    if path.endswith(SIDECAR_SUFFIX) and os.path.exists(path):
        exists = os.path.isfile if item.walked else os.path.exists
        if not exists(file := path.removesuffix(SIDECAR_SUFFIX)):
            cause = "a sidecar with no file; after a rename, run protect -r"
            raise OSError(errno.ENOENT, cause, path)
        return Subject(path, file)
    if os.path.islink(path) and os.path.isfile((real := os.path.realpath(path)) + SIDECAR_SUFFIX):
        return Subject(real + SIDECAR_SUFFIX, real)
    return Subject(path) if item.root is None or path.endswith(PROTECTED_SUFFIX) else None


def is_checked_with_another(item: Input, named: Container[str]) -> bool:
    """A walk checks a sidecar with its file, and a file that has a `.ham` with that."""

    def is_met(path: str) -> bool:
        return is_plain_file(path) if item.root is not None else path in named

    if item.path.endswith(SIDECAR_SUFFIX):
        return is_met(item.path.removesuffix(SIDECAR_SUFFIX))
    return not _has_sidecar(item) and is_met(item.path + PROTECTED_SUFFIX)


def original_beside(item: Input) -> str | None:
    """The file that a walk compares with this `.ham`."""
    file = item.path.removesuffix(PROTECTED_SUFFIX)
    return file if item.walked and file != item.path and is_plain_file(file) else None


def _has_sidecar(item: Input) -> bool:
    return (os.path.exists if item.root is None else is_plain_file)(item.path + SIDECAR_SUFFIX)
