"""Splits the rows lengthwise into bands, each of which one elimination can solve.

Every byte position is a codeword of its own, so holes cost exactly their length. But each
elimination takes time, so neighbouring positions share one for as long as their holes together
are few enough. Under a long run or a lost file, one band spans the whole row.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise
from operator import attrgetter
from typing import NamedTuple

from hamstream.codec.setcode import Recipes
from hamstream.codec.setcode.code import SlidingBasis
from hamstream.sets.format.blocks import BLOCK
from hamstream.sets.format.layout import SPARE_ROWS, Layout

LEAST_MARGIN = 0.75
"""Changes that leave less than this are too many to pass as holes."""


class Hole(NamedTuple):
    row: int
    """Rows of the parity follow those of the data."""
    start: int
    stop: int


def holes_of(layout: Layout, member: int, ranges: Iterable[tuple[int, int]]) -> Iterator[Hole]:
    """Where these ranges of a member, each an offset and a length, lie in the rows."""
    width = layout.shape.row_bytes
    for offset, length in ranges:
        start = layout.starts[member] + offset
        for row in range(start // width, -(-(start + length) // width)):
            yield Hole(row, max(start - row * width, 0), min(start + length - row * width, width))


def whole_holes(layout: Layout, members: Iterable[int]) -> list[Hole]:
    """Where those of these members lie that are files of the base."""
    in_base = (one for one in members if one < layout.parity)
    return [hole for one in in_base for hole in holes_of(layout, one, [(0, layout.sizes[one])])]


def clipped(holes: Iterable[Hole], first: int, end: int) -> list[Hole]:
    """What lies of these holes between two positions of the rows."""
    return [
        Hole(row, max(start, first), min(stop, end))
        for row, start, stop in holes
        if start < end and first < stop
    ]


def margin_with(layout: Layout, holes: Iterable[Hole]) -> float:
    """The share of the margin that these holes leave."""
    load = max(_profile(hole[1:] for hole in holes)[1], default=0)
    return max(1 - load * layout.shape.row_bytes / layout.room, 0) if layout.room else 1


def stripes_of(holes: Iterable[Hole]) -> list[tuple[int, int]]:
    """The stretches of positions that these holes lie in, as narrow as is worth while."""
    joined: list[Hole] = []
    for hole in sorted(holes):
        is_next = joined and joined[-1].row == hole.row and hole.start - joined[-1].stop < BLOCK
        joined.append(joined.pop()._replace(stop=hole.stop) if is_next else hole)
    stripes: list[tuple[int, int]] = []
    for start, stop in sorted(hole[1:] for hole in joined):
        first, end = stripes.pop() if stripes and start < stripes[-1][1] else (start, stop)
        stripes.append((first, max(stop, end)))
    return stripes


@dataclass
class Band:
    start: int
    stop: int
    rows: set[int]
    """Those with a hole anywhere in the band."""
    load: int
    """The most rows that are lost at any one position."""


class Outlook(NamedTuple):
    """What the places of some holes say, with no need to solve for them."""

    load: int
    """The most rows, of data and parity together, that are lost at any one position."""
    shortfall: int
    """How many more rows of parity the worst position would need."""
    lost: list[Hole]
    """Those that are not determined at every position."""


def outlook_for(layout: Layout, holes: list[Hole]) -> Outlook:
    """One elimination slides along the rows, so each hole is worked on once."""
    edges, loads = _profile(hole[1:] for hole in holes)
    parity_rows, data_rows = layout.shape.parity_rows, layout.data_rows
    hopeless_before = list(accumulate((load > parity_rows for load in loads), initial=0))
    columns, basis = layout.code.columns, SlidingBasis()
    lost, surplus, latest, known_lost = set[Hole](), [], dict[int, Hole](), 0
    for hole in sorted(holes, key=attrgetter("start")):
        row, first, stop = hole.row, bisect_left(edges, hole.start), bisect_left(edges, hole.stop)
        if hopeless := hopeless_before[stop] - hopeless_before[first]:
            lost.add(hole)
        if hopeless < stop - first:
            latest[row], known_lost = hole, known_lost & ~(1 << row)
            column = columns[row] if row < data_rows else 1 << layout.stored_checks[row - data_rows]
            rows, end = basis.add(row, column, hole.start, hole.stop)
            while news := rows & ~known_lost:
                lost.add(latest[top := news.bit_length() - 1])
                known_lost |= 1 << top
            surplus += [(hole.start, end)] if rows else []
    load = max(loads, default=0)
    return Outlook(load, max(load - parity_rows, *_profile(surplus)[1], 0), list(lost))


def _profile(spans: Iterable[tuple[int, ...]]) -> tuple[list[int], list[int]]:
    """The edges of these spans in order, and how many spans cover what follows each."""
    steps = Counter[int]()
    for start, stop in spans:
        steps[start] += 1
        steps[stop] -= 1
    edges = sorted(steps)
    return edges, list(accumulate(map(steps.__getitem__, edges)))


class Plan:
    """The bands in which to solve for some holes, found from their places alone."""

    def __init__(self, layout: Layout, holes: list[Hole]) -> None:
        self._layout, self._holes = layout, holes
        self.bands: list[Band] = []
        """Those in which some rows may be determined."""
        for band in self._sweep():
            self._settle(band)

    def recipes(self, band: Band, wanted: Iterable[Hole] | None = None) -> Recipes:
        """A recipe for each row of the band that is determined, or for those of some holes."""
        code, lost = self._layout.code, self._lost(band)
        if wanted is None:
            return code.recipes(*lost)
        rows = sorted({hole.row for hole in wanted})
        if (near := code.near_recipes(rows, *lost)) is not None:
            return near
        return {row: recipe for row, recipe in code.recipes(*lost).items() if row in rows}

    def _sweep(self) -> Iterator[Band]:
        opening, closing = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
        for row, start, stop in self._holes:
            opening[start].append(row)
            closing[stop].append(row)
        data_rows = self._layout.data_rows
        lost, lost_data, band = set[int](), 0, None
        for start, stop in pairwise(sorted({*opening, *closing})):
            lost.difference_update(closing[start])
            lost.update(opening[start])
            lost_data += sum(row < data_rows for row in opening[start])
            lost_data -= sum(row < data_rows for row in closing[start])
            if band and lost_data and self._joins(band, len(lost), opening[start]):
                band.stop, band.load = stop, max(band.load, len(lost))
                band.rows.update(opening[start])
                continue
            if band:
                yield band
            band = Band(start, stop, set(lost), len(lost)) if lost_data else None
        if band:
            yield band

    def _joins(self, band: Band, load: int, rows: list[int]) -> bool:
        if self._is_hopeless(band.load) or self._is_hopeless(load):
            return self._is_hopeless(band.load) and self._is_hopeless(load)
        # Near the limit, half of what is left is risked, or every edge would need its own band.
        parity_rows = self._layout.shape.parity_rows
        room = max(parity_rows - SPARE_ROWS, (max(band.load, load) + parity_rows) // 2)
        return len(band.rows) + len(set(rows) - band.rows) <= room

    def _is_hopeless(self, load: int) -> bool:
        """Past the parity, where hardly any row is determined."""
        return load > self._layout.shape.parity_rows

    def _settle(self, band: Band) -> None:
        if self._is_hopeless(band.load):
            return
        if self._layout.code.shortfall(*self._lost(band)):
            holes = clipped(self._holes, band.start, band.stop)
            if len(edges := sorted({edge for hole in holes for edge in hole[1:]})) > 2:
                middle = edges[len(edges) // 2]  # the holes taken together may be solvable apart
                for start, stop in (band.start, middle), (middle, band.stop):
                    self.bands += Plan(self._layout, clipped(holes, start, stop)).bands
                return
        self.bands.append(band)

    def _lost(self, band: Band) -> tuple[list[int], list[int]]:
        data_rows, checks = self._layout.data_rows, self._layout.stored_checks
        rows = sorted(band.rows)
        lost_parity = [checks[row - data_rows] for row in rows if row >= data_rows]
        return rows[: len(rows) - len(lost_parity)], lost_parity
