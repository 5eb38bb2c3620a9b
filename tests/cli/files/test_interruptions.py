"""A kill or a failure at every step leaves the old state or the new, and a rerun succeeds."""

import os
from pathlib import Path

import pytest

import hamstream

from support import KIB, edit, overwrite, rot, run, sample, snapshot

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.parametrize("act", ["kill", "fail"])]
DATA = sample(300 * KIB)
EDITED = b"first edit" + DATA[10:200_000] + b"second edit" + DATA[200_011:] + b"and more"


def protected(*flags):
    Path("a").write_bytes(DATA)
    os.utime("a", (1e9, 1e9))
    run("protect", "a", *flags)


def holds(name, *versions):
    return Path(name).read_bytes() in versions


def test_protect(faults, act):
    Path("a").write_bytes(DATA)
    for done in faults.at_every_step(act, "protect", "a"):
        assert os.path.exists("a.ham") or done.returncode
        if not os.path.exists("a.ham"):
            run("protect", "a")
        assert holds("a.ham", hamstream.protect(DATA)) and holds("a", DATA)


def test_protect_by_force_over_rot(faults, act):
    protected()
    rotten = rot("a", overwrite(9, b"rot"))
    for _ in faults.at_every_step(act, "protect", "-f", "a"):
        run("protect", "-f", "a")
        assert holds("a.ham.old", hamstream.protect(DATA))
        assert holds("a.ham", hamstream.protect(rotten))


def test_update(faults, act):
    os.mkdir("d")
    for number in range(3):
        Path(f"d/{number}").write_bytes(sample(5000 + number))
    run("protect", "-r", "--sidecar", "d")
    for one, other in (("d/1", "d/x"), ("d/2", "d/1"), ("d/x", "d/2")):
        os.rename(one, other)
    edit("d/0", b"edited again")
    command = ("protect", "-r", "--sidecar", "--update", "d")
    for _ in faults.at_every_step(act, *command):
        run(*command)
        run("verify", "-r", "d")
        assert holds("d/0", b"edited again") and holds("d/1", sample(5002))


@pytest.mark.parametrize("kind", ["sidecar", "ham", "slip"])
def test_repair_of_rot(faults, act, kind):
    protected(*["--sidecar"] * (kind == "sidecar"))
    name = "a" if kind == "sidecar" else "a.ham"
    right = snapshot()
    rot(name, overwrite(1000, b"rot"))
    rot(name, (lambda data: data.insert(9000, 0)) if kind == "slip" else overwrite(200_000, b"rot"))
    damaged = snapshot()
    for _ in faults.at_every_step(act, "repair", name):
        run("repair", name)
        assert snapshot().items() >= right.items()
        run("repair", "--undo", name)
        assert snapshot() == damaged


def test_repair_by_force_leaves_one_version(faults, act):
    protected("--sidecar")
    edit("a", EDITED)
    for _ in faults.at_every_step(act, "repair", "-f", "a"):
        assert holds("a", DATA, EDITED)
        run("repair", "-f", "a")
        assert holds("a", DATA) and os.stat("a").st_mtime == 1e9
        run("repair", "--undo", "a")
        assert holds("a", EDITED) and os.stat("a").st_mtime == 2e9


def test_a_hard_link_is_kept_and_can_always_be_brought_to_either_version(faults, act):
    protected("--sidecar")
    edit("a", EDITED)
    os.link("a", "b")
    for done in faults.at_every_step(act, "repair", "-f", "a"):
        assert holds("a", DATA, EDITED) or act == "kill", done.steps
        run("repair", "-f", "a")
        assert holds("b", DATA)
        run("repair", "--undo", "a")
        assert holds("b", EDITED)


@pytest.mark.parametrize("slipped", [False, True])
def test_undo(faults, act, slipped):
    protected(*["--sidecar"] * (not slipped))
    name = "a.ham" if slipped else "a"
    rot(name, lambda data: data.insert(9000, 0)) if slipped else edit("a", EDITED)
    before = snapshot()
    run("repair", "-f", name)
    after = snapshot()
    for done in faults.at_every_step(act, "repair", "--undo", name):
        assert snapshot()[name] in (before[name], after[name])
        if done.returncode:
            run("repair", "--undo", name)
        assert snapshot().items() >= before.items()
