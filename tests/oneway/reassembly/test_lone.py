"""A receiver of one file, on either wire."""

import pytest
from oneway_support import TIMEOUT, batch, cells, heard, lossy, volleys

from hamstream.oneway.reassembly.demultiplexer import LoneFile
from hamstream.oneway.wire.packing import beat
from hamstream.oneway.wire.payloads import PIECE
from hamstream.report import FormatError

from support import MIB, right_outside, sample

DATA = sample(MIB)


def receive(*bursts, salvage=False):
    """Bursts come a second apart."""
    lone, got, waiting = LoneFile(TIMEOUT, 0), bytearray(), list(bursts)
    for tick in range(1000):
        datagrams = waiting.pop(0) if waiting and tick % 10 == 0 else []
        for outcome in lone.feed(heard(datagrams), tick / 10):
            for piece in outcome.pieces(salvage=salvage):
                got += bytes(piece)
        if lone.is_over:
            return bytes(got), lone.report
    raise AssertionError("it never ended")


@pytest.mark.parametrize("data", [b"", DATA], ids=["empty", "large"])
def test_either_wire_gives_a_clean_file(data):
    for sent in (cells(data, b"name"), batch({b"name": data})):
        got, report = receive(sent)
        assert got == data and report.status == "clean"


def test_nothing_after_a_loss_is_given_unless_it_is_salvaged():
    sent = batch({b"a": DATA})
    del sent[300:500]
    got, report = receive(sent)
    assert report.status == "uncorrectable" and got == DATA[: report.uncorrectable[0].offset]
    got, report = receive(sent, salvage=True)
    assert right_outside(report.uncorrectable, got, DATA) and got.endswith(DATA[-999:])


@pytest.mark.parametrize("files", [{b"a": b"1", b"b": b"2"}, {b"empty/": b""}])
def test_more_than_a_file_is_refused(files):
    with pytest.raises(FormatError, match="several files"):
        receive(batch(files))


@pytest.mark.parametrize("old", [cells, lambda data: batch({b"old": data}, session=9)])
@pytest.mark.parametrize("new", [cells, lambda data: batch({b"new": data})])
def test_the_tail_of_an_earlier_transfer_is_passed_over(old, new):
    sent = new(DATA)
    slowly = [sent[at : at + 99] for at in range(0, len(sent), 99)]
    got, report = receive(old(sample(MIB, 1))[-40:], [], [], *slowly)
    assert got == DATA and report.status != "uncorrectable"


def test_a_file_that_was_passed_over_is_not_taken_up_half_way():
    _, second, *rest = volleys({b"a": DATA}, bundle=2 * PIECE)
    rival, waiting = [beat(9)], [[beat(1)]] * TIMEOUT
    got, report = receive(rival + second, *waiting, *rest, salvage=True)
    assert not got and report.status == "uncorrectable"


@pytest.mark.parametrize("sent", [[], batch({b"a": DATA})[5:6], lossy(batch({b"a": DATA}), 0.8)])
def test_too_little_ends_as_a_loss(sent):
    got, report = receive(sent)
    assert not got and report.status == "uncorrectable"
