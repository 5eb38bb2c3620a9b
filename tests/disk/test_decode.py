"""Decoding a Source: workers give what one Decoder would, and count each unreadable byte once."""

import errno
import itertools
import os
from contextlib import ExitStack
from pathlib import Path

import pytest

import hamstream
from hamstream.container import FrameEncoder, Options
from hamstream.disk.decode import decode
from hamstream.disk.delivery import Delivery
from hamstream.disk.output import Output
from hamstream.disk.source import Source

from support import KIB, MIB, flip, right_outside, salvage, sample

pytestmark = pytest.mark.usefixtures("folder")
DATA = sample(58 * MIB)
OTHER = hamstream.protect(sample(3 * MIB))


@pytest.fixture(scope="module")
def protected():
    return hamstream.protect(DATA)


def decoded(name, jobs, original=None):
    with ExitStack() as stack:
        source = stack.enter_context(Source(name, forgiving=True))
        beside = stack.enter_context(Source(original, forgiving=True)) if original else None
        delivery = Delivery(stack.enter_context(Output("out", force=True)), salvage=True)
        report = decode(source, lambda _: None, delivery=delivery, original=beside, jobs=jobs)
        delivery.finish(report)
    return Path("out").read_bytes(), report


def noisy(stored):
    flip(stored := bytearray(stored), 1e-6)
    return stored


DAMAGE = {
    "clean": lambda stored: stored,
    "flips": noisy,
    "slips": lambda stored: (
        b"x" + stored[:MIB] + stored[MIB + 5 : 41 * MIB] + stored[41 * MIB + 1 :]
    ),
    "a loss": lambda stored: stored[: 9 * MIB] + bytes(3 * MIB) + stored[12 * MIB :],
    "a frame twice": lambda stored: stored[: 16 * MIB] + stored[8 * MIB :],
    "truncated": lambda stored: stored[: 40 * MIB],
    "a wiped end": lambda stored: stored[: -99 * KIB] + bytes(99 * KIB),
    "a small stream after a cut": lambda stored: stored[: -9 * KIB] + hamstream.protect(b"small"),
    "a cut that fits": lambda stored: stored + stored[: -8 * KIB] + OTHER[-8 * KIB :],
    "one frame": lambda stored: OTHER,
    "joined": lambda stored: stored + stored,
    "a cut join": lambda stored: stored[: -9 * KIB] + stored[9 * KIB :],
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_workers_give_what_one_decoder_would(protected, kind):
    Path("a.ham").write_bytes(stored := DAMAGE[kind](protected))
    (data, report), (wanted, wanted_report) = decoded("a.ham", 3), salvage(stored)
    assert (data == wanted, report) == (True, wanted_report)


def fail_reads(monkeypatch, name, start, length, *, times=None):
    """EIO for these bytes, in forked workers too. With `times`, only so often in each process."""
    pread, inode, failures, parent = os.pread, os.stat(name).st_ino, [], os.getpid()

    def failing(fd, count, at):
        is_bad = os.fstat(fd).st_ino == inode and at < start + length and at + count > start
        if is_bad and (times is None or (os.getpid() != parent and len(failures) < times)):
            failures.append(at)
            raise OSError(errno.EIO, "bad sector")
        return pread(fd, count, at)

    monkeypatch.setattr(os, "pread", failing)


@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("start", [0, 17 * MIB, 57 * MIB])
def test_unreadable_bytes_are_counted_once(protected, monkeypatch, jobs, start):
    Path("a.ham").write_bytes(protected)
    fail_reads(monkeypatch, "a.ham", start, 1024)
    data, report = decoded("a.ham", jobs)
    assert (data == DATA, report.unreadable_bytes) == (True, 1024)


@pytest.mark.parametrize("jobs", [1, 3])
def test_those_of_a_file_beside_its_sidecar_are_counted_too(monkeypatch, jobs):
    encoder = FrameEncoder(Options(sidecar=True))
    Path("a").write_bytes(DATA)
    Path("a.hamp").write_bytes(b"".join([*encoder.feed(DATA), *encoder.finish()]))
    for name, start in (("a", 9 * MIB), ("a", 57 * MIB), ("a.hamp", 2 * MIB)):
        fail_reads(monkeypatch, name, start, 512)
    data, report = decoded("a.hamp", jobs, "a")
    assert (data == DATA, report.unreadable_bytes) == (True, 3 * 512)


def test_a_sector_that_failed_only_for_a_worker_who_was_then_sent_home(protected, monkeypatch):
    Path("a.ham").write_bytes(protected[:MIB] + bytes(3 * MIB) + protected[4 * MIB :])
    fail_reads(monkeypatch, "a.ham", 9 * MIB, 512, times=2)
    assert decoded("a.ham", 2)[1].unreadable_bytes == 512


def test_a_file_that_cannot_be_read_is_lost_and_not_foreign(monkeypatch):
    Path("a.ham").write_bytes(stored := hamstream.protect(sample(9000)))
    fail_reads(monkeypatch, "a.ham", 0, len(stored))
    report = decoded("a.ham", 1)[1]
    assert (report.status, report.unreadable_bytes) == ("uncorrectable", len(stored))


@pytest.mark.parametrize(("hole", "is_lost"), [(2 * MIB, False), (9 * MIB, True)])
@pytest.mark.parametrize("flips", [0, 1e-4])
def test_a_huge_frame_beside_its_sidecar(hole, is_lost, flips):
    encoder, data = FrameEncoder(Options(sidecar=True, burst=2 * MIB)), DATA[: 20 * MIB]
    Path("a.hamp").write_bytes(b"".join([*encoder.feed(data), *encoder.finish()]))
    rotten = bytearray(data[: 9 * MIB])
    flipped = flips and flip(rotten, flips)
    Path("a").write_bytes(rotten + data[9 * MIB : -hole // (4 if flips else 1)])
    got, report = decoded("a.hamp", 1, "a")
    assert right_outside(report.uncorrectable, got, data)
    if not is_lost:
        assert (report.status, report.corrected_bits) == ("corrected", flipped)
    elif not flips:
        assert report.uncorrectable == [(11 * MIB, hole)]


@pytest.mark.parametrize(("rate", "forks"), [(1e-8, False), (3e-4, True)])
def test_a_disk_has_one_reader_until_there_is_much_to_mend(protected, monkeypatch, rate, forks):
    flipped = flip(start := bytearray(protected[: 8 * MIB]), rate)
    Path("a.ham").write_bytes(start + protected[8 * MIB :])
    fork, forked = os.fork, []
    monkeypatch.setattr(os, "fork", lambda: forked.append(1) or fork())
    monkeypatch.setattr("hamstream.disk.decode.blocks_read", itertools.count().__next__)
    with Source("a.ham", cached=False) as source:
        report = decode(source, lambda _: None, jobs=2)
    assert (report.bytes, report.corrected_bits, bool(forked)) == (len(DATA), flipped, forks)
