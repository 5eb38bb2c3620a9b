import pytest

from hamstream.sockets.pacing import Pacer


def test_bytes_queue_behind_one_another():
    pacer = Pacer(1000)
    assert [pacer.reserve(500, now=10) for _ in range(3)] == [10.5, 11, 11.5]


def test_a_late_timer_costs_no_bandwidth_and_idling_earns_none():
    pacer = Pacer(1000)
    assert pacer.reserve(1000, now=0) == 1
    assert pacer.reserve(1000, now=1.01) == 2
    assert pacer.reserve(1000, now=100) == pytest.approx(101, abs=0.05)


def test_no_rate_means_no_wait():
    assert Pacer(None).reserve(1 << 40, now=5) == 5
