"""Unreadable sectors, a full disk and a kill, injected beneath the real system calls."""

import os
import resource
import signal
from pathlib import Path

import pytest

import hamstream

from support import KIB, MIB, overwrite, refusal, reports, rot, run, sample

pytestmark = pytest.mark.usefixtures("folder")
DATA = sample(30 * MIB)


@pytest.mark.parametrize(
    ("start", "length"), [(0, 4096), (9 * MIB + 512, 512), (33 * MIB, 64 * KIB)]
)
def test_an_unreadable_sector_becomes_a_hole(faults, start, length):
    Path("a.ham").write_bytes(hamstream.protect(DATA))
    env = faults.unreadable("a.ham", start, length)
    run("recover", "a.ham", "--report", "r", env=env)
    assert (Path("a").read_bytes() == DATA) is True
    (line,) = reports("r")
    assert (line["unreadable_bytes"], line["rebuilt_bytes"]) == (length, max(length, 4096))
    run("verify", "a.ham", env=env, expect=3)


def test_an_unreadable_sector_of_a_file_is_rewritten_from_its_sidecar(faults):
    Path("a").write_bytes(DATA)
    run("protect", "--sidecar", "a")
    rot("a", overwrite(9 * MIB, bytes(4096)))
    run("repair", "a", "--report", "r", env=faults.unreadable("a", 9 * MIB, 4096))
    assert reports("r")[0]["rebuilt_bytes"] == 4096
    assert (Path("a").read_bytes() == DATA) is True


def test_protect_does_not_bless_a_hole(faults):
    Path("a").write_bytes(DATA)
    env = faults.unreadable("a", 9 * MIB, 512)
    assert "a: Input/output error" in refusal("protect", "a", env=env, expect=4)
    assert os.listdir() == ["a"]


@pytest.mark.parametrize("writes", [0, 1, 2])
def test_a_killed_repair_can_be_finished_and_is_not_taken_for_an_edit(faults, writes):
    Path("a").write_bytes(DATA)
    os.utime("a", (1e9, 1e9))
    run("protect", "--sidecar", "a")
    for at in (MIB, 2 * MIB, 20 * MIB):
        rot("a", overwrite(at, bytes(9000)))
    killed = faults.run("repair", "a", MATCH="pwrite", AT=writes + 1, ACT="kill")
    assert killed.returncode == -signal.SIGKILL
    run("repair", "a", "--report", "-")
    assert (Path("a").read_bytes() == DATA, os.stat("a").st_mtime) == (True, 1e9)
    assert sorted(os.listdir()) == ["a", "a.hamp", "a.hamp.undo"]


def test_repair_writes_only_the_damaged_sectors(faults):
    Path("a.ham").write_bytes(hamstream.protect(DATA))
    rot("a.ham", overwrite(5000, b"rot"))
    assert faults.run("repair", "a.ham").steps.count(("pwrite", "a.ham")) == 1
    rot("a.ham", overwrite(5000, b"rot"))

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (8192, 8192))

    run("repair", "a.ham", preexec_fn=limit)
    run("verify", "a.ham")


def test_a_rewrite_that_runs_out_of_space_changes_nothing():
    Path("a.ham").write_bytes(slipped := hamstream.protect(DATA)[1:])

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (MIB, MIB))

    refusal("repair", "a.ham", expect=4, preexec_fn=limit)
    assert (os.listdir(), Path("a.ham").read_bytes() == slipped) == (["a.ham"], True)
