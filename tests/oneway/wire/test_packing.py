"""What the sender's choices cost, and how often they fail."""

from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from oneway_support import Far, batch, lossy

from hamstream.oneway.wire.packing import plan, plan_listing
from hamstream.oneway.wire.payloads import LARGEST_PAYLOAD

from support import KIB, MIB, sample


@pytest.mark.parametrize(
    "loss, most",
    [
        pytest.param(0.02, 1.10, marks=pytest.mark.exhaustive),
        (0.2, 1.40),
        pytest.param(0.4, 1.95, marks=pytest.mark.exhaustive),
    ],
)
def test_parity_to_order(loss, most):
    files = {b"a": sample(32 * MIB)}
    sent = batch(files, loss)
    assert sum(map(len, sent)) <= most * 32 * MIB and max(map(len, sent)) <= 1232
    is_same = Far().hear(lossy(sent, loss)).wait(1).whole == files
    assert is_same


def test_ten_bytes_take_a_few_datagrams():
    assert len(batch({b"a": b"ten bytes!"}, 0.2)) <= 40


def test_small_files_cost_about_what_their_bytes_cost():
    files = {b"tree/%d.txt" % n: sample(500 + n) for n in range(2000)}
    assert sum(map(len, batch(files))) <= 1.3 * sum(map(len, files.values()))


@given(st.integers(1, LARGEST_PAYLOAD), st.floats(0.01, 0.4), st.integers(20, 320 * KIB))
def test_every_plan_fits_the_wire(size, loss, listing):
    shape = plan(size, loss)
    assert shape.is_possible() and shape.rows * shape.width >= size
    assert shape.depth <= 32 and plan_listing(listing, shape).is_possible()


@pytest.mark.parametrize(
    "size, loss",
    [
        (32 * KIB, 0.2),
        pytest.param(20 * KIB, 0.4, marks=pytest.mark.exhaustive),
        pytest.param(2 * MIB, 0.02, marks=pytest.mark.exhaustive),
    ],
)
def test_one_block_in_ten_thousand_fails_at_most(size, loss, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "scripts")
    simulate = import_module("oneway_blocks").simulate
    assert simulate(plan(size, loss), loss, 10_000)[1] <= 1
    assert simulate(plan(size, loss), 2 * loss, 200)[0] > 0
