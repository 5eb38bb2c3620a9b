"""Five kinds of damage, each done to all the files that a contender stores."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, takewhile
from random import Random

from hamstream.noise import Channel, Noise
from hamstream.units import format_size

SECTOR = 4096
STEPS_A_DOUBLING = 8

Files = Sequence[bytes]
"""The file that holds the data, then any that hold parity alone."""


@dataclass(frozen=True)
class Damage:
    name: str
    unit: str
    levels: Sequence[float]
    """Rising. The first is the least that there can be, or near it."""
    apply: Callable[[Files, float, int], Files]
    """Files, level and seed."""
    show: Callable[[float], str]


def kinds(size: int) -> list[Damage]:
    """The kinds of damage, with levels that suit `size` bytes of data."""
    sectors = size // SECTOR
    lengths = sorted({round(level) for level in _ladder(1, size / 2)})
    return [
        Damage("scattered flips", "bit error rate", _ladder(1 / size, 0.03), _flip, _rate),
        Damage("lost 4 KiB sectors", "share lost", _ladder(1 / sectors, 0.3), _lose, _percent),
        Damage("slips", "number a MiB", _ladder(2**20 / size, 512), _slip, "{:.3g}".format),
        Damage("one run", "bytes overwritten", lengths, _overwrite, _length),
        Damage("truncation", "bytes cut off", lengths, _truncate, _length),
    ]


def _ladder(lowest: float, highest: float) -> list[float]:
    levels = (lowest * 2 ** (step / STEPS_A_DOUBLING) for step in count())
    return list(takewhile(lambda level: level <= highest, levels))


def _flip(files: Files, rate: float, seed: int) -> Files:
    channel = Channel(Noise(ber=rate), seed)
    return [channel.apply(file) for file in files]


def _lose(files: Files, share: float, seed: int) -> Files:
    """A lost sector reads as zeros, and nobody is told which it was."""
    damaged = []
    for file, lost in _scattered(files, SECTOR, share, Random(seed)):
        copy = bytearray(file)
        for at in lost:
            copy[at : at + SECTOR] = bytes(min(SECTOR, len(file) - at))
        damaged.append(bytes(copy))
    return damaged


def _slip(files: Files, per_mebibyte: float, seed: int) -> Files:
    """A slip drops or inserts 1 to 8 bytes."""
    random, damaged = Random(seed), []
    for file, places in _scattered(files, 1, per_mebibyte / 2**20, random):
        pieces, cursor = [], 0
        for at in places:
            length, drops = random.randint(1, 8), random.getrandbits(1)
            pieces += [file[cursor:at], b"" if drops else random.randbytes(length)]
            cursor = max(cursor, at + length * drops)
        damaged.append(b"".join([*pieces, file[cursor:]]))
    return damaged


def _scattered(
    files: Files, unit: int, share: float, random: Random
) -> Iterator[tuple[bytes, list[int]]]:
    """Each file with the offsets that are hit in it: this share of all units, and at least one."""
    spans = [range(0, len(file), unit) for file in files]
    total, first = sum(map(len, spans)), 0
    hits = sorted(random.sample(range(total), max(round(share * total), 1)))
    for file, span in zip(files, spans, strict=True):
        yield file, [span[hit - first] for hit in hits if first <= hit < first + len(span)]
        first += len(span)


def _overwrite(files: Files, level: float, seed: int) -> Files:
    random, length = Random(seed), int(level)
    at = int(random.random() * (len(files[0]) - length))
    return [files[0][:at] + random.randbytes(length) + files[0][at + length :], *files[1:]]


def _truncate(files: Files, level: float, _seed: int) -> Files:
    return [files[0][: -int(level)], *files[1:]]


def _rate(level: float) -> str:
    return f"{level:.1e}".replace("e-0", "e-")


def _percent(level: float) -> str:
    return f"{100 * level:.3g}%"


def _length(level: float) -> str:
    return format_size(int(level))
