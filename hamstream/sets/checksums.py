"""Hashes files, and compares them with the checksums of a set, block by block."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, compress, islice, takewhile
from typing import NamedTuple

from bitarray import bitarray

from hamstream.codec import Buffer
from hamstream.sets.budget import Budget
from hamstream.sets.format.blocks import BLOCK, add_digests, blocks_in, hash_blocks, mismatches
from hamstream.sets.listing import Listing

BUNDLE = 16 << 20
_COST_OF_A_FILE = 32 << 10
_READ = 256 << 10  # stays in the processor's cache until it is hashed

Read = Callable[[str, int, int], tuple[Buffer, int]]
"""Gives a range of the named file, or less at its end, and how many bytes of it gave EIO."""


class FileToCheck(NamedTuple):
    name: str
    size: int
    """How far to read it."""
    member: int | None
    """Whose checksums to compare it with, if any."""
    start: int = 0


_Part = tuple[FileToCheck, int, int]
"""A file, with the start and the end of a range of it."""


@dataclass(slots=True)
class Check:
    digest: int = 0
    bad: bitarray | None = None
    """A bit for each block, unless every checksum holds."""
    bad_digest: int = 0
    """The part of `digest` that comes from bad blocks."""
    unreadable: int = 0
    error: OSError | None = None


def check_files(
    listing: Listing,
    subjects: Sequence[FileToCheck],
    read: Read,
    budget: Budget,
    doing: str,
    is_routine: Callable[[FileToCheck, Check], bool] = lambda subject, check: False,
    goes_on: Callable[[], bool] = lambda: True,
) -> dict[FileToCheck, Check]:
    """Checks that are routine are left out, as there may be millions.

    Some work is always done. Once `goes_on` says no, the remaining subjects are passed over.
    """
    checks: dict[FileToCheck, Check] = {}
    total = sum(subject.size - subject.start for subject in subjects)
    advance = budget.begin(doing, total)

    def check_bundle(bundle: list[_Part]) -> list[tuple[_Part, Check]]:
        return [(part, _check(listing, *part, read)) for part in bundle]

    def collect(parts: list[tuple[_Part, Check]]) -> None:
        for (subject, start, stop), part in parts:
            whole = checks.setdefault(subject, Check())
            whole.digest = add_digests(whole.digest, part.digest)
            whole.bad_digest += part.bad_digest
            whole.unreadable += part.unreadable
            whole.error = whole.error or part.error
            if part.bad is not None:
                whole.bad = whole.bad or bitarray(blocks_in(subject.size))
                whole.bad[start // BLOCK : blocks_in(stop)] = part.bad
            if stop == subject.size and is_routine(subject, whole):
                del checks[subject]
        advance(sum(stop - start for (_, start, stop), _ in parts))

    jobs = budget.jobs_for(total + _COST_OF_A_FILE * len(subjects))
    bundles = _bundles(subjects)
    bundles = chain(islice(bundles, 1), takewhile(lambda _: goes_on(), bundles))
    budget.spread(bundles, check_bundle, collect, jobs)
    return checks


def _check(listing: Listing, subject: FileToCheck, start: int, stop: int, read: Read) -> Check:
    part, hashes = Check(), []
    try:
        for at in range(start, stop, _READ):
            data, unreadable = read(subject.name, at, length := min(_READ, stop - at))
            hashes += hash_blocks(data, at // BLOCK)
            part.unreadable += unreadable
            if len(data) < length:
                break
    except OSError as error:
        part.error = error
    part.digest = sum(hashes)
    if subject.member is not None:
        bad = mismatches(hashes, listing.checksums(subject.member, start // BLOCK, len(hashes)))
        if (absent := blocks_in(stop - start) - len(hashes)) or bad.any():
            part.bad_digest = sum(compress(hashes, bad))
            part.bad = bad + ~bitarray(absent)
    return part


def _bundles(subjects: Sequence[FileToCheck]) -> Iterator[list[_Part]]:
    bundle, cost = list[_Part](), 0
    for subject in subjects:
        for start in range(subject.start, subject.size, BUNDLE):
            bundle.append((subject, start, min(start + BUNDLE, subject.size)))
            cost += bundle[-1][2] - start + _COST_OF_A_FILE
            if cost >= BUNDLE:
                yield bundle
                bundle, cost = [], 0
    if bundle:
        yield bundle
