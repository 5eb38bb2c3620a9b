"""Splits the rows lengthwise into bands, each of which one elimination can solve.

Every byte position is a codeword of its own, so holes cost exactly their length. But each
elimination takes time, so neighbouring positions share one for as long as their holes together
are few enough. Under a long run or a lost file, one band spans the whole row.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from hamstream.codec.setcode import Recipes
from hamstream.sets.format.layout import SPARE_ROWS, Layout


class Hole(NamedTuple):
    row: int
    """Rows of the parity follow those of the data."""
    start: int
    stop: int


@dataclass
class Band:
    start: int
    stop: int
    rows: set[int]
    """Those with a hole anywhere in the band."""
    load: int
    """The most rows that are lost at any one position."""


class Plan:
    """What can be done about some holes, found from their places alone."""

    def __init__(self, layout: Layout, holes: list[Hole]) -> None:
        self._layout, self._holes = layout, holes
        self.load = 0
        """The most rows, of data and parity together, that are lost at any one position."""
        self.solvable: list[Band] = []
        self.unsolvable: list[Band] = []
        self.shortfall = 0
        """How many more rows of parity the worst position would need."""
        for band in self._sweep():
            self._settle(band)

    def recipes(self, band: Band) -> Recipes:
        """A recipe for each row of the band that is determined."""
        if self._is_hopeless(band.load):
            return {}
        return self._layout.code.recipes(*self._lost(band))

    def holes_in(self, band: Band) -> Iterator[Hole]:
        for row, start, stop in self._holes:
            if start < band.stop and band.start < stop:
                yield Hole(row, max(start, band.start), min(stop, band.stop))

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
            self.load = max(self.load, len(lost))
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
        short = band.load - self._layout.shape.parity_rows
        if short <= 0:
            short = self._layout.code.shortfall(*self._lost(band))
        if not short:
            self.solvable.append(band)
        elif len(band.rows) == band.load or self._is_hopeless(band.load):
            self.unsolvable.append(band)
            self.shortfall = max(self.shortfall, short)
        else:  # the holes that were taken together may be solvable apart
            holes = list(self.holes_in(band))
            edges = sorted({edge for hole in holes for edge in hole[1:]})
            middle = edges[len(edges) // 2]
            for start, stop in (band.start, middle), (middle, band.stop):
                clipped = self.holes_in(Band(start, stop, set(), 0))
                half = Plan(self._layout, list(clipped))
                self.solvable += half.solvable
                self.unsolvable += half.unsolvable
                self.shortfall = max(self.shortfall, half.shortfall)

    def _lost(self, band: Band) -> tuple[list[int], list[int]]:
        data_rows, checks = self._layout.data_rows, self._layout.stored_checks
        rows = sorted(band.rows)
        lost_parity = [checks[row - data_rows] for row in rows if row >= data_rows]
        return rows[: len(rows) - len(lost_parity)], lost_parity
