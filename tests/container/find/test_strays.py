"""Valid cells in the wrong place, and streams that are joined."""

import pytest

import hamstream
from hamstream.container.live import LiveEncoder

from support import KIB, MIB, salvage, sample, survives

SMALL, LARGE = 2 * MIB, 22 * MIB


@pytest.fixture(scope="module", params=[SMALL, LARGE])
def stream(request):
    data = sample(request.param)
    return data, hamstream.protect(data)


def overwritten(protected, at, piece):
    return protected[:at] + piece + protected[at + len(piece) :]


def places(protected, length):
    return 0, 4096, len(protected) // 2 + 7, len(protected) - length


def test_a_misdirected_write_of_its_own_cells(stream):
    data, protected = stream
    for start in (0, len(protected) // 8192 * 4096, len(protected) - 64 * KIB):
        for at in places(protected, 64 * KIB):
            survives(data, overwritten(protected, at, protected[start : start + 64 * KIB]))


@pytest.mark.parametrize("share", [0.3, 0.4])
def test_its_own_last_cells_written_early_do_not_make_the_rest_a_second_copy(share):
    data = sample(100 * KIB)
    protected = hamstream.protect(data, code=(4, 1))  # a quarter of it is enough to look finished
    at = int(share * len(protected))
    report = survives(data, overwritten(protected, at, protected[-16 * KIB :]))
    assert report.rebuilt_bytes <= 24 * KIB


def test_another_streams_cells(stream):
    data, protected = stream
    other = hamstream.protect(sample(len(data), seed=1))
    for at in places(protected, 64 * KIB):
        for start in (0, at, len(other) - 64 * KIB):
            survives(data, overwritten(protected, at, other[start : start + 64 * KIB]))


def test_a_whole_small_stream_written_over_it(stream):
    data, protected = stream
    intruder = hamstream.protect(b"not this" * 2000)
    for at in places(protected, len(intruder)):
        survives(data, overwritten(protected, at, intruder))


def test_a_whole_stream_inserted_in_it(stream):
    data, protected = stream
    intruder = hamstream.protect(sample(5 * MIB, seed=2))
    survives(data, protected[:1_000_001] + intruder + protected[1_000_001:])


def test_swapped_cells_are_put_back_and_reported(stream):
    data, protected = stream
    swapped = protected[:4096] + protected[8192:12288] + protected[4096:8192] + protected[12288:]
    report = survives(data, swapped)
    assert (report.status, report.misplaced_bytes) == ("corrected", 4096)


def test_a_repeated_last_cell_is_junk(stream):
    data, protected = stream
    assert survives(data, protected + protected[-4096:]).skipped_bytes == 4096


@pytest.mark.parametrize("inner_size", [0, 30 * KIB, 3 * MIB])
@pytest.mark.parametrize("cut", [1, 33, 4096 + 40, 100_001])
def test_a_stream_inside_the_stream(inner_size, cut):
    inner = hamstream.protect(sample(inner_size))
    data = inner * (3 * MIB // len(inner) + 1)
    protected = hamstream.protect(data)
    survives(data, protected[cut:])
    survives(data, bytes(cut) + protected[cut:])
    survives(data, protected[:MIB] + protected[MIB + cut :])


def test_an_inner_stream_is_never_salvaged_in_place_of_the_outer():
    """Found by the soak: with the outer header gone, the inner cells used to show through."""
    inner = hamstream.protect(sample(1000))
    protected = hamstream.protect(inner * 400)
    assert protected.count(inner[:4]) == len(protected) // 4096
    with pytest.raises(hamstream.FormatError):
        salvage(protected[10:4000])


@pytest.fixture(scope="module")
def versions():
    """Two files that share their first frame, and so their stream's identity."""
    one, two = (sample(8 * MIB) + sample(21 * MIB, seed) for seed in (1, 2))
    return one, hamstream.protect(one), hamstream.protect(two)


def test_cells_of_another_version_in_their_own_place(versions):
    data, ours, theirs = versions
    survives(data, overwritten(ours, 9 * MIB, theirs[9 * MIB : 9 * MIB + 500 * KIB]))


def test_two_versions_spliced_at_a_frames_edge_are_caught_at_the_seam(versions):
    data, ours, theirs = versions
    spliced, decoder = ours[: 16 * MIB] + theirs[16 * MIB :], hamstream.Decoder()
    assert data.startswith(decoder.feed(spliced))
    _, report = salvage(spliced)
    assert report.spliced
    assert report.uncorrectable[0].offset < 8 * MIB


@pytest.mark.parametrize("share", [0.35, 0.65])
def test_a_last_frame_that_two_versions_could_both_restore_is_lost(share):
    one, two = (sample(6 * MIB) + ending for ending in (b"ours", b"else"))
    ours, theirs = (hamstream.protect(data, code=(4, 1)) for data in (one, two))
    last = ours.index(ours[-4096:][:23])  # the first cell with the last frame's descriptor
    at = last + int(share * (len(ours) - last))
    output, report = salvage(ours[:at] + theirs[at:])
    assert last and report.spliced
    assert b"else" not in output[-4:]


def test_a_rival_last_frame_that_links_to_another_version_costs_nothing():
    one, two = (sample(4 * MIB) + sample(4 * MIB, seed) for seed in (1, 2))
    ours, theirs = (hamstream.protect(data, code=(4, 1)) for data in (one, two))
    last = ours.index(ours[-4096:][:23])
    at = last + 2 * (len(ours) - last) // 3
    survives(one, ours[:at] + theirs[at:])


@pytest.mark.parametrize("sizes", [(0, 5), (5, 0, 5), (9000, SMALL), (SMALL, 9), (LARGE, LARGE)])
def test_joined_streams_give_both_contents(sizes):
    parts = [sample(size) for size in sizes]  # equal sizes are the very same stream twice
    joined = b"".join(map(hamstream.protect, parts))
    assert survives(b"".join(parts), joined).status == "clean"


def test_many_joined_streams():
    parts = [b"%d" % number for number in range(1500)]
    survives(b"".join(parts), b"".join(map(hamstream.protect, parts)))


@pytest.mark.parametrize("second_seed", [0, 1])
def test_a_zeroed_run_across_the_join(second_seed):
    parts = [sample(SMALL), sample(SMALL, second_seed)]
    first, second = map(hamstream.protect, parts)
    survives(b"".join(parts), first[: -30 * KIB] + bytes(60 * KIB) + second[30 * KIB :])


def test_a_joined_streams_cells_written_into_the_one_before_it():
    parts = [sample(SMALL), sample(2 * SMALL)]
    first, second = map(hamstream.protect, parts)
    survives(b"".join(parts), overwritten(first, MIB, second[MIB : MIB + 64 * KIB]) + second)


def test_another_streams_cells_in_many_places_at_once(stream):
    data, protected = stream
    other = hamstream.protect(sample(len(data), seed=1))
    for at in places(protected, 16 * KIB):
        protected = overwritten(protected, at, other[at : at + 16 * KIB])
    survives(data, protected)


def test_a_small_stream_after_a_cut_tail_is_not_taken_for_a_stray():
    parts = [sample(SMALL), b"small", sample(SMALL, 1)]
    first, *rest = map(hamstream.protect, parts)
    survives(b"".join(parts), first[: -60 * KIB] + b"".join(rest))


def test_a_joined_stream_that_is_cut_short_is_never_ignored():
    first, second = hamstream.protect(b"first"), hamstream.protect(sample(5000))
    for kept in [*range(1, 200), 1000, 5000]:
        with pytest.raises(hamstream.UncorrectableError):
            hamstream.recover(first + second[:kept])
    for kept in [*range(28, 200), 1000, 5000]:
        with pytest.raises(hamstream.UncorrectableError):
            hamstream.recover(second[:kept] + first)


def test_a_saved_live_stream_is_read_but_not_mixed_with_cells():
    encoder = LiveEncoder()
    live, cells = (
        encoder.feed(b"one ") + encoder.feed(b"two") + encoder.finish(),
        hamstream.protect(b"!"),
    )
    assert hamstream.recover(live) == b"one two"
    with pytest.raises(hamstream.UncorrectableError):
        hamstream.recover(live[:-60])
    for mixed in (live + cells, cells + live):
        with pytest.raises(hamstream.FormatError, match="joined"):
            hamstream.recover(mixed)
