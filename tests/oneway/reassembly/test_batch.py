"""Batches of files, through bad weather."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from oneway_support import STAMP, TIMEOUT, Far, batch, lossy, volleys

from hamstream.oneway.reassembly.events import FileEnd, Vanished
from hamstream.oneway.wire.datagram import read_datagrams, write_datagrams
from hamstream.oneway.wire.packing import beat
from hamstream.oneway.wire.payloads import MOST_ENTRIES, PIECE

from support import KIB, MIB, sample

SMALL_BUNDLE = 3 * PIECE
TEN = {b"file%d" % n: sample(100 * KIB, n) for n in range(10)}


def accounted(far):
    return len(far.whole) + len(far.lost) + sum(event.files for event in far.told(Vanished))


@given(st.lists(st.sampled_from([0, 1, 999, PIECE - 1, PIECE, 3 * PIECE + 1]), min_size=1))
def test_files_of_any_sizes_arrive(sizes):
    files = {b"%d" % n: sample(size, n) for n, size in enumerate(sizes[:6])}
    far = Far().hear(batch(files, bundle=SMALL_BUNDLE))
    assert far.whole == files and {end.file.stamp for end in far.told(FileEnd)} == {STAMP}


@pytest.mark.parametrize("count, length", [(MOST_ENTRIES + 5, 1), (200, 4090)])
def test_more_names_than_one_listing_holds(count, length):
    files = {(b"%d" % n).ljust(length, b"x"): b"" for n in range(count)}
    assert Far().hear(batch(files)).whole == files


def test_loss_duplicates_and_reordering():
    sent, chance = lossy(batch(TEN, 0.2, bundle=SMALL_BUNDLE), 0.2), random.Random(0)
    late = sorted(enumerate(sent + sent), key=lambda d: d[0] % len(sent) + chance.uniform(0, 300))
    far = Far().hear([datagram for _, datagram in late]).wait()
    assert far.whole == TEN and not far.lost and not far.told(Vanished)
    assert all(end.file.report.rebuilt_bytes for end in far.told(FileEnd))


@pytest.mark.parametrize("where", [0, 0.4, 0.8])
def test_one_run_may_take_all_the_loss(where):
    files = {b"a": sample(6 * MIB)}
    sent = batch(files, 0.2)
    del sent[int(where * len(sent)) : int((where + 0.2) * len(sent))]
    is_same = Far().hear(sent).wait(1).whole == files
    assert is_same


@pytest.mark.parametrize("loss", [0.3, 0.6, 0.9])
def test_lost_files_are_named_under_loss_far_beyond_the_plan(loss):
    far = Far().hear(lossy(batch(TEN, 0.02), loss)).wait()
    assert far.lost == list(TEN) and not far.whole
    assert far.told(FileEnd)[0].file.fatal_loss == pytest.approx(loss, abs=0.05)


def test_an_outage_costs_only_the_files_that_it_covers():
    sent = batch(TEN)
    del sent[len(sent) * 3 // 10 : len(sent) * 5 // 10]
    far = Far().hear(sent).wait()
    assert 2 <= len(far.lost) <= 4 and far.whole == {n: TEN[n] for n in TEN if n not in far.lost}


@pytest.mark.parametrize("gone", [0, 1, -1])
def test_a_bundle_that_vanishes_is_accounted_for(gone):
    sent = volleys(TEN, bundle=SMALL_BUNDLE)
    del sent[gone]
    far = Far().hear([datagram for transmission in sent for datagram in transmission]).wait()
    assert len(far.told(Vanished)) == 1 and accounted(far) == 10
    assert far.whole.items() <= TEN.items()


@pytest.mark.parametrize("gone", [0, 1, -1])
def test_a_long_file_that_misses_a_bundle_is_lost(gone):
    sent = volleys({b"a": sample(MIB)}, bundle=SMALL_BUNDLE)
    del sent[gone]
    far = Far().hear([datagram for transmission in sent for datagram in transmission]).wait()
    assert far.lost == [b"a"] and not far.whole


def test_a_batch_of_which_one_datagram_arrives_is_told_of():
    (vanished,) = Far().hear(batch(TEN)[5:6]).wait().told(Vanished)
    assert vanished.files is None


def test_a_batch_goes_on_after_an_outage_longer_than_the_timeout():
    first, _, *rest = volleys(TEN, bundle=SMALL_BUNDLE)
    far = Far().hear(first).wait().hear([d for transmission in rest for d in transmission]).wait()
    assert far.whole[b"file9"] == TEN[b"file9"]


def test_beats_keep_a_slow_batch_alive():
    files = {b"a": sample(MIB)}
    far = Far()
    for transmission in volleys(files, bundle=SMALL_BUNDLE):
        far.wait(TIMEOUT - 1).hear([beat(1)]).wait(TIMEOUT - 1).hear(transmission)
        far.hear([beat(1)])
    assert far.whole == files and not far.lost


def test_a_withdrawn_file_is_lost_and_the_next_is_not():
    far = Far().hear(batch({b"a": None, b"b": b"data"}))
    assert (far.lost, far.whole) == ([b"a"], {b"b": b"data"})


def test_a_wrong_row_with_a_sound_checksum_loses_its_file():
    sent = batch(TEN)
    head, place, row, _ = next(p for p in read_datagrams(sent[9:]) if len(p.row) > 1000)
    far = Far().hear(write_datagrams(head, [(place, row[::-1])]) + sent).wait()
    assert far.lost == [b"file0"] and far.whole.items() <= TEN.items()


def test_a_row_of_another_shape_is_ignored():
    sent = batch(TEN)
    head, place, row, _ = next(p for p in read_datagrams(sent[9:]) if len(p.row) > 1000)
    misfit = write_datagrams(head, [(place, row[:-1])])
    assert Far().hear(sent[:5] + misfit + sent[5:]).whole == TEN


def test_a_piece_that_comes_again_in_a_later_bundle_is_taken_once():
    files = {b"a": sample(2 * PIECE + 5)}
    first, *rest = map(read_datagrams, volleys(files, bundle=PIECE + 99))
    far = Far()
    for number, packets in enumerate([first, first, *rest]):
        for head in {packet.head for packet in packets}:
            rows = [(packet.place, packet.row) for packet in packets if packet.head == head]
            far.hear(write_datagrams(head._replace(number=number), rows))
    assert far.whole == files


def test_late_copies_deliver_nothing_twice():
    sent = batch({b"a": b"data"})
    assert len(Far().hear(sent).wait(60).hear(sent).wait().events) == 2
