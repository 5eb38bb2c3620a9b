"""The bytes of an undo record, as docs/format-undo.md specifies them. No I/O is done here."""

import struct
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import NamedTuple

from xxhash import xxh3_64_digest

from hamstream.container.options import SECTOR
from hamstream.disk.delta import CHECK_SIZE, Delta
from hamstream.report import FormatError, NewerFormatError

MAGIC = b"hamstream undo "
OPENING, OPENING_WITH_ROOTS = MAGIC + b"1\n", MAGIC + b"2\n"
LONGEST_STRETCH = 1 << 20

_HEAD = struct.Struct(">cI")
_STRETCH = struct.Struct(">QII16s")
_STEP = struct.Struct(">BQQqIH16s")
_ROOT = struct.Struct(">QQ")
_LONGEST_BLOCK = 2 * LONGEST_STRETCH
_LARGEST_FILE = 1 << 60
_SAME_MODE = 0xFFFF
_DAMAGED = "its undo record is damaged"


class Action(IntEnum):
    PATCHED = 1
    REPLACED = 2
    CREATED = 3
    MADE_FOLDER = 4
    MADE_LINK = 5
    REMOVED_LINK = 6


class Reverse(NamedTuple):
    """What puts one stretch of a file back."""

    offset: int
    length: int
    delta: Delta

    def __bytes__(self) -> bytes:
        fields = _STRETCH.pack(self.offset, self.length, self.delta.length, self.delta.digest)
        return _block(b"R", fields + self.delta.checks + self.delta.packed)


class Step(NamedTuple):
    """What was done to one file. The reverses that belong to it come just before it."""

    action: Action
    name: bytes
    digest: bytes = bytes(16)
    """Of what a patch left alone, of a whole new file, or of where a link leads."""
    size: int = 0
    old_size: int = 0
    old_mtime: int = 0
    old_mode: int | None = None
    """None unless the repair changed it."""

    def __bytes__(self) -> bytes:
        mode = _SAME_MODE if self.old_mode is None else self.old_mode
        sizes, time = (self.size, self.old_size), divmod(self.old_mtime, 10**9)
        return _block(b"S", _STEP.pack(self.action, *sizes, *time, mode, self.digest) + self.name)


class Root(NamedTuple):
    """The folder or file that a set's repair has worked on."""

    device: int
    inode: int
    path: bytes
    """From the folder that the set lies in."""

    def __bytes__(self) -> bytes:
        return _block(b"P", _ROOT.pack(self.device, self.inode) + self.path)


def _block(kind: bytes, body: bytes) -> bytes:
    checked = _HEAD.pack(kind, len(body)) + body
    return checked + xxh3_64_digest(checked)


ENDING = _block(b"E", b"")
"""Follows the last step."""
DONE = _block(b"D", b"")
"""Follows the ending, once the repair has run to its end."""

Read = Callable[[int, int], bytes]
"""So many bytes of the record from an offset, and fewer only at its end."""


class Repair(NamedTuple):
    """One repair in a record."""

    root: Root | None
    steps: list[tuple[Step, range]]
    """In the order in which they were taken, each with the span that holds its reverses."""
    is_done: bool

    @property
    def size(self) -> int:
        return sum(len(span) + _STEP.size + len(step.name) for step, span in self.steps)

    def is_of(self, root: Root | None) -> bool:
        """A root may have been renamed since, or mounted afresh. Version 1 does not say."""
        return not (root and self.root) or root.path == self.root.path or root[:2] == self.root[:2]

    def blocks(self, read: Read) -> Iterator[bytes]:
        """The repair without its ending, for a new record."""
        yield bytes(self.root) if self.root else b""
        for step, span in self.steps:
            yield from map(bytes, read_reverses(read, span))
            yield bytes(step)


def read_repairs(read: Read) -> list[Repair]:
    """Check a whole record, and give its repairs with the latest last. Raises FormatError."""
    opening = read(0, len(OPENING))
    if opening not in (OPENING, OPENING_WITH_ROOTS):
        if opening.startswith(MAGIC):
            raise NewerFormatError("its undo record was written by a newer hamstream")
        raise FormatError(_DAMAGED)
    repairs, at = list[Repair](), len(OPENING)
    while not repairs or (repairs[-1].is_done and read(at, 1)):
        repair, at = _read_repair(read, at)
        repairs.append(repair)
    return repairs


def _read_repair(read: Read, start: int) -> tuple[Repair, int]:
    """Also returns where the next one would start."""
    root, steps, first, at, reach = None, list[tuple[Step, range]](), start, start, 0
    while True:
        kind, body, following = _read_block(read, at)
        if kind == b"P" and at == start and len(body) > _ROOT.size:
            root, first = Root._make([*_ROOT.unpack_from(body), body[_ROOT.size :]]), following
        elif kind == b"R" and (reverse := _reverse(body)).offset >= reach:
            reach = reverse.offset + reverse.length
        elif kind == b"S" and reach <= max((step := _step(body)).size, step.old_size):
            steps.append((step, range(first, at)))
            first, reach = following, 0
        elif kind == b"E" and at == first:
            return Repair(root, steps, read(following, len(DONE)) == DONE), following + len(DONE)
        else:
            raise FormatError(_DAMAGED)
        at = following


def read_reverses(read: Read, span: range) -> Iterator[Reverse]:
    at = span.start
    while at < span.stop:
        _, body, at = _read_block(read, at)
        yield _reverse(body)


def _read_block(read: Read, at: int) -> tuple[bytes, bytes, int]:
    head = read(at, _HEAD.size)
    if len(head) == _HEAD.size:
        kind, length = _HEAD.unpack(head)
        rest = read(at + _HEAD.size, min(length, _LONGEST_BLOCK) + CHECK_SIZE)
        if rest[length:] == xxh3_64_digest(head + rest[:length]):
            return kind, rest[:length], at + len(head) + len(rest)
    raise FormatError(_DAMAGED)


def _reverse(body: bytes) -> Reverse:
    if len(body) >= _STRETCH.size:
        offset, length, old_length, digest = _STRETCH.unpack_from(body)
        packed = _STRETCH.size + -(-length // SECTOR) * CHECK_SIZE
        if old_length <= length <= LONGEST_STRETCH and packed < len(body):
            delta = Delta(old_length, digest, body[_STRETCH.size : packed], body[packed:])
            return Reverse(offset, length, delta)
    raise FormatError(_DAMAGED)


def _step(body: bytes) -> Step:
    if len(body) >= _STEP.size:
        action, size, old_size, seconds, nanoseconds, mode, digest = _STEP.unpack_from(body)
        name, mtime = body[_STEP.size :], seconds * 10**9 + nanoseconds
        possible = max(size, old_size, abs(seconds)) < _LARGEST_FILE and b"\0" not in name
        if possible and action in tuple(Action):
            old_mode = None if mode == _SAME_MODE else mode & 0o777
            return Step(Action(action), name, digest, size, old_size, mtime, old_mode)
    raise FormatError(_DAMAGED)
