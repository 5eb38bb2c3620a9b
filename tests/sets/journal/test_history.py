"""Going back to before an update, and for how long that can be done."""

import errno
import os
import shutil
from datetime import date, datetime
from functools import partial
from pathlib import Path
from unittest import mock

import pytest
from set_support import (
    JOURNAL,
    a_day,
    archive,
    as_before,
    days_later,
    differing,
    edit,
    flip_one,
    grow,
    snapshot,
)

import hamstream
from hamstream import RefusedError, sets
from hamstream.sets.journal.streams import CopyReader
from hamstream.sets.journal.writer import JournalWriter

from support import KIB, MIB, refusal, rot, run

pytestmark = pytest.mark.usefixtures("folder")


def numbers():
    return [update["number"] for update in sets.status("tree").updates]


def test_every_update_can_be_taken_back_across_checkpoints():
    states = [archive()]
    states += [a_day(day, full=day in (1, 3)) for day in range(5)]
    edit("tree/day0/0.jpg")
    os.unlink("tree/day4/0.jpg")
    sets.protect("tree", update=True)
    now = snapshot()
    assert numbers() == [1, 2, 3, 4, 5, 6] and not os.path.exists("tree.hamset.old")
    for number, state in enumerate(states, 1):
        assert not differing(as_before(number), state), number
    assert not differing(snapshot(), now)


def test_one_file_or_folder_goes_back_and_a_date_names_an_update():
    before = archive()
    a_day(0)
    a_day(1)
    first = sets.status("tree").updates[0]["time"]
    run("repair", "tree/d0/f0", "--before", first, "-o", "tree/d0/f0.old")
    assert snapshot()["d0/f0.old"] == before["d0/f0"]
    assert as_before("2001-01-01", "tree/d1")["f1"] == before["d1/f1"]
    assert "f1" not in as_before(2, "tree/d1") and "f6" not in as_before("2200-01-01", "tree/d1")
    assert "removed in update 2" in refusal("repair", "tree/d1/f6", expect=4)


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("tree --before 1", 2, "-o"),
        ("tree --before soon -o then", 2, "not an update's number"),
        ("tree --before 7 -o then", 4, "no update 7"),
        ("tree/day0 --before 1 -o then", 4, "was not then in"),
        ("tree --before 1 -o tree.hamset.journal/then", 4, "outside"),
        ("tree/big1 tree/big2 --before 1 -o then", 2, "several"),
        ("/nowhere --before 1 -o then", 4, "no set"),
    ],
)
def test_what_cannot_be_gone_back_to(line, code, words):
    archive()
    a_day(0)
    assert words in refusal("repair", *line.split(), expect=code) and not os.path.exists("then")


def test_going_back_passes_no_rot_and_nothing_of_today():
    before = archive()
    a_day(0)
    rot("tree/big1", flip_one)
    edit("tree/big2")
    os.rename("tree/big3", "tree/unsynced")
    assert not differing(as_before(1), before)


def test_a_removed_duplicate_comes_back_when_its_twin_has_gone_too():
    archive()
    shutil.copy2("tree/big1", "tree/twin")
    sets.sync("tree")
    before = snapshot()
    os.unlink("tree/twin")
    sets.sync("tree", full=True)
    os.unlink("tree/big1")
    assert not differing(as_before(2), before)
    sets.sync("tree", full=True)
    assert not differing(as_before(2), before)


def holds(secret):
    stored = (hamstream.recover(path.read_bytes()) for path in JOURNAL.glob("*.data"))
    return any(secret in data for data in stored)


def test_an_update_goes_when_its_time_is_up_and_no_sooner():
    secret = archive()["d1/f1"][0]
    state = a_day(0)
    with days_later(20):
        a_day(1, full=True)
    with days_later(29):
        sets.sync("tree")
        assert numbers() == [1, 2] and holds(secret)
    with days_later(31):
        sets.sync("tree")
        assert numbers() == [2] and not holds(secret) and sets.verify("tree").status == "clean"
        assert not differing(as_before(2), state)
        for when in 1, "2001-01-01":
            with pytest.raises(RefusedError):
                sets.repair("tree", "other", before=when)


def test_keep_is_remembered():
    archive()
    a_day(0, keep=100 * 86_400, full=True)
    with days_later(90):
        a_day(1, full=True)
        assert numbers() == [1, 2]


def test_a_clock_that_goes_back_expires_nothing_early():
    archive()
    a_day(0)
    with days_later(-1000):
        a_day(1, full=True)
    sets.sync("tree")
    assert numbers() == [1, 2]


@pytest.mark.parametrize("synced", [False, True])
@pytest.mark.parametrize("name", ["d1/f1", "new"])
def test_keep_0_leaves_no_way_to_rebuild_what_was_removed(name, synced):
    archive()
    secret = grow({"new": 5000})[name][0]
    sets.sync("tree")
    os.unlink(f"tree/{name}")
    if synced:
        sets.sync("tree")
    assert sets.sync("tree", keep=0).is_checkpoint
    assert not numbers() and not holds(secret) and len(list(JOURNAL.iterdir())) == 2
    shutil.rmtree(JOURNAL)
    sets.repair("tree", force=True)
    assert name not in snapshot()


def test_versions_that_outgrow_the_base_go_oldest_first_and_that_is_said():
    archive()
    said = []
    for number in range(3):
        before = snapshot()
        for one in range(3):
            os.unlink(f"tree/big{3 * number + one}")
        said += sets.sync("tree", force=True).warnings
    assert numbers() == [3] and "outgrown the base" in said[-1]
    assert not differing(as_before(3), before)


def test_versions_that_cannot_be_rebuilt_are_named_and_keep_the_old_base():
    archive()
    base = Path("tree.hamset").read_bytes()
    for number in range(15):
        os.unlink(f"tree/big{number}")
    done = sets.sync("tree", force=True)
    assert any("15 earlier versions could not be rebuilt" in line for line in done.warnings)
    assert Path(done.old).read_bytes() == base
    assert "big0" not in as_before(1, status="uncorrectable")
    assert sets.verify(done.old).files[-1].path != "tree.hamset.old.journal"


def test_the_newest_update_keeps_what_lay_in_the_records_that_go_early():
    grow({"log": 2 * MIB, "other": MIB})
    sets.protect("tree")
    before = grow({"photo": 5000})
    sets.sync("tree")
    os.unlink("tree/photo")
    with open("tree/log", "ab") as log:
        log.write(b"more")
    assert "outgrown the base" in sets.sync("tree").warnings[0]
    assert not differing(as_before("last"), before)


def test_a_longer_keep_lists_no_update_whose_versions_have_gone():
    archive()
    a_day(0, full=True)
    with days_later(31):
        sets.sync("tree")
        sets.sync("tree", keep=90 * 86_400)
        assert not numbers()


def test_a_date_from_before_the_set_is_remarked_on():
    archive()
    assert "oldest state" in sets.repair("tree", "then", before="2001-01-01").warnings[0]


def test_keep_0_names_what_else_may_hold_a_removed_file():
    archive()
    edit("tree/big1", b"")
    sets.protect("tree", update=True)
    assert sets.sync("tree", keep=0).warnings == (
        "tree.hamset.old: may still hold what was removed",
    )


def test_an_earlier_version_comes_back_when_the_base_has_no_data():
    archive()
    before = grow({"new": 300})
    sets.sync("tree")
    for path in filter(Path.is_file, Path("tree").rglob("*")):
        path.write_bytes(b"")
    sets.sync("tree", force=True)
    assert as_before("last", status="uncorrectable")["new"] == before["new"]


def test_what_is_gone_comes_back_under_its_own_name():
    before = archive()
    a_day(0)
    sets.repair("tree/d1/f1", "tree/d1/f1", before=date(2001, 1, 1))
    assert snapshot()["d1/f1"] == before["d1/f1"]
    assert "outside" in refusal("repair", "tree/d0/f0", "--before=1", "-fo", "tree/d0/f0", expect=4)


@pytest.mark.parametrize("call", [sets.sync, partial(sets.protect, update=True)])
@pytest.mark.parametrize("synced", [False, True])
def test_a_large_file_that_moves_and_grows_keeps_its_earlier_version(synced, call):
    grow({"mbox": 2 * MIB, "other": MIB})
    sets.protect("tree")
    right = grow({"new": 10})["mbox"][0]
    sets.sync("tree")
    os.rename("tree/mbox", "tree/inbox")
    if synced:
        sets.sync("tree")
    with open("tree/inbox", "ab") as inbox:
        inbox.write(b"more")
    assert not any("could not" in line for line in call("tree").warnings)
    assert as_before("last")["inbox" if synced else "mbox"][0] == right


def test_a_copy_that_cannot_be_opened_puts_the_checkpoint_off():
    archive()
    before = grow({"new": 5000})
    sets.sync("tree")
    os.unlink("tree/new")
    with mock.patch.object(CopyReader, "_opened", side_effect=OSError(errno.EMFILE, "too many")):
        assert not sets.sync("tree", full=True).is_checkpoint
    assert not differing(as_before(2), before)


def test_a_copy_that_a_checkpoint_finds_ruined_is_set_aside_and_status_counts_it():
    archive()
    grow({"new": 5000})
    sets.sync("tree")
    os.unlink("tree/new")
    rot(JOURNAL / "00000001.data", wipe)
    assert "could not be rebuilt" in sets.sync("tree", full=True).warnings[0]
    assert (JOURNAL / "00000001.data.lost").exists()
    assert [update["lost"] for update in sets.status("tree").updates] == [0, 1]


def test_what_goes_early_is_said_even_if_the_run_then_fails():
    grow({"log": 2 * MIB, "other": MIB})
    sets.protect("tree")
    grow({"photo": 5000})
    sets.sync("tree")
    with open("tree/log", "ab") as log:
        log.write(b"more")
    said = []
    with mock.patch.object(JournalWriter, "finish", side_effect=OSError), pytest.raises(OSError):
        sets.sync("tree", progress=lambda news: said.append(str(news.notice)))
    assert numbers() == [2] and any("go early" in line for line in said)


def test_while_a_checkpoint_waits_the_margin_is_won_back():
    before = waiting_nights(0)
    for number in range(9):
        os.unlink(f"tree/big{number}")
        done = sets.sync("tree")
        assert not done.is_checkpoint and done.margin == sets.status("tree").margin > 0.74
    assert not differing(as_before(1), before)
    assert sets.repair("tree/d0/f0", force=True).status == "corrected"
    assert snapshot()["d0/f0"] == before["d0/f0"] and sets.verify("tree").margin > 0.75


def test_status_counts_what_lies_past_the_margin(monkeypatch):
    archive()
    monkeypatch.setattr("hamstream.disk.output.room_left", lambda folder: 300 * KIB)
    for number in range(15):
        os.unlink(f"tree/big{number}")
    sets.sync("tree", force=True)
    assert b"15 files, 15 beyond repair" in run("status", "tree").stdout


@pytest.mark.parametrize("keep", ["90", "6M", "6m"])
def test_a_time_to_keep_is_not_guessed_at(keep):
    assert "needs a plain unit" in refusal("sync", "tree", "--keep", keep, expect=2)


def test_after_a_clock_was_ahead_no_date_gives_a_wrong_state():
    archive()
    with days_later(365):
        a_day(0)
    grow({"new": 10})
    assert "dated in the future" in sets.sync("tree").warnings[0]
    with pytest.raises(RefusedError, match="go back by a number"):
        sets.repair("tree", "then", before=datetime.now())


def test_keep_0_sets_nothing_aside():
    archive()
    a_day(0)
    (JOURNAL / "00000001.list").unlink()
    sets.sync("tree", keep=0)
    assert not list(JOURNAL.glob("*.lost"))


def test_keep_0_says_when_it_could_not_forget():
    archive()
    a_day(0)
    rot("tree/big1", flip_one)
    assert b"still holds what was removed" in run("sync", "tree", "--keep=0", expect=4).stderr


def waiting_nights(count):
    before = archive()
    edit("tree/d0/f0", b"")
    for number in range(count):
        os.unlink(f"tree/big{number}")
        sets.sync("tree")
    return before


def wipe(data):
    data[:] = bytes(len(data))


def test_flips_in_the_copies_of_holes_cost_no_margin():
    before = waiting_nights(10)
    for path in JOURNAL.glob("*.data"):
        rot(path, flip_one)
    os.unlink("tree/big30")
    sets.repair("tree", "copy")
    assert snapshot("copy")["big30"] == before["big30"]


def test_a_hole_whose_copy_is_ruined_is_still_rebuilt_by_a_checkpoint():
    before = waiting_nights(2)
    rot(next(JOURNAL.glob("*.data")), wipe)
    assert sets.sync("tree", force=True).is_checkpoint
    assert not differing(as_before(1), before)


def test_a_hole_whose_copy_is_gone_costs_margin_again():
    waiting_nights(2)
    next(JOURNAL.glob("*.data")).unlink()
    assert 0.6 < sets.status("tree").margin == sets.sync("tree").margin < 0.7


def test_keep_0_copies_no_hole():
    archive()
    edit("tree/d0/f0", b"")
    for number in range(2):
        os.unlink(f"tree/big{number}")
        sets.sync("tree", keep=0)
    assert not list(JOURNAL.glob("*.data"))


def test_a_checkpoint_reads_the_earlier_versions_that_stay():
    archive()
    a_day(0, full=True)
    rot(next(JOURNAL.glob("*.data")), flip_one)
    sets.sync("tree", full=True)
    assert sets.status("tree").status == "corrected"
    sets.sync("tree")
    assert sets.verify("tree").status == sets.status("tree").status == "clean"
