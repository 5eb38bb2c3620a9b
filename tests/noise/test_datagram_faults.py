from itertools import accumulate, pairwise

import pytest

from hamstream.noise import Channel, Noise

COUNT = 50_000


def carry(count=COUNT, **settings):
    """The numbers of the datagrams that come out, in order, and the tally."""
    channel = Channel(Noise(**settings), 1)
    out = [copy for number in range(count) for copy in channel.apply_datagram(number.to_bytes(4))]
    out += channel.release()
    assert not channel.holding
    return [int.from_bytes(datagram) for datagram in out], channel.tally


@pytest.mark.parametrize(
    ("loss", "run", "mean_run"), [(0.2, None, 1.25), (0.2, 10, 10), (0.2, 1, 1), (0.75, 3, 3)]
)
def test_loss_has_the_share_and_run_length_asked(loss, run, mean_run):
    arrived, tally = carry(loss=loss, loss_run=run)
    runs = [after - before - 1 for before, after in pairwise(arrived) if after > before + 1]
    assert tally.lost_datagrams == COUNT - len(arrived) == pytest.approx(loss * COUNT, rel=0.12)
    assert sum(runs) / len(runs) == pytest.approx(mean_run, rel=0.12)


@pytest.mark.parametrize("run", [None, 5])
def test_certain_loss_loses_everything(run):
    assert carry(100, loss=1, loss_run=run)[0] == []


def test_duplicates_are_counted():
    arrived, tally = carry(duplicate=0.1)
    assert arrived == sorted(arrived) and set(arrived) == set(range(COUNT))
    assert tally.duplicated_datagrams == len(arrived) - COUNT == pytest.approx(5000, rel=0.06)


@pytest.mark.parametrize(("chance", "share"), [(0.02, 0.02), (1, 0.5)])
def test_reordering_loses_nothing_and_counts_the_overtaken(chance, share):
    arrived, tally = carry(reorder=chance)
    overtaken = sum(n < newest for n, newest in zip(arrived, accumulate(arrived, max), strict=True))
    assert sorted(arrived) == list(range(COUNT))
    assert tally.reordered_datagrams == overtaken == pytest.approx(share * COUNT, rel=0.15)


def test_all_faults_together_add_up_and_repeat():
    settings = {"loss": 0.1, "duplicate": 0.1, "reorder": 0.1, "ber": 0.01, "slip": 0.01}
    arrived, tally = carry(2000, **settings)
    assert len(arrived) == tally.datagrams - tally.lost_datagrams + tally.duplicated_datagrams
    assert tally.flipped_bits and tally.dropped_bytes
    assert carry(2000, **settings) == (arrived, tally)
