"""What a stream survives with no options, and what it is promised with them."""

import functools
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hamstream
from hamstream.container import Options
from hamstream.container.options import MAX_BURST, promise

from support import KIB, MIB, flip, sample, survives

CAPACITY = Options().full.capacity
CHOICES = [
    *({"overhead": percent} for percent in (8, 15, 30, 65)),
    *({"code": code} for code in ((4, 1), (8, 4), (22, 16), (72, 64), (2048, 2036))),
]


@functools.lru_cache(maxsize=2)
def _protected(size):
    return hamstream.protect(sample(size))


def pair(size):
    return sample(size), bytearray(_protected(size))


def stored_size(size, **choice):
    last = Options(**choice).frame(size, last=True)
    return last.position + last.size


@pytest.mark.parametrize(
    "size", [0, 1, 111, 4096, 100_003, CAPACITY - 1, CAPACITY, 2 * CAPACITY - 1, 2 * CAPACITY]
)
def test_round_trip(size):
    data, protected = pair(size)
    assert len(protected) == stored_size(size)
    assert survives(data, protected) == hamstream.Report(bytes=size)


def test_size_limits():
    chance = random.Random(0)
    for size in [*range(3000), *(int(2 ** chance.uniform(11, 40)) for _ in range(8000))]:
        assert stored_size(size) <= (1.155 * size if size >= 64 * MIB else 1.2 * size + 4 * KIB)
    for size in range(64 * MIB, 200 * MIB, 99_991):
        assert stored_size(size) <= 1.155 * size


@given(st.binary(max_size=3000), st.sampled_from(CHOICES), st.integers(1, 700))
def test_chunking_changes_nothing(data, choice, step):
    encoder, decoder = hamstream.Encoder(**choice), hamstream.Decoder()
    protected = b"".join(encoder.feed(data[at : at + step]) for at in range(0, len(data), step))
    protected += encoder.finish()
    assert protected == hamstream.protect(data, **choice)
    damaged = b"junk" + protected[:200] + protected[207:]
    parts = [decoder.feed(damaged[at : at + step]) for at in range(0, len(damaged), step)]
    assert b"".join(parts) + decoder.finish() == data
    assert decoder.report == survives(data, damaged)


@pytest.mark.parametrize(
    ("size", "rate"),
    [
        (15 * MIB, 3e-3),
        (15 * MIB, 1e-6),
        (16 * KIB, 1e-3),
        (300 * KIB, 1e-3),
        (700, 1e-4),
        (0, 1e-3),
    ],
)
def test_flips_are_corrected_and_counted_exactly(size, rate):
    for seed in range(1 if size > MIB else 30):
        data, protected = pair(size)
        flipped = flip(protected, rate, seed)
        assert survives(data, protected).corrected_bits == flipped


@pytest.mark.parametrize("size", [0, KIB, 20 * KIB, 300 * KIB, 2 * MIB, 15 * MIB])
def test_one_run_anywhere(size):
    data, protected = pair(size)
    run = min(500 * KIB, len(protected) // 20)
    room = len(protected) - run
    for at in (0, 5, room // 3, min(8 * MIB - run // 2, room // 2), room):
        for filler in (bytes(run), sample(run), b""):
            survives(data, protected[:at] + filler + protected[at + run :])


@pytest.mark.parametrize("size", [8 * MIB, 9 * MIB, 15 * MIB, 20 * MIB])
@pytest.mark.parametrize("first", [0, 100_000, 8 * MIB - 200_000])
def test_a_run_every_eight_mebibytes(size, first):
    data, protected = pair(size)
    for at in range(first, len(protected), 8 * MIB):
        protected[at : at + 500 * KIB] = bytes(len(protected[at : at + 500 * KIB]))
    survives(data, protected)


def test_slips_and_junk():
    (data, protected), chance = pair(15 * MIB), random.Random(1)
    for _ in range(44):
        at, count = chance.randrange(len(protected)), chance.randint(1, 5000)
        protected[at : at + count * (at % 2)] = b"" if at % 2 else chance.randbytes(count % 50)
    junk = b"\xc8\n\r\n" * 10_000 + sample(3 * MIB) + bytes(MIB)
    assert survives(data, junk + protected + junk).skipped_bytes > len(junk)


@pytest.mark.parametrize("at", [0, 3 * MIB + 17, 8 * MIB - 128 * KIB])
def test_a_run_and_flips_together(at):
    data, protected = pair(15 * MIB)
    protected[at : at + 128 * KIB] = sample(128 * KIB)
    flip(protected, 1e-4)
    survives(data, protected)


@given(st.integers(0, 60 * KIB), st.sampled_from(CHOICES), st.integers(0, 40 * KIB), st.data())
def test_the_promised_run_is_at_least_the_one_asked_for_and_survived(size, choice, burst, draw):
    if choice.get("code") == (2048, 2036):
        burst //= 2
    run = promise(Options(**choice, burst=burst).frame(size, last=True)).burst
    assert run >= burst
    protected = hamstream.protect(sample(size), **choice, burst=burst)
    at = draw.draw(st.integers(0, len(protected) - run))
    filler = draw.draw(st.sampled_from([bytes(run), sample(run), b""]))
    survives(sample(size), protected[:at] + filler + protected[at + run :])


@pytest.mark.parametrize("overhead", [8, 15, 30, 65])
def test_the_promised_sectors_and_flips_are_survived(overhead):
    data = sample(8 * MIB)
    promised = promise(Options(overhead).frame(len(data), last=True))
    protected = bytearray(hamstream.protect(data, overhead=overhead))
    holed, sectors = protected[:], range(0, len(protected), 4096)
    lost = random.Random(overhead).sample(sectors, int(promised.lost_sectors * len(sectors)))
    for at in lost:
        holed[at : at + 4096] = bytes(4096)
    assert survives(data, holed).rebuilt_bytes == 4096 * len(lost) > 0
    flipped = flip(protected, promised.bit_error_rate)
    assert survives(data, protected).corrected_bits == pytest.approx(flipped, rel=0.002)


def test_the_default_promise():
    assert promise(Options().frame(64 * MIB, last=True)) == (127 * 4096, 3e-3, 0.07)


def test_a_long_burst_on_a_large_file():
    data = sample(30 * MIB)
    protected = hamstream.protect(data, burst=MIB)
    survives(data, protected[: 15 * MIB + 1] + protected[16 * MIB + 1 :])


def test_every_frame_that_options_allow_is_one_a_decoder_accepts():
    for choice in CHOICES:
        for sidecar in (False, True):
            for burst in (MAX_BURST >> shift for shift in range(12)):
                try:
                    options = Options(**choice, burst=burst, sidecar=sidecar)
                except ValueError:
                    continue
                capacity = options.full.capacity
                for end in (0, 1, capacity - 1, capacity, 2 * capacity - 1, 5 * capacity + 1):
                    frame = options.frame(end, last=True)
                    assert frame.is_possible(), frame
                    assert promise(frame).burst >= burst


@pytest.mark.parametrize(
    "choice",
    [
        {"overhead": 7},
        {"code": (16, 12)},
        {"code": (7, 4)},
        {"burst": MAX_BURST + 1},
        {"burst": -1},
    ],
)
def test_impossible_choices_are_refused(choice):
    with pytest.raises(ValueError, match=r"overhead|extended|burst"):
        Options(**choice)


def test_a_huge_frame_with_a_hole_does_not_wait_for_all_of_the_next():
    capacity = Options(burst=2 * MIB).full.capacity
    stored = hamstream.protect(bytes(3 * capacity), burst=2 * MIB)
    assert len(hamstream.Decoder().feed(stored[2 * MIB : 52 * MIB])) == capacity
