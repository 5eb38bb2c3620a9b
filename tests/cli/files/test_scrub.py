"""verify and repair on .ham files, as processes."""

import os
import stat
from pathlib import Path

import pytest

import hamstream

from support import KIB, MIB, flip, overwrite, refusal, reports, rot, run, salvage, sample

pytestmark = pytest.mark.usefixtures("folder")
DATA = sample(30 * MIB)
PROTECTED = hamstream.protect(DATA)


def identity(path):
    found = os.stat(path)
    return stat.S_IMODE(found.st_mode), found.st_uid, found.st_gid, found.st_mtime_ns


def cut(start, stop):
    return lambda data: data.__delitem__(slice(start, stop))


def swap_two_cells(data):
    data[4096:12288] = data[8192:12288] + data[4096:8192]


@pytest.mark.parametrize(
    "stride", [7, pytest.param(1, marks=pytest.mark.exhaustive)]
)  # 7 still hits every byte
def test_every_single_bit_is_seen(stride):
    protected = hamstream.protect(b"abc")
    for bit in range(0, 8 * len(protected), stride):
        hit = bytearray(protected)
        hit[bit // 8] ^= 1 << bit % 8
        assert salvage(hit)[1].corrected_bits == 1


def test_verify_tells_three_states_apart_and_gives_the_margin():
    Path("a.ham").write_bytes(PROTECTED)
    assert b"clean, 100% margin" in run("verify", "a.ham").stderr
    damaged = rot("a.ham", overwrite(9 * MIB, bytes(128 * KIB)))
    said = run("verify", "a.ham", "--map", "--report", "r", expect=3).stderr.decode().splitlines()
    assert "75% margin" in said[0]
    assert reports("r")[0]["margin"] == 0.75
    assert said[1].strip("[].") == "+"
    assert said[1].index("+") == 1 + int(78 * (7 * MIB + MIB) / len(DATA))
    run("verify", "-", stdin=damaged, expect=3)
    assert Path("a.ham").read_bytes() == damaged
    rot("a.ham", overwrite(9 * MIB, bytes(2 * MIB)))
    run("verify", "a.ham", expect=1)


@pytest.mark.parametrize(
    ("harm", "in_place"),
    [
        (lambda data: flip(data, 1e-4), True),
        (overwrite(0, bytes(500 * KIB)), True),
        (overwrite(20 * MIB, PROTECTED[MIB : MIB + 64 * KIB]), True),
        (overwrite(MIB, PROTECTED[20 * MIB : 20 * MIB + 64 * KIB]), True),
        (swap_two_cells, True),
        (cut(-300 * KIB - 5, None), True),
        (lambda data: data.extend(b"junk"), True),
        (cut(9 * MIB, 9 * MIB + 3), False),
        (cut(0, 8192), False),
        (lambda data: data.insert(0, 0), False),
    ],
)
def test_repair_restores_every_byte_and_the_metadata(harm, in_place):
    Path("a.ham").write_bytes(PROTECTED)
    damaged = rot("a.ham", harm)
    os.chmod("a.ham", 0o440)
    if os.geteuid() == 0:
        os.chown("a.ham", 1234, 5678)
    before, inode = identity("a.ham"), os.stat("a.ham").st_ino
    run("verify", "a.ham", expect=3)
    run("repair", "a.ham")
    assert (Path("a.ham").read_bytes() == PROTECTED, identity("a.ham")) == (True, before)
    assert (os.stat("a.ham").st_ino == inode) == in_place
    assert sorted(os.listdir()) == ["a.ham", "a.ham.undo"]
    run("repair", "--undo", "a.ham")
    assert (Path("a.ham").read_bytes() == damaged, identity("a.ham")) == (True, before)
    assert os.listdir() == ["a.ham"]


@pytest.mark.parametrize("slipped", [False, True])
def test_repair_mends_the_other_frames_and_leaves_the_lost_one(slipped):
    wreck = overwrite(9 * MIB, sample(3 * MIB))
    Path("a.ham").write_bytes(PROTECTED)
    expected = rot("a.ham", wreck)
    rot("a.ham", overwrite(20 * MIB, bytes(9000)))
    rot("a.ham", cut(MIB, MIB + 1) if slipped else overwrite(MIB, bytes(9000)))
    run("repair", "a.ham", expect=1)
    assert (Path("a.ham").read_bytes() == expected) is True


def test_joined_streams_are_repaired():
    whole = hamstream.protect(sample(5000)) + hamstream.protect(sample(9000))
    for harm in (lambda data: flip(data, 1e-3), cut(100, 103)):
        Path("a.ham").write_bytes(whole)
        rot("a.ham", harm)
        run("repair", "a.ham")
        assert Path("a.ham").read_bytes() == whole


def test_an_archive_that_holds_a_stream_is_not_stripped_down_to_it():
    for archive in (
        b"header" + hamstream.protect(b"member"),
        hamstream.protect(b"member") + b"more",
    ):
        Path("a.tar").write_bytes(archive)
        assert "--force" in refusal("repair", "a.tar", expect=4)
        assert Path("a.tar").read_bytes() == archive


def test_a_saved_live_stream_is_verified_and_left_alone():
    Path("a.ham").write_bytes(run("protect", "--live", stdin=b"").stdout)
    run("repair", "a.ham")
    damaged = rot("a.ham", overwrite(10, bytes([Path("a.ham").read_bytes()[10] ^ 1])))
    run("verify", "a.ham", expect=3)
    assert "live" in refusal("repair", "a.ham", expect=4)
    assert Path("a.ham").read_bytes() == damaged


def test_a_rewrite_keeps_the_remains_of_a_truncated_stream():
    remains, whole = hamstream.protect(sample(5000))[:2000], hamstream.protect(sample(90_000))
    Path("a.ham").write_bytes(remains + whole[1500:])
    run("repair", "a.ham", expect=1)
    repaired = Path("a.ham").read_bytes()
    assert repaired.startswith(remains)
    assert repaired.endswith(whole)
