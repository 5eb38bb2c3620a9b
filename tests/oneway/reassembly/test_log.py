from itertools import combinations
from random import Random

import pytest
from oneway_support import Far, lossy

from hamstream.oneway.reassembly.events import LogEnd, LogGap
from hamstream.oneway.reassembly.transfers import MOST_GAPS
from hamstream.oneway.sender import GATHER
from hamstream.oneway.wire.packing import LogPacker

from support import MIB, sample

LINES = [b"line %d\n" % n for n in range(10)]


def passages(lines=LINES, loss=0.05, session=1, affordable=MIB):
    packer = LogPacker(session, loss, affordable)
    return [list(packer.pack(line).datagrams) for line in lines]


def play(sent, far=None):
    far = far or Far(logs=True)
    for passage in sent:
        far.hear(passage).wait(0.2)
    return far.wait(0.3)


@pytest.mark.parametrize("loss", [0.05, 0.4])
def test_each_line_comes_at_once_at_the_stated_loss(loss):
    far, lines = Far(logs=True), [sample(n * n) for n in range(1, 100)]
    late = 0
    for number, passage in enumerate(passages(lines, loss)):
        far.hear(lossy(passage, loss, number)).wait(0.35)
        late += far.log != b"".join(lines[: number + 1])
    assert far.log == b"".join(lines) and late <= 2


@pytest.mark.parametrize("length", [9, 20, 40, 70, 150])
def test_twenty_lines_a_second_cost_at_most_six_times_their_size(length):
    parts = [sample(round(20 * GATHER) * length)] * 10
    assert sum(len(d) for passage in passages(parts) for d in passage) <= 6 * len(b"".join(parts))


@pytest.mark.parametrize("size", [100, 700, 2000])
def test_a_passage_that_is_sent_once_survives_any_three_losses(size):
    sent = list(LogPacker(1, 0.05, 0).pack(sample(size), last=True).datagrams)
    for kept in Random(1).sample(
        every := list(combinations(sent, len(sent) - 3)), min(len(every), 40)
    ):
        assert Far(logs=True).hear(list(kept)).wait(0.1).log == sample(size)


def test_passages_are_put_back_in_order():
    first, second, third = passages(LINES[:3], affordable=0)
    assert Far(logs=True).hear(third).hear(first).hear(second).log == b"".join(LINES[:3])


def test_a_short_passage_outlasts_the_loss_of_all_its_datagrams():
    far = play(passages()[1::2])
    assert far.log == b"".join(LINES) and not far.told(LogGap)


def test_a_gap_is_named_and_the_log_goes_on():
    sent = passages()
    far = play(sent[:3] + sent[6:])
    assert far.log == b"".join(LINES[:3] + LINES[5:])
    assert far.told(LogGap) == [LogGap("near:1", 21, 14)]
    assert far.wait().told(LogEnd)[0].report.uncorrectable == [(21, 14)]


def test_an_idle_sender_shows_what_was_missed():
    sent = passages([b"one\n", b"two\n", b"", b""])
    assert play([sent[0], sent[3]]).told(LogGap) == [LogGap("near:1", 4, 4)]


def test_a_late_receiver_joins_at_a_line():
    far = play(passages()[5:])
    assert far.log == b"".join(LINES[4:]) and far.told(LogGap)[0].offset == 0


def test_a_sender_that_restarts_is_followed():
    far = play(passages() + passages(session=2))
    assert far.log == b"".join(LINES * 2) and not far.told(LogGap)


def test_a_log_goes_on_after_a_long_outage_and_repeats_nothing():
    sent = passages()
    assert play(sent, play(sent[:5]).wait()).log == b"".join(LINES)


def test_a_report_does_not_grow_without_end():
    far = Far(logs=True)
    for passage in passages([b"x"] * (3 * MOST_GAPS + 99))[::3]:
        far.hear(passage[:1])
    report = far.wait().told(LogEnd)[0].report
    assert len(report.uncorrectable) == MOST_GAPS
    assert sum(report.uncorrectable[-1]) == report.bytes - 2
