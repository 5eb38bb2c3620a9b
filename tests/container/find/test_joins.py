"""Damage at the join of two streams never passes for the whole of the data."""

import random

import pytest

import hamstream

from support import KIB, MIB, run, salvage, sample, survives

PARTS = [sample(3000, seed) for seed in range(4)]
A, B, C, D = map(hamstream.protect, PARTS)
CELL = A.index(A[:23], 1)


def is_refused(stored):
    try:
        hamstream.recover(stored)
    except hamstream.UncorrectableError as error:
        return bool(error.report.uncorrectable)
    return False


@pytest.mark.parametrize("left", [2 * CELL, 1000, 2912, 5000])
@pytest.mark.parametrize("cut", [1, 231, 1500])
def test_the_remains_of_a_last_stream_are_a_loss(cut, left):
    assert is_refused(A[:-cut] + B[-left:])


@pytest.mark.parametrize("left", [2 * CELL, 1000])
def test_the_remains_of_a_first_stream_are_a_loss(left):
    assert is_refused(A[:left] + B[300:])


def test_cells_from_the_middle_of_a_stream_are_not_junk():
    piece = B[10 * CELL : 14 * CELL]
    for stored in (A + piece, piece + A, A + piece + C):
        assert is_refused(stored)


@pytest.mark.parametrize("between", [b"", B], ids=["nothing", "a stream"])
def test_a_cut_across_a_join_is_a_loss_though_both_sides_are_mended(between):
    stored = (A + between + C)[: len(A) - 300] + C[300:]
    recovered, report = salvage(stored)
    assert recovered == PARTS[0] + PARTS[2]
    assert (report.broken_join, report.uncorrectable) == (True, [(3000, 0)])
    assert report.describe() == "data may be missing where streams were joined"
    decoder = hamstream.Decoder()
    with pytest.raises(hamstream.UncorrectableError):
        assert decoder.feed(stored) + decoder.finish() == PARTS[0]


def test_a_wiped_stream_is_not_padding():
    zeros = bytes(len(B) + 300)
    for stored in (A[:-300] + zeros + C, A + zeros + C[300:], A + B[:-300] + zeros):
        assert is_refused(stored)
    assert is_refused(zeros + B[300:] + C)


def test_a_cut_as_long_as_a_stream_is_not_taken_for_a_misdirected_write():
    assert is_refused(A + B[:-500] + C[-500:])
    assert is_refused(A + B[:500] + C[500:] + D)


def test_a_small_stream_within_a_cut_cell_is_kept():
    large = sample(2 * MIB)
    stored = hamstream.protect(large)[: -10 * 4096 - 4000] + hamstream.protect(b"small") + A
    survives(large + b"small" + PARTS[0], stored)


def test_copies_of_one_stream_are_not_merged():
    assert is_refused(A[:3000] + bytes(len(A) + 100) + A[3100:])
    assert is_refused(A[:1000] + B + A)
    survives(PARTS[0] * 2, A[:-300] + bytes(600) + A[300:])
    survives(PARTS[0] * 2, bytes(CELL) + A[CELL:] + b"junk" + A)


def test_padding_and_slips_away_from_the_join_cost_nothing():
    data = b"".join(PARTS[:2])
    survives(data, bytes(4 * KIB) + A + bytes(4 * KIB) + B + bytes(4 * KIB))
    survives(data, A[:1000] + A[1100:] + B[:1000] + b"more" + B[1000:])
    survives(PARTS[0], bytes(4 * KIB) + A[300:-300] + bytes(4 * KIB))


@pytest.mark.parametrize("seed", range(4))
def test_no_run_across_a_join_gives_short_data(seed):
    chance = random.Random(seed)
    parts = [chance.randbytes(chance.choice([5, 3000, 3000, 20_000])) for _ in range(4)]
    streams = list(map(hamstream.protect, parts))
    stored, margin = b"".join(streams), 900  # two cells: less than that leaves no trace
    for _ in range(60):
        join = len(b"".join(streams[: chance.randrange(1, 4)]))
        start = chance.randrange(margin, join)
        stop = chance.randrange(join + 30, len(stored) - margin)
        for filler in (b"", bytes(stop - start)):
            damaged = stored[:start] + filler + stored[stop:]
            assert is_refused(damaged) or hamstream.recover(damaged) == b"".join(parts)


def test_repair_leaves_a_broken_join_as_it_is(folder):
    (folder / "a.ham").write_bytes(stored := A[:-300] + C[300:])
    run("repair", "a.ham", expect=1)
    assert (folder / "a.ham").read_bytes() == stored


def test_cells_that_come_before_their_stream_do_not_swallow_the_one_between():
    host = A[: 60 * CELL] + C[40 * CELL : 42 * CELL] + A[62 * CELL :]
    survives(b"".join(PARTS[:3]), host + B + C[: 40 * CELL] + bytes(2 * CELL) + C[42 * CELL :])


def test_cells_that_come_after_their_stream_do_not_hide_the_one_between():
    assert is_refused(A[2 * CELL : -CELL] + b"slip" + A[-CELL:] + B[: -2 * CELL] + A[: 2 * CELL])


@pytest.mark.parametrize("size", [300, 3000, 30_000])
@pytest.mark.parametrize("cells", [2, 3])
def test_a_stream_under_the_moved_head_of_the_next_is_not_junk(size, cells):
    first, head = hamstream.protect(sample(size, 9)), cells * CELL
    assert is_refused(B[:head] + first[head:] + bytes(head) + B[head:])


def test_a_stream_under_the_moved_tail_of_the_one_before_is_not_junk():
    assert is_refused(A[: -2 * CELL] + B[: -2 * CELL] + A[-2 * CELL :])
