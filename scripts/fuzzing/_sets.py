"""Forges the parts of a set file, with whatever a recipe asks for in their fields."""

import stat
import struct
import zlib

from xxhash import xxh3_64_digest

from fuzzing import Recipe
from hamstream.sets.format import MAGIC

_NAMES = [b"a", b"b", b"a/b", b"a/b/c", b"..", b".", b"", b"/a", b"a/../b", b"a//b", b"\xff"]
_KINDS = [stat.S_IFREG, stat.S_IFDIR, stat.S_IFLNK, stat.S_IFIFO]


def field(recipe: Recipe, usual: int, bits: int) -> int:
    """Mostly `usual`, as a parser gets no further than the first field that is wrong."""
    kind = recipe.number(0, 15)
    if kind < 13:
        return usual
    wanted = usual + recipe.number(-2, 2) if kind == 13 else 1 << recipe.number(0, bits)
    return (wanted - (kind == 15)) % (1 << bits)


def index(recipe: Recipe) -> tuple[bytes, list[int]]:
    """A stored index, and the sizes that it gives."""
    count, patterns = recipe.number(1, 5), [b"*.tmp"] * recipe.number(0, 2)
    names, targets, records, sizes = [], [], [], []
    for number in range(count):
        kind = _KINDS[(recipe.number(0, 3) + (not number)) % 4]
        names.append(recipe.pick([*_NAMES, recipe.take(3)]) if number or recipe.flag() else b"")
        targets.append(b"t" * field(recipe, kind == stat.S_IFLNK, 13))
        sizes.append(field(recipe, recipe.number(0, 9000) * (kind == stat.S_IFREG), 64))
        times = field(recipe, 0, 64), field(recipe, 0, 32)
        records.append(
            struct.pack(">HIIQQI", field(recipe, kind | 0o644, 16), 0, 0, sizes[-1], *times)
        )
    head = [field(recipe, usual, 32) for usual in (150_000, len(patterns), count)]
    texts = [recipe.pick([b"tree", b"", b"/", b"../.."]), *patterns, *names, *targets]
    plain = struct.pack(">III", *head) + b"".join(records) + b"\0".join(texts)
    packer = zlib.compressobj(0, wbits=9, memLevel=1)
    return packer.compress(plain) + packer.flush() + recipe.take(field(recipe, 0, 3)), sizes


def page(version: int, number: int, shape: list[int], payload: bytes) -> bytes:
    """With its checksum right, so that its code is never consulted."""
    head = struct.pack(">8sHHIQQQ16s", MAGIC, version, shape[0], number, *shape[1:], b"identity")
    checked = head + payload[:3520].ljust(3520, b"\0")
    return (checked + xxh3_64_digest(checked)).ljust(4096, b"\0")
