"""The size of a set, and the run that it survives, for folders of any shape."""

import random
import stat
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamstream.sets.format.bands import Hole, Plan, outlook_for
from hamstream.sets.format.index import Entry, Index, read_index
from hamstream.sets.format.layout import Layout, choose_shape

from support import KIB, MIB

sizes = st.lists(st.integers(0, 40).flatmap(lambda bits: st.integers(0, 1 << bits)), max_size=30)


def lay_out(sizes, percent):
    entries = [Entry("", stat.S_IFDIR, 0, 0, 0, 0)]
    entries += [Entry(f"file {n}", stat.S_IFREG, 0, 0, size, n) for n, size in enumerate(sizes)]
    index = Index("tree", 10_000 * percent, (), entries)
    assert read_index(index.pack()) == index
    return Layout(entries, choose_shape(index, len(index.pack())))


@given(sizes, st.integers(1, 100))
def test_a_set_keeps_to_its_size_and_its_promise(sizes, percent):
    layout, data = lay_out(sizes, percent), sum(sizes)
    assert layout.shape.is_valid
    assert layout.shape.size <= data * (percent + 0.5) / 100 + 200 * len(sizes) + 64 * KIB
    assert layout.longest_run >= 0.95 * data * percent / 100


def test_holes_that_are_too_many_together_are_solved_apart():
    layout = lay_out([64 * MIB], 15)
    rows, half = layout.shape.parity_rows, layout.shape.row_bytes // 2
    holes = [Hole(row, 0, half) for row in range(rows - 20)]
    holes += [Hole(2000 + row, half, 2 * half) for row in range(rows + 7)]
    assert [(band.start, band.stop) for band in Plan(layout, holes).bands] == [(0, half)]
    load, shortfall, lost = outlook_for(layout, holes)
    assert (load, shortfall, sorted(lost)) == (rows + 7, 7, holes[rows - 20 :])


@pytest.mark.parametrize("seed", range(8))
def test_the_outlook_names_just_the_holes_that_the_plan_leaves(seed):
    layout, draw = lay_out([64 * KIB], 1), random.Random(seed)
    rows, width = layout.shape.parity_rows, layout.shape.row_bytes
    holes = [
        Hole(row, start, min(start + width // 4, width))
        for row in range(layout.data_rows + rows)
        for first in (0, width // 2)
        if draw.random() < 0.97 * rows / (layout.data_rows + rows)
        for start in [first + draw.randrange(8) * width // 32]
    ]
    plan, solved = Plan(layout, holes), set()
    for band in plan.bands:
        solved |= set(product(plan.recipes(band), range(band.start, band.stop)))
    data = [hole for hole in holes if hole.row < layout.data_rows]
    left = {one for one in data if not solved >= set(product([one.row], range(*one[1:])))}
    assert set(outlook_for(layout, holes).lost).intersection(data) == left
    assert 0 < len(left) < len(data) or seed != 0
