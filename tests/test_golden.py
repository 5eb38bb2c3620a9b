"""Files written by format 1, which every later version must open. Never rewrite one.

Each is named for what it shows and the length of its data: that many bytes of SHAKE128.
"""

import hashlib
import os
import shutil
from pathlib import Path

import pytest

import hamstream
from hamstream.container import FrameEncoder, Options

import reference
from support import MIB, flip, overwrite, rot, run, survives

GOLDEN = Path(__file__).parent / "golden"
STREAMS, SIDECARS = sorted(GOLDEN.glob("*.ham")), sorted(GOLDEN.glob("*.hamp"))
CELL_STREAMS = [path for path in STREAMS if not path.name.startswith("live")]
MTIME = 1_700_000_000_123_456_789


def content(length):
    return hashlib.shake_128(b"hamstream").digest(length)


def original(path):
    return content(int(path.name.split(".")[1]))


def name(path):
    return path.name


def test_none_has_gone_missing():
    assert (len(STREAMS), len(SIDECARS)) == (19, 2)


@pytest.mark.parametrize("path", STREAMS, ids=name)
def test_streams_open_clean_and_damaged(path):
    stored = bytearray(path.read_bytes())
    assert survives(original(path), stored).status == "clean"
    stored[33] ^= 1
    stored[len(stored) // 2] ^= 4
    assert survives(original(path), stored).corrected_bits == 2


@pytest.mark.parametrize("path", CELL_STREAMS, ids=name)
def test_the_second_reader_reads_them_and_repair_restores_them(path, folder):
    assert reference.read(path.read_bytes()) == original(path)
    shutil.copy(path, "a.ham")
    rot("a.ham", overwrite(0, bytes(40)))
    run("repair", "a.ham")
    assert Path("a.ham").read_bytes() == path.read_bytes()


@pytest.mark.parametrize("path", SIDECARS, ids=name)
def test_sidecars(path, folder):
    assert reference.read(path.read_bytes(), original(path)) == original(path)
    shutil.copy(path, "a.hamp")
    Path("a").write_bytes(original(path))
    os.utime("a", ns=(MTIME, MTIME))
    run("verify", "a")
    rot("a", lambda data: flip(data, 1e-3))
    run("repair", "a")
    assert Path("a").read_bytes() == original(path)


@pytest.mark.parametrize(
    "options",
    [Options(), Options(8), Options(65), Options(sidecar=True), Options(datagram=True)],
    ids=str,
)
def test_full_frames_are_still_written_as_specified(options):
    """These are too large to keep as files."""
    data, encoder = content(15 * MIB), FrameEncoder(options)
    assert reference.read(b"".join([*encoder.feed(data), *encoder.finish()]), data) == data


def test_the_second_reader_checks_parity(monkeypatch):
    monkeypatch.setattr("hamstream.codec.Code.encode", lambda *_: None)
    with pytest.raises(AssertionError):
        reference.read(hamstream.protect(b"no parity"))
