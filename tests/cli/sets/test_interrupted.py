"""Each command is killed at every write, sync and rename, and each of those fails in turn."""

import os
import shutil
from pathlib import Path

import pytest
from set_support import JOURNAL, as_before, differing, edit, flip_one, grow, protected, snapshot

from hamstream import sets

from support import KIB, rot, run

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.parametrize("act", ["kill", "fail"])]
SIZES = {"d/lost": 900, "rotten": 9000, "slipped": 70 * KIB}


def harm():
    shutil.rmtree("tree/d")
    rot("tree/rotten", flip_one)
    rot("tree/slipped", lambda data: data.pop(5))
    return snapshot()


def assert_each_file_is_one_of(*states):
    now = snapshot()
    for name in SIZES:
        assert now.get(name, [None])[0] in [state.get(name, [None])[0] for state in states], name


def assert_is_tidy(act):
    assert act == "kill" or not list(Path().rglob(".hamstream-*.tmp"))


@pytest.mark.parametrize("update", [False, True])
def test_protect(faults, act, update):
    before, old = grow({"a": 10, "b": 10}), None
    if update:
        run("protect", "--set", "tree")
        edit("tree/a")
        before, old = snapshot(), Path("tree.hamset").read_bytes()
    for done in faults.at_every_step(act, "protect", "--set", "tree", "--update"):
        left = Path("tree.hamset").read_bytes() if os.path.exists("tree.hamset") else None
        assert_is_tidy(act)
        is_written = sets.protect("tree", update=True).status == "protected"
        assert not differing(snapshot(), before)
        assert not list(Path().rglob(".hamstream-*.tmp"))
        assert is_written == (left == old) and (left != old or done.returncode)


def test_repair(faults, act):
    right, parity = protected(SIZES), Path("tree.hamset").read_bytes()
    damaged, damaged_set = harm(), rot("tree.hamset", flip_one)
    for done in faults.at_every_step(act, "repair", "tree"):
        assert_each_file_is_one_of(right, *[damaged] * bool(done.returncode))
        assert Path("tree.hamset").read_bytes() in (parity, damaged_set)
        assert_is_tidy(act)
        sets.repair("tree")
        assert not differing(snapshot(), right), done.steps[-1]
        assert Path("tree.hamset").read_bytes() == parity
        assert not list(Path().rglob(".hamstream-*.tmp"))


def test_undo(faults, act):
    right, damaged = protected(SIZES), harm()
    run("repair", "tree")
    for done in faults.at_every_step(act, "repair", "tree", "--undo"):
        assert_each_file_is_one_of(right, damaged)
        if os.path.exists("tree.hamset.undo"):
            assert sets.undo("tree.hamset").status == "undone"
        assert not differing(snapshot(), damaged), done.steps[-1]


def test_a_copy_holds_nothing_wrong_and_changes_nothing(faults, act):
    right, damaged = protected(SIZES), harm()
    for done in faults.at_every_step(act, "repair", "tree", "-o", "copy"):
        assert not differing(snapshot(), damaged)
        assert_is_tidy(act)
        if os.path.exists("copy") or not done.returncode:
            copied = {name: held for name, (held, *_) in snapshot("copy").items() if held}
            assert copied.items() <= {name: held for name, (held, *_) in right.items()}.items()
            assert done.returncode or not differing(snapshot("copy"), right)


def living_set():
    states = [grow({f"d/{n}": 9000 for n in range(40)})]
    sets.protect("tree")
    os.unlink("tree/d/0")
    states.append(grow({"new": 900}))
    sets.sync("tree")
    edit("tree/d/1")
    os.unlink("tree/new")
    return [*states, grow({"newer": 700})]


@pytest.mark.parametrize(
    "line",
    [
        "sync",
        pytest.param("sync --full", marks=pytest.mark.exhaustive),
        pytest.param("protect --set --update", marks=pytest.mark.exhaustive),
        "scrub",
    ],
)
def test_a_night(faults, act, line):
    *earlier, now = living_set()
    if line == "scrub":
        sets.sync("tree")
    for _ in faults.at_every_step(act, *line.split(), "tree"):
        assert_is_tidy(act)
        status = sets.status("tree")
        assert not (status.warnings or status.damaged)
        assert len(status.updates) == (1 if any(status.pending.values()) else 2)
        assert not differing(as_before(1), earlier[0])
        assert sets.sync("tree", full="scrub" != line != "sync").status == "clean"
        assert [as_before(1), as_before(2), snapshot()] == [*earlier, now]
        assert sets.verify("tree").status == "clean" and not list(Path().rglob("*.tmp"))
        assert len(list(JOURNAL.glob("*.data"))) == 2
