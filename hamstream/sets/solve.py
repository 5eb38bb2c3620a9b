"""Works out the bad blocks of a set, into scratch space. It changes no file."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import count, islice
from operator import or_

from bitarray import bitarray
from bitarray.util import sc_decode, sc_encode

from hamstream.codec.setcode import apply_recipes, find_flips
from hamstream.codec.setcode.code import Recipes
from hamstream.job import Advance
from hamstream.sets.budget import Budget, RowWindow
from hamstream.sets.contents import Contents, Scratch
from hamstream.sets.format.bands import Band, Hole, Plan, clipped, outlook_for, stripes_of
from hamstream.sets.format.blocks import (
    BLOCK,
    blocks_in,
    hash_blocks,
    mismatches,
    runs,
    undo_one_flip,
)
from hamstream.sets.format.catalog import Catalog

_SLICE = 16 << 10  # of each row at a time, so that the tables of XORs stay in the cache
_FLIP_SLICE = 4 << 10
_FLIP_MEMORY = 12 << 20  # for one slice of every row
_OFFSET = struct.Struct("=Q")
_PLAN_ROWS = 300  # a plan takes about as much memory as this many rows
_CONFIRMED_AT_ONCE = 256
_MOST_HOPELESS_WINDOWS = 3
_MOST_GUESSED_BLOCKS = 200
_MOST_LOCAL_ROWS = 64


@dataclass
class Assessment:
    """What the places of the holes say."""

    spare: int
    """How many more bytes of neighbouring data could be lost."""
    shortfall: int = 0
    """How many more bytes of parity it would take to rebuild everything."""
    lost: set[int] = field(default_factory=set)
    """The members that cannot be rebuilt."""


class Solver:
    def __init__(
        self, catalog: Catalog, contents: Contents, budget: Budget, folders: Sequence[str]
    ) -> None:
        """Large scratch files go into the first of `folders` that takes them."""
        self._catalog, self._contents, self._budget = catalog, contents, budget
        self._layout, self._folders = contents.layout, folders

    def assess(self) -> Assessment:
        """Correct flips if there are too many to treat as holes, and say what can be rebuilt."""
        assessment = self._assessment()
        if assessment.lost and self._correct_flips():
            assessment = self._assessment()
            assessment.spare = 0
        if assessment.lost and self.guess_flips(assessment.lost):
            assessment = self._assessment()
            assessment.spare = 0
        return assessment

    def refill(self) -> None:
        """Rebuild every hole that is wanted and determined."""
        if wanted := self._contents.wanted_holes():
            self._make_room()
            rows_held = self._layout.shape.parity_rows + _PLAN_ROWS // 4
            work, total = partial(self._refill_window, wanted), _length_of(wanted)
            self._budget.sweep("rebuilding", self._layout, rows_held, work, total=total)
            self._confirm()

    def check_stripes(self) -> bool:
        """Check all that shares a position with a wanted hole. Returns whether more is bad."""
        layout, contents, before = self._layout, self._contents, self._contents.bad.count()
        width, wanted = layout.shape.row_bytes, contents.wanted_holes()

        def bad_blocks(member: int, offset: int, length: int) -> Iterator[int]:
            first, stop = offset // BLOCK, blocks_in(offset + length)
            data = contents.read(
                member, first * BLOCK, min(stop * BLOCK, layout.sizes[member]) - first * BLOCK
            )
            first_of_all = layout.first_blocks[member] + first
            wrong = mismatches(
                hash_blocks(data, first), self._catalog.checksums(first_of_all, stop - first)
            )
            return (first_of_all + block for block in wrong.search(1))

        def check(window: RowWindow, advance: Advance) -> list[int]:
            found: list[int] = []
            for start, stop in stripes_of(clipped(wanted, *window)):
                for row in range(layout.data_rows + layout.shape.parity_rows):
                    for piece in layout.pieces(row * width + start, row * width + stop):
                        found += bad_blocks(*piece)
                    advance(stop - start)
            return found

        def mark(blocks: list[int]) -> None:
            contents.bad[blocks] = 1

        rows = layout.data_rows + layout.shape.parity_rows
        if total := rows * sum(stop - start for start, stop in stripes_of(wanted)):
            self._budget.sweep("checking the stripe", layout, 4, check, mark, total=total)
        return contents.bad.count() > before

    def _assessment(self) -> Assessment:
        layout, width = self._layout, self._layout.shape.row_bytes
        room = layout.room
        assessment = Assessment(room)

        def plan_window(window: RowWindow, advance: Advance) -> Assessment:
            load, shortfall, lost = outlook_for(layout, self._contents.holes(window))
            found = Assessment(max(room - load * width, 0), shortfall * width)
            found.lost = {piece[0] for hole in lost for piece in self._contents.bad_pieces(hole)}
            advance(layout.data_rows * window.width)
            return found

        def collect(found: Assessment) -> None:
            assessment.spare = min(assessment.spare, found.spare)
            assessment.shortfall = max(assessment.shortfall, found.shortfall)
            assessment.lost |= found.lost & self._contents.wanted - {layout.parity}

        if self._contents.bad.any():
            self._budget.sweep("planning", layout, _PLAN_ROWS, plan_window, collect)
        return assessment

    def _refill_window(self, wanted: list[Hole], window: RowWindow, advance: Advance) -> None:
        """A few rows each come from one small Hamming code, and only their positions are read."""
        if not (wanted := clipped(wanted, *window)):
            return
        holes, stripes = self._contents.holes(window), stripes_of(wanted)
        is_local = len({hole.row for hole in wanted}) <= _MOST_LOCAL_ROWS
        for stripe in stripes if is_local else [(stripes[0][0], stripes[-1][1])]:
            plan, own = Plan(self._layout, clipped(holes, *stripe)), clipped(wanted, *stripe)
            recipes: Iterable[Recipes] = map(plan.recipes, plan.bands)
            used = None
            if is_local:
                recipes = [
                    plan.recipes(one, clipped(own, one.start, one.stop)) for one in plan.bands
                ]
                used = {recipe for some in recipes for recipe in some.values()}
            if plan.bands:
                span = RowWindow(
                    min(one.start for one in plan.bands), max(one.stop for one in plan.bands)
                )
                syndrome = self._syndrome(span, advance, _length_of(own), used, blank=True)
                for band, some in zip(plan.bands, recipes, strict=True):
                    self._refill_band(some, band, syndrome, span.start)

    def _syndrome(
        self, span: RowWindow, advance: Advance, worth: int, used: set[int] | None, *, blank: bool
    ) -> list[memoryview]:
        """If some recipes are `used`, it is right only for those. It counts as `worth` bytes."""
        layout, read = self._layout, partial(self._contents.read_row, window=span, blank=blank)
        rows = range(layout.data_rows) if used is None else layout.code.rows_for(used)
        checks = -1 if used is None else reduce(or_, used, 0)
        sums = layout.code.sums(8 * span.width)
        for done, row in enumerate(rows):
            sums.add(row, bitarray(buffer=read(row)))
            advance(worth * (done + 1) // len(rows) - worth * done // len(rows))
        syndrome = sums.finish()
        for row, check in enumerate(layout.stored_checks, layout.data_rows):
            if checks >> check & 1:
                syndrome[check] ^= bitarray(buffer=read(row))
        return [memoryview(check) for check in syndrome]

    def _refill_band(
        self, recipes: Recipes, band: Band, syndrome: list[memoryview], base: int
    ) -> None:
        """Holes were read as zeros, so the error of a row is what belongs in its holes."""
        for start in range(band.start, band.stop, _SLICE) if recipes else ():
            stop = min(start + _SLICE, band.stop)
            checks = [bitarray(buffer=check[start - base : stop - base]) for check in syndrome]
            errors = {row: bitarray(8 * (stop - start)) for row in recipes}
            apply_recipes(recipes, checks, errors)
            for row, error in errors.items():
                self._contents.attempt_row(Hole(row, start, stop), memoryview(error))

    def _correct_flips(self) -> bool:
        layout, contents = self._layout, self._contents
        sizes = zip(layout.sizes[: layout.parity], contents.places, strict=False)
        absent = sum(size for size, place in sizes if place is None)
        if 8 * absent > layout.shape.parity_bytes:  # to this method, every absent bit is a flip
            return False
        self._make_room()
        failures = count(1)
        rows_held = 5 * layout.shape.parity_rows // 4  # the syndrome, and the flips
        self._budget.sweep(
            "correcting",
            layout,
            rows_held,
            self._correct_window,
            lambda settled: settled or next(failures) < _MOST_HOPELESS_WINDOWS,
        )
        return self._confirm()

    def _correct_window(self, window: RowWindow, advance: Advance) -> bool:
        """Flips are found from the syndrome, and wait packed until the rows are read again."""
        layout, contents, data_rows = self._layout, self._contents, self._layout.data_rows
        packed = {hole.row: bytearray() for hole in contents.holes(window)}
        if not packed:
            return True
        syndrome = self._syndrome(window, advance, 0, None, blank=False)
        doubtful = sorted(row for row in packed if row < data_rows)
        step = min(_FLIP_MEMORY // data_rows, _FLIP_SLICE)
        for start in range(0, window.width, step):
            checks = [bitarray(buffer=check[start : start + step]) for check in syndrome]
            if (flips := find_flips(layout.code, checks, doubtful)) is None:
                return False
            flips.update(enumerate([checks[check] for check in layout.stored_checks], data_rows))
            for row in flips.keys() & packed.keys():
                packed[row] += _OFFSET.pack(start) + sc_encode(flips[row])
            advance(data_rows * checks[0].nbytes)
        for row in sorted(packed):
            data = bytearray(contents.read_row(row, window, blank=False))
            _flip(data, packed.pop(row))
            contents.attempt_row(Hole(row, *window), memoryview(data))
        return True

    def guess_flips(self, members: set[int]) -> bool:
        """With the parity spent, a lone flip in a block can still be found from its checksum."""
        layout, contents = self._layout, self._contents
        suspects = (
            (member, offset)
            for member in sorted(
                members, key=lambda one: contents.bad.count(1, *layout.block_range(one))
            )
            if contents.places[member] is not None
            for start, length in contents.bad_ranges(member)
            if length <= 2 * BLOCK
            for offset in range(start, start + length, BLOCK)
        )
        guessed = False
        for member, offset in islice(suspects, _MOST_GUESSED_BLOCKS):
            length, block = min(BLOCK, layout.sizes[member] - offset), offset // BLOCK
            checksum = self._catalog.checksums(layout.first_blocks[member] + block, 1)
            stored = contents.read(member, offset, length, blank=False)
            if right := undo_one_flip(stored, block, checksum):
                self._make_room()
                contents.attempt(member, offset, right)
                guessed = True
        return guessed and self._confirm()

    def _make_room(self) -> None:
        most = self._budget.scratch_memory
        self._contents.make_room(lambda size: Scratch(size, most, self._folders))

    def _confirm(self) -> bool:
        """Count as mended each attempt that its checksum accepts, and say if there was one."""
        layout, contents, before = self._layout, self._contents, self._contents.bad.count()
        for member in sorted(contents.wanted):
            (base, end), size = layout.block_range(member), layout.sizes[member]
            for low, high in list(runs(contents.bad, base, end)):
                for first in range(low, high, _CONFIRMED_AT_ONCE):
                    offset = (first - base) * BLOCK
                    length = min(min(high - first, _CONFIRMED_AT_ONCE) * BLOCK, size - offset)
                    found = hash_blocks(contents.read_attempt(member, offset, length), first - base)
                    wrong = mismatches(found, self._catalog.checksums(first, blocks_in(length)))
                    contents.bad[first : first + len(wrong)] = wrong
                    contents.mended[first : first + len(wrong)] = ~wrong
        return contents.bad.count() < before


def _flip(data: bytearray, packed: bytearray) -> None:
    bits, stream = bitarray(buffer=data), iter(packed)
    while head := bytes(islice(stream, _OFFSET.size)):
        start, flips = 8 * _OFFSET.unpack(head)[0], sc_decode(stream)
        bits[start : start + len(flips)] ^= flips


def _length_of(holes: Iterable[Hole]) -> int:
    return sum(stop - start for _, start, stop in holes)
