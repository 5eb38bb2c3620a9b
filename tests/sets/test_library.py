"""`hamstream.sets`, as a program uses it."""

import dataclasses
import gc
import os
import pickle
import re
import shutil
import signal
from pathlib import Path

import pytest
from set_support import differing, flip_one, grow, mixed, snapshot

from hamstream import RefusedError, Result, sets
from hamstream.disk.undo_record import ENDING, OPENING, Action, Step

from support import KIB, MIB, edit, reports, rot, run

pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture
def right(folder):
    before = grow(mixed(large=10, size=40 * KIB, small=3))
    assert sets.protect(Path("tree")).status == "protected"
    return before


def statuses(result):
    return {file.path: file.status for file in result.files if file.status != "clean"}


def test_the_life_of_a_set_prints_nothing(right, capfd):
    assert sets.protect("tree").status == "current"
    assert sets.info("tree") == sets.info(Path("tree.hamset")) and sets.info("tree").files == 13
    assert sets.verify("tree").status == "clean"
    os.unlink("tree/big3")
    rot("tree/big4", flip_one)
    damaged, harmed = snapshot(), {"tree/big3": "corrected", "tree/big4": "corrected"}
    found = sets.verify("tree")
    assert (found.status, statuses(found), len(found.files)) == ("corrected", harmed, 13)
    assert [file.path for file in found.files if file.missing] == ["tree/big3"]
    assert sum(file.report.corrected_bits for file in found.files) == 1
    assert statuses(sets.repair("tree", "copy")) == harmed
    assert not differing(snapshot(), damaged) and not differing(snapshot("copy"), right)
    assert sets.repair("tree.hamset").status == "corrected" and not differing(snapshot(), right)
    assert statuses(sets.undo("tree")) == dict.fromkeys(harmed, "undone")
    assert not differing(snapshot(), damaged)
    assert capfd.readouterr() == ("", "")


def test_a_result_says_what_the_report_does(right):
    os.unlink("tree/big3")
    os.rename("tree/big5", "tree/moved")
    run("verify", "tree", "--report", "report", expect=3)
    assert [file.as_dict() for file in sets.verify("tree").files] == reports("report")


def test_a_result_cannot_be_changed(right):
    for number in range(5):
        os.unlink(f"tree/big{number}")
    result = sets.verify("tree")
    lost = next(file for file in result.files if file.status == "uncorrectable")
    assert isinstance(result, Result) and result.status == "uncorrectable"
    for frozen in result, lost:
        with pytest.raises(dataclasses.FrozenInstanceError):
            frozen.status = "clean"
    lost.report.uncorrectable.clear()
    assert lost.report.uncorrectable and hash(result) == hash(pickle.loads(pickle.dumps(result)))


@pytest.mark.parametrize(
    "options", [{}, {"update": True}, {"update": True, "force": True}], ids=str
)
def test_protect_never_takes_rot(right, options):
    parity = Path("tree.hamset").read_bytes()
    rot("tree/big1", flip_one)
    with pytest.raises(RefusedError) as refused:
        sets.protect("tree", **options)
    assert refused.value.reason == "changed" and Path("tree.hamset").read_bytes() == parity
    assert [(file.path, file.error.reason) for file in refused.value.files] == [
        ("tree/big1", "rotten")
    ]


def test_an_edit_that_may_be_rot_comes_with_a_warning(right):
    edit("tree/big1", rot("tree/big1", flip_one))
    doubt, kept = sets.protect("tree", update=True).warnings
    assert "tree/big1" in doubt and "tree.hamset.old" in kept


def test_repair_leaves_an_edit_and_says_so(right):
    edit("tree/d0/f0", b"meant")
    done = sets.repair("tree")
    assert (done.status, statuses(done)) == ("error", {"tree/d0/f0": "error"})
    assert Path("tree/d0/f0").read_bytes() == b"meant"
    assert sets.repair("tree", force=True).status == "corrected"
    assert not differing(snapshot(), right)


@pytest.mark.parametrize("call", [sets.verify, sets.repair, lambda path: sets.repair(path, "copy")])
def test_a_disk_that_is_not_mounted_is_refused(right, call):
    shutil.rmtree("tree")
    os.mkdir("tree")
    with pytest.raises(RefusedError, match="mounted") as refused:
        call("tree")
    assert refused.value.reason == "unmounted"
    assert sorted(map(str, Path().rglob("*"))) == ["tree", "tree.hamset"]


def test_a_copy_cannot_go_over_what_is_repaired(right):
    with pytest.raises(RefusedError, match="outside"):
        sets.repair("tree", "tree/copy")


def test_one_pattern_is_not_taken_letter_by_letter():
    grow({"kept": 10, "gone.tmp": 10})
    assert [file.path for file in sets.protect("tree", exclude="*.tmp").files] == ["tree/kept"]


@pytest.mark.parametrize(
    "options",
    [
        {"overhead": 0},
        {"overhead": 101},
        {"memory": 1},
        {"jobs": 0},
        {"exclude": ["!"]},
        {"output": ""},
    ],
    ids=str,
)
def test_a_bad_argument_writes_nothing(options):
    grow({"a": 10})
    with pytest.raises(ValueError):
        sets.protect("tree", **options)
    assert os.listdir() == ["tree"]


def test_progress_tells_of_each_stage_and_file_and_may_stand_in_for_the_list(right):
    os.unlink("tree/big0")
    heard = []
    assert sets.repair("tree", progress=heard.append, collect=False).files == ()
    assert {"checking", "rebuilding", "writing"} <= {progress.stage for progress in heard}
    assert all(progress.done <= (progress.total or 0) for progress in heard)
    assert len([progress for progress in heard if progress.file]) == 13


def test_an_exception_from_progress_stops_the_job_and_leaves_nothing():
    def cancel(progress):
        if progress.done:
            raise InterruptedError

    grow({"a": MIB})
    with pytest.raises(InterruptedError):
        sets.protect("tree", progress=cancel)
    assert os.listdir() == ["tree"]


def test_the_callers_signals_timer_and_collector_are_left_alone():
    def state():
        handlers = [signal.getsignal(number) for number in signal.Signals]
        is_timed = signal.getitimer(signal.ITIMER_REAL)[0] > 500
        return handlers, is_timed, gc.isenabled(), gc.get_threshold(), gc.get_freeze_count() > 0

    grow({"a": 9 * MIB, "b": 9 * MIB, "c": MIB})
    usual = signal.signal(signal.SIGALRM, lambda *_: None)
    signal.setitimer(signal.ITIMER_REAL, 1000)
    gc.freeze()
    try:
        before, seen = state(), []

        def look(progress):
            if not progress.done:  # as each stage begins
                seen.append(state())

        sets.protect("tree", jobs=2, progress=look)
        os.unlink("tree/c")
        sets.repair("tree", jobs=2, progress=look)
        assert all(now == before for now in [*seen, state()])
    finally:
        gc.unfreeze()
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual)


@pytest.mark.parametrize("name", [b"", b".", b"../tree"])
def test_an_undo_record_cannot_remove_the_root(right, name):
    shutil.rmtree("tree")
    os.mkdir("tree")
    Path("tree.hamset.undo").write_bytes(OPENING + bytes(Step(Action.MADE_FOLDER, name)) + ENDING)
    (refused,) = sets.undo("tree").files
    assert re.search("outside the root|not followed", str(refused.error)) and os.path.isdir("tree")
