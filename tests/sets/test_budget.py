"""How much memory the making of a large base takes, and how long its pieces then are."""

import pytest

from hamstream.job import Job
from hamstream.sets.budget import Budget
from hamstream.sets.format.index import Entry, Index
from hamstream.sets.format.layout import Layout, choose_shape

from support import KIB, MIB

GIB = 1024 * MIB


@pytest.mark.parametrize(
    ("size", "machine", "limit", "most_memory", "least_piece"),
    [
        (4096 * GIB, 32 * GIB, None, 3 * GIB, 4 * MIB),
        (4096 * GIB, 4 * GIB, None, GIB, MIB),
        (4096 * GIB, GIB, None, 512 * MIB, 256 * KIB),
        (4096 * GIB, 32 * GIB, 256 * MIB, 256 * MIB, 256 * KIB),
        (GIB, 32 * GIB, None, 512 * MIB, 0),
    ],
)
def test_pieces_are_long_where_a_quarter_of_the_machine_allows(
    monkeypatch, size, machine, limit, most_memory, least_piece
):
    monkeypatch.setattr("hamstream.sets.budget.memory_allowed", lambda: machine)
    index = Index(".", 150_000, (), [Entry("", 0o100644, 0, 0, size, 0)])
    layout = Layout(index.entries, choose_shape(index, 100))
    held = layout.shape.parity_rows + 4
    budget = Budget(Job(None, jobs=2), limit).for_long_pieces(layout, held)
    windows, jobs = budget.windows(layout, held)
    widths = [window.width for window in windows]
    assert jobs * held * max(widths) < budget.memory <= most_memory and min(widths) >= least_piece
