import doctest
import math
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hamstream.noise
from hamstream.noise import Channel, Noise

from support import KIB, MIB, sample

chances = st.sampled_from([0, 5e-324, 1e-3, 0.04, 0.3, 0.5, 1])
runs = st.sampled_from([(0, 0), (1, 1), (1, 9), (7, 50), (5000, 5100)])


def differing_bits(first, second):
    assert len(first) == len(second)
    return (int.from_bytes(first) ^ int.from_bytes(second)).bit_count()


def test_the_example_in_the_docstring_runs():
    outcome = doctest.testmod(hamstream.noise)
    assert outcome.attempted and not outcome.failed


def test_no_noise_changes_nothing():
    channel, data = Channel(Noise(), 1), sample(3 * MIB + 1)
    assert channel.apply(data) == data
    assert {key: n for key, n in channel.tally.as_dict().items() if n} == {"bytes": len(data)}


@given(chances, runs, chances, st.integers(), st.lists(st.integers(0, 9000)))
def test_damage_ignores_how_the_bytes_are_cut(ber, run, slip, seed, cuts):
    noise, data = Noise(ber, *run, slip), sample(9000)
    whole, pieces = Channel(noise, seed), Channel(noise, seed)
    damaged = whole.apply(data)
    edges = pairwise([0, *sorted(cuts), len(data)])
    assert b"".join(pieces.apply(data[low:high]) for low, high in edges) == damaged
    assert pieces.tally == whole.tally
    assert len(damaged) == len(data) - whole.tally.dropped_bytes + whole.tally.inserted_bytes


@given(chances, runs, st.integers())
def test_flipped_bits_are_the_bits_that_differ(ber, run, seed):
    channel, data = Channel(Noise(ber, *run), seed), sample(9000)
    assert differing_bits(channel.apply(data), data) == channel.tally.flipped_bits


@pytest.mark.parametrize("ber", [5e-324, 1e-30, 1e-4, 0.049, 0.05, 0.3, 0.5, 0.999, 1])
def test_every_bit_of_a_byte_flips_at_the_rate_asked(ber):
    size = 256 * KIB
    damaged = int.from_bytes(Channel(Noise(ber=ber), 3).apply(bytes(size)))
    for bit in range(8):
        flips = (damaged & int.from_bytes(bytes([1 << bit]) * size)).bit_count()
        assert abs(flips - size * ber) <= 4.5 * math.sqrt(size * ber * (1 - ber))


@pytest.mark.parametrize("ber", [0.02, 0.3])
def test_neighbouring_bits_flip_independently(ber):
    damaged = int.from_bytes(Channel(Noise(ber=ber), 4).apply(bytes(MIB)))
    assert (damaged & damaged >> 1).bit_count() == pytest.approx(8 * MIB * ber**2, rel=0.07)


def test_bursts_have_the_length_and_spacing_asked():
    noise = Noise(burst=100, burst_every=1000)
    channel = Channel(noise, 5)
    over_zeros, over_ones = channel.apply(bytes(MIB)), Channel(noise, 5).apply(b"\xff" * MIB)
    overwritten = bytes(a == b for a, b in zip(over_zeros, over_ones, strict=True))
    lengths = [len(run) for run in overwritten.split(b"\0") if run]
    assert all(length % 100 == 0 for length in lengths[:-1])
    assert channel.tally.bursts == math.ceil(sum(lengths) / 100)
    assert channel.tally.bursts == pytest.approx(MIB / 1000, rel=0.1)


def test_slips_drop_and_insert_at_the_rate_asked():
    channel = Channel(Noise(slip=2e-3), 6)
    damaged = channel.apply(bytes(MIB))
    each_way = MIB * 2e-3 / 2 * 4.5
    assert channel.tally.dropped_bytes == pytest.approx(each_way, rel=0.15)
    assert channel.tally.inserted_bytes == pytest.approx(each_way, rel=0.15)
    assert len(damaged) - damaged.count(0) == pytest.approx(channel.tally.inserted_bytes, rel=0.02)


def test_seeds_and_streams_differ_and_a_picked_seed_repeats():
    noise, data = Noise(ber=0.01), bytes(KIB)
    names = [(1, ""), (-1, ""), (2, ""), (1, "up"), (1, "down")]
    assert len({Channel(noise, *name).apply(data) for name in names}) == len(names)
    picked = Channel(noise)
    assert picked.apply(data) == Channel(noise, picked.seed).apply(data)


@pytest.mark.parametrize(
    "settings",
    [
        {"ber": -0.1},
        {"slip": 1.1},
        {"reorder": math.nan},
        {"burst": 8},
        {"burst_every": 8},
        {"burst": -1, "burst_every": 8},
        {"burst": 9, "burst_every": 8},
        {"loss": 0.1, "loss_run": 0.5},
        {"loss": 0.1, "loss_run": math.inf},
        {"loss": 0.9, "loss_run": 2},
    ],
)
def test_nonsense_is_refused(settings):
    with pytest.raises(ValueError, match=list(settings)[-1]):
        Noise(**settings)
