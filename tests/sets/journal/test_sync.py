"""What a sync takes in, what it holds back, and when it makes a checkpoint."""

import errno
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from unittest import mock

import pytest
from set_support import (
    JOURNAL,
    a_day,
    archive,
    as_before,
    bytes_read,
    comes_back,
    differing,
    edit,
    flip_one,
    grow,
    mixed,
    reasons,
    snapshot,
)

from hamstream import RefusedError, files, sets
from hamstream.sets.journal.writer import JournalWriter
from hamstream.sets.tree import Tree

from support import KIB, MIB, overwrite, refusal, rot, run, sample

pytestmark = pytest.mark.usefixtures("folder")


def test_a_quiet_night_reads_no_file_and_writes_nothing():
    archive()
    assert set(bytes_read(lambda: sets.sync("tree"))) == {"tree.hamset"} and not JOURNAL.exists()
    a_day(0)
    stored = snapshot(JOURNAL)
    assert not [name for name in bytes_read(lambda: sets.sync("tree")) if name.startswith("tree/")]
    assert snapshot(JOURNAL) == stored


@pytest.mark.parametrize(
    "change",
    [
        lambda: os.chmod("tree/big1", 0o600),
        lambda: os.chmod("tree/d1", 0o700),
        lambda: os.utime("tree/big1"),
        lambda: os.mkdir("tree/d1/empty"),
        lambda: os.symlink("big1", "tree/link"),
        lambda: Path("tree/empty").touch(),
        lambda: os.rename("tree/d1", "tree/d9"),
        lambda: os.unlink("tree/d1/f1"),
        lambda: [os.rename(f"tree/big{a}", f"tree/big{b}") for a, b in ("1x", "21", "x2")],
    ],
)
def test_no_change_passes_for_a_quiet_night(change):
    archive()
    change()
    now = snapshot()
    assert any(sets.status("tree").pending.values())
    assert sets.sync("tree").update == 1 and sets.sync("tree").update is None
    assert not any(sets.status("tree").pending.values())
    grow({"later": 10})
    sets.sync("tree")
    assert not differing(as_before("last"), now)


def test_an_ordinary_night_reads_each_changed_file_once():
    archive()
    grow({"new": 20 * KIB})
    edit("tree/big1", sample(100 * KIB + 1))
    os.rename("tree/big2", "tree/moved")
    base, read = Path("tree.hamset").read_bytes(), bytes_read(lambda: sets.sync("tree"))
    assert read.pop("tree.hamset") < 256 * KIB and Path("tree.hamset").read_bytes() == base
    assert read == {"tree/new": 20 * KIB, "tree/big1": 100 * KIB + 1, "tree/moved": 100 * KIB + 2}
    assert sum(path.stat().st_size for path in JOURNAL.iterdir()) < 1.2 * 120 * KIB + 64 * KIB


def test_new_files_cost_no_margin_even_if_all_are_lost():
    archive()
    now = a_day(0)
    shutil.rmtree("tree/day0")
    for number in range(5):
        os.unlink(f"tree/big{number}")
    comes_back(now)


def test_files_that_change_places_or_kinds():
    states = [archive()]
    os.rename("tree/big1", "tree/spare")
    os.rename("tree/big2", "tree/big1")
    os.rename("tree/spare", "tree/big2")
    shutil.rmtree("tree/d1")
    os.symlink("d2", "tree/d1")
    os.unlink("tree/d3/f3")
    states.append(grow({"d3/f3/inner": 100}))
    sets.sync("tree")
    assert not differing(as_before(1), states[0])
    shutil.rmtree("tree/d3")
    rot("tree/big1", flip_one)
    comes_back(states[1])


def empty_a_folder():
    for path in Path("tree/d3").iterdir():
        path.unlink()


ACCIDENTS = {
    "emptied": lambda: edit("tree/d3/f3", b""),
    "unmounted": empty_a_folder,
    "removed": lambda: [os.unlink(f"tree/big{n}") for n in range(3)],
    "rewritten": lambda: [edit(f"tree/big{n}", sample(100 * KIB + n, 1)) for n in range(3)],
}


@pytest.mark.parametrize("accident", ACCIDENTS)
def test_an_accident_is_held_back_and_the_rest_is_taken(accident):
    archive()
    now = grow({"today": 5000})
    ACCIDENTS[accident]()
    for full in False, True:
        done = sets.sync("tree", full=full)
        assert "held" in reasons(done).values() and not done.is_checkpoint
    status = sets.status("tree")
    assert status.held and status.status == "clean" and not any(status.pending.values())
    os.unlink("tree/today")
    sets.repair("tree", force=True)
    assert not differing(snapshot(), now) and not sets.status("tree").damaged


@pytest.mark.parametrize("accident", ACCIDENTS)
def test_force_accepts_an_accident_and_that_can_be_taken_back(accident):
    before = archive()
    ACCIDENTS[accident]()
    done = sets.sync("tree", force=True)
    assert done.status == sets.verify("tree").status == "clean" and done.margin >= 0.75
    assert not differing(as_before("last"), before)


def test_a_large_log_that_grows_is_no_accident():
    grow({"log": 2 * MIB, "other": MIB})
    sets.protect("tree")
    before = snapshot()
    with open("tree/log", "ab") as log:
        log.write(b"more")
    done = sets.sync("tree")
    assert (done.status, done.is_checkpoint, done.warnings) == ("clean", True, ())
    assert not differing(as_before("last"), before)


def test_a_doubt_is_taken_and_said():
    archive()
    rot("tree/big1", flip_one)
    os.utime("tree/big1")
    assert sets.sync("tree").warnings == ("tree/big1: taken as edited, but it may have rotted",)
    for number in range(8):
        edit(f"tree/d0/f{5 * number}", sample(50))
    assert "8 of its 80 files have been rewritten" in sets.sync("tree").warnings[0]


@pytest.mark.parametrize("force", [False, True])
@pytest.mark.parametrize("how", ["moved", "cut", "chmod"])
def test_rot_that_a_sync_reads_is_never_taken(how, force):
    right = archive()["big1"][0]
    rot("tree/big1", (lambda data: data.pop()) if how == "cut" else flip_one)
    place = Path("tree/moved" if how == "moved" else "tree/big1")
    os.rename("tree/big1", place)
    place.chmod(0o600 if how == "chmod" else place.stat().st_mode)
    assert list(reasons(sets.sync("tree", force=force)).values()) == ["rotten"]
    sets.repair("tree")
    assert place.read_bytes() == right and sets.sync("tree").status == "clean"


def test_rot_in_a_copy_without_times_is_not_taken_on_the_second_night():
    archive()
    rot("tree/big1", flip_one)
    for path in Path("tree").rglob("*"):
        os.utime(path, (1.9e9, 1.9e9))
    for _ in range(2):
        assert reasons(sets.sync("tree")) == {"big1": "unclear"}


def test_a_new_file_that_is_rotten_by_its_sidecar_is_not_taken():
    archive()
    grow({"new": 9000})
    files.protect("tree/new", sidecar=True)
    rot("tree/new", flip_one)
    assert reasons(sets.sync("tree")) == {"new": "rotten"}
    assert sets.status("tree").held == ["tree/new"]


@pytest.mark.parametrize("cause", ["growth", "holes"])
def test_a_checkpoint_comes_by_itself(cause):
    archive()
    made = []
    for number in range(2):
        grow({f"new{number}": 80 * KIB}) if cause == "growth" else os.unlink(f"tree/big{number}")
        made.append(sets.sync("tree").is_checkpoint)
    assert made == [False, True] and sets.status("tree").margin == 1
    assert cause == "holes" or not list(JOURNAL.glob("*.data"))


def test_a_checkpoint_reads_the_folder_once():
    archive()
    read = bytes_read(lambda: sets.sync("tree", full=True))
    assert 100 * KIB <= read["tree/big0"] < 1.1 * 100 * KIB + 100 * 4096


def test_a_checkpoint_waits_for_rot_and_does_not_seek_it_again():
    before, base = archive(), Path("tree.hamset").read_bytes()
    rot("tree/big5", flip_one)
    now = grow({"import": MIB}) | {"big5": before["big5"]}
    assert reasons(sets.sync("tree")) == {"big5": "rotten"}
    assert sets.status("tree").damaged == ["tree/big5"]
    assert "tree/big6" not in bytes_read(lambda: sets.sync("tree"))
    assert "no checkpoint was made" in sets.sync("tree").warnings[0]
    assert Path("tree.hamset").read_bytes() == base
    os.unlink("tree/import")
    comes_back(now)
    assert sets.sync("tree").is_checkpoint


def test_without_room_for_a_base_the_journal_goes_on_and_says_what_margin_is_left(monkeypatch):
    before = archive()
    monkeypatch.setattr("hamstream.disk.output.room_left", lambda folder: 300 * KIB)
    for number in range(2):
        os.unlink(f"tree/big{number}")
        done = sets.sync("tree")
    assert done.status == "clean" and "no checkpoint was made" in done.warnings[0]
    assert "of its margin is left" in done.warnings[1]
    assert not differing(as_before(1), before)


def meddling(stage, meddle):
    waiting = [meddle]
    return lambda news: waiting and news.stage == stage and waiting.pop()()


@pytest.mark.parametrize("call", ["sync", "protect", "protect with a journal"])
@pytest.mark.parametrize("meddle", [lambda: edit("tree/big7"), lambda: os.unlink("tree/big7")])
def test_a_file_that_changes_under_a_new_base_stays_as_it_was_known(call, meddle):
    archive()
    if call == "protect with a journal":
        a_day(0)
    now, progress = grow({"new": 5000}), meddling("protecting", meddle)
    if call == "sync":
        done = sets.sync("tree", full=True, progress=progress)
    else:
        done = sets.protect("tree", update=True, progress=progress)
    assert reasons(done) == {"big7": "busy"}
    os.unlink("tree/new")
    sets.repair("tree", force=True)
    assert not differing(snapshot(), now)


def test_what_was_read_of_a_busy_file_passes_for_nothing():
    grow(mixed(large=40, size=100 * KIB))
    sets.protect("tree", progress=meddling("protecting", lambda: edit("tree/big7")))
    os.unlink("tree/big7")
    assert sets.repair("tree").status == "clean" and not os.path.exists("tree/big7")
    rot("tree.hamset", flip_one)
    assert [sets.repair("tree").status, sets.verify("tree").status] == ["corrected", "clean"]


def test_a_disk_that_goes_under_a_checkpoint_leaves_the_old_base():
    before, base = archive(), Path("tree.hamset").read_bytes()
    os.mkdir("away")

    def unmount():
        for number in range(20):
            os.rename(f"tree/big{number}", f"away/big{number}")

    assert sets.sync("tree", full=True, progress=meddling("protecting", unmount)).status == "error"
    assert Path("tree.hamset").read_bytes() == base
    for number in range(1, 20):
        os.rename(f"away/big{number}", f"tree/big{number}")
    comes_back(before)


def test_a_large_busy_file_does_not_spend_the_new_margin():
    archive()
    grow({"image": 2 * MIB})
    done = sets.sync("tree", progress=meddling("protecting", lambda: os.utime("tree/image")))
    assert reasons(done) == {"image": "busy"} and done.is_checkpoint and done.margin == 1


def test_a_file_that_changes_while_it_is_copied_waits():
    archive()
    grow({"log": 5000, "photo": 5000})
    with mock.patch.object(Tree, "hold"):  # as if it were too large for that
        done = sets.sync("tree", progress=meddling("copying", lambda: edit("tree/log")))
    assert reasons(done) == {"log": "busy"}
    assert sets.status("tree").pending["added"] == ["tree/log"]


@pytest.mark.parametrize("full", [[], ["--full"]])
def test_a_new_file_that_cannot_be_read_is_named_and_not_taken(faults, full):
    archive()
    grow({"bad": 9000, "good": 9000})
    said = run("sync", "tree", *full, env=faults.unreadable("tree/bad", 4096, 512), expect=4).stderr
    assert b"tree/bad: Input/output error" in said
    assert sets.status("tree").pending["added"] == ["tree/bad"]


def test_no_set_is_made():
    grow({"a": 10})
    assert "is its disk mounted" in refusal("sync", "tree", expect=4) and os.listdir() == ["tree"]


@pytest.mark.parametrize("second", [sets.sync, sets.scrub, sets.protect])
def test_the_second_of_two_says_so_at_once(second):
    archive()

    def try_another():
        with pytest.raises(RefusedError, match="another hamstream"):
            second("tree")

    grow({"new": 10})
    assert sets.sync("tree", progress=meddling("copying", try_another)).update == 1


@pytest.mark.parametrize("place", ["tree/own.hamset", "disk/tree.hamset"])
def test_a_set_inside_its_root_or_on_another_disk(place):
    os.mkdir("disk")
    archive(output=place)
    now = grow({"new": 5000})
    assert [sets.sync(place).update, sets.sync(place).update] == [1, None]
    os.unlink("tree/new")
    run("repair", "tree/new", *([] if place.startswith("tree") else ["--set", place]))
    assert snapshot()["new"] == now["new"] and sets.verify(place).status == "clean"
    sets.sync(place, full=True)
    assert sets.info(place).files == 81


def test_exclusions_are_remembered():
    archive()
    grow({"a.tmp": 10})
    assert sets.sync("tree", exclude="*.tmp").update is None
    grow({"b.tmp": 10})
    assert sets.sync("tree").update is None and sets.info("tree").excludes == ("*.tmp",)


def test_a_walk_passes_over_a_journal():
    archive()
    a_day(0)
    stored = snapshot(JOURNAL)
    files.protect(".", recursive=True, sidecar=True, exclude="big*")
    assert snapshot(JOURNAL) == stored


def test_progress_says_which_stage_of_how_many():
    archive()
    grow({"new": 10})
    steps = {}
    sets.sync("tree", progress=lambda news: steps.setdefault(news.stage, news.step))
    assert [steps[stage] for stage in ("walking", "checking", "copying")] == [
        (1, 3),
        (2, 3),
        (3, 3),
    ]


def test_the_journal_is_no_more_readable_than_its_most_private_file():
    archive()
    os.chmod("tree.hamset", 0o644)
    grow({"diary": 100})
    os.chmod("tree/diary", 0o644)
    sets.sync("tree")
    assert all(path.stat().st_mode & 0o004 for path in [JOURNAL, *JOURNAL.iterdir()])
    os.chmod("tree/diary", 0o600)
    sets.sync("tree")
    a_day(0)
    assert not any(path.stat().st_mode & 0o077 for path in [JOURNAL, *JOURNAL.iterdir()])


def test_what_was_copied_of_a_private_file_that_is_left_stays_private():
    archive()
    os.chmod("tree.hamset", 0o644)
    grow({"a": 100, "hidden/diary": 100})
    os.chmod("tree/a", 0o644)
    os.chmod("tree/hidden/diary", 0o644)
    os.chmod("tree/hidden", 0o744)
    sets.sync("tree")
    assert not JOURNAL.stat().st_mode & 0o077
    JOURNAL.chmod(0o755)
    grow({"b": 100, "secret": 100})
    os.chmod("tree/b", 0o644)
    os.chmod("tree/secret", 0o600)
    with mock.patch.object(Tree, "hold"):
        sets.sync("tree", progress=meddling("copying", lambda: edit("tree/secret")))
    assert not JOURNAL.stat().st_mode & 0o077


@pytest.mark.parametrize("accident", ["removed", "unmounted", "emptied"])
def test_an_accident_holds_no_ordinary_edit_back(accident):
    archive()
    ACCIDENTS[accident]()
    edit("tree/d0/f0")
    assert "d0/f0" not in reasons(sets.sync("tree"))


def test_rot_that_cannot_be_seen_at_a_glance_is_held_in_a_folder_that_lost_its_times():
    grow({f"copied/{n}": 50 * KIB for n in range(3)})
    archive()
    rot("tree/copied/0", lambda data: data.__setitem__(slice(3), bytes(n ^ 1 for n in data[:3])))
    for path in Path("tree/copied").iterdir():
        os.utime(path, (1.9e9, 1.9e9))
    assert reasons(sets.sync("tree")) == {"copied/0": "unclear"}


def test_known_damage_is_not_taken_in_silence():
    archive()
    rot("tree/big1", overwrite(0, b"garbled"))
    sets.scrub("tree", share=1)
    os.utime("tree/big1")
    assert "known to be damaged" in sets.sync("tree").warnings[0]


def test_a_new_file_with_the_size_and_the_stock_time_of_an_edited_one_is_no_rot():
    def unpack(name, seed):
        edit(f"tree/{name}", sample(700, seed))
        os.utime(f"tree/{name}", (315_532_800, 315_532_800))

    os.mkdir("tree")
    unpack("a", 1), unpack("other", 2)
    archive()
    edit("tree/a")
    unpack("b", 3)
    assert sets.sync("tree").status == "clean"


def test_without_its_journal_a_torn_file_is_still_not_rebuilt():
    grow(mixed(large=40, size=100 * KIB))
    sets.protect(
        "tree", progress=meddling("protecting", lambda: edit("tree/big7", sample(100 * KIB + 7)))
    )
    shutil.rmtree(JOURNAL)
    os.unlink("tree/big7")
    assert sets.repair("tree", force=True).status == "uncorrectable"
    assert not os.path.exists("tree/big7")


def test_a_sound_copy_does_not_hide_that_a_file_has_moved_and_rotted():
    right = archive()["big1"][0]
    shutil.copy2("tree/big1", "tree/copy")
    rot("tree/big1", flip_one)
    os.rename("tree/big1", "tree/moved")
    assert reasons(sets.sync("tree")) == {"moved": "rotten"}
    sets.repair("tree")
    assert Path("tree/moved").read_bytes() == right


def test_a_repair_does_not_replace_the_base_under_a_checkpoint():
    before = archive()
    a_day(0)
    rot("tree.hamset", flip_one)
    repairs = []
    progress = meddling("keeping", lambda: repairs.append(sets.repair("tree")))
    assert sets.sync("tree", full=True, progress=progress).is_checkpoint
    assert "another hamstream" in repairs[0].files[-1].condition
    assert not differing(as_before(1), before)


def test_a_new_base_is_locked_until_its_journal_is_in_order():
    archive()

    def try_another(*_):
        with pytest.raises(RefusedError, match="another hamstream"):
            sets.scrub("tree")

    with mock.patch.object(JournalWriter, "finish", side_effect=try_another) as finish:
        sets.sync("tree", full=True)
    assert finish.called


def test_a_base_that_is_replaced_under_a_checkpoint_stays():
    archive()
    sets.protect("tree", "other.hamset", overhead=30)
    theirs = Path("other.hamset").read_bytes()
    with pytest.raises(RefusedError, match="changed"):
        replace = meddling("keeping", lambda: os.replace("other.hamset", "tree.hamset"))
        sets.sync("tree", full=True, progress=replace)
    assert Path("tree.hamset").read_bytes() == theirs


@pytest.mark.parametrize("line", ["sync", "sync --full", "scrub", "protect --set"])
def test_the_lock_does_not_bar_its_own_reads_on_smb(faults, line):
    archive()
    grow({"new": 10})
    assert faults.run(*line.split(), "tree", MANDATORY_LOCKS=1).returncode == 0


def test_without_hard_links_a_failed_checkpoint_leaves_the_base():
    archive()
    base, replace = Path("tree.hamset").read_bytes(), os.replace
    for number in range(15):
        os.unlink(f"tree/big{number}")

    def failing(old, new):
        if new.endswith("tree.hamset"):
            raise OSError(errno.EIO, "failed")
        replace(old, new)

    with mock.patch("os.link", side_effect=PermissionError), mock.patch("os.replace", failing):
        assert not sets.sync("tree", force=True).is_checkpoint
    assert Path("tree.hamset").read_bytes() == Path("tree.hamset.old").read_bytes() == base


@pytest.mark.parametrize("closed", ["tree/big1", "tree.hamset"])
def test_the_base_and_the_journal_close_together(closed):
    archive()
    a_day(0)
    for path in Path("tree.hamset"), JOURNAL, *JOURNAL.iterdir():
        path.chmod(0o755)
    os.chmod(closed, 0o600)
    a_day(1)
    parts = Path("tree.hamset"), JOURNAL, *JOURNAL.iterdir()
    assert not any(path.stat().st_mode & 0o077 for path in parts)


def test_a_row_added_to_a_database_is_no_doubt():
    os.mkdir("tree")
    with closing(sqlite3.connect("tree/c.db", isolation_level=None)) as database:
        database.execute("create table t(a)")
        database.execute("insert into t values (?)", ["row" * 9000])
        archive()
        database.execute("insert into t values ('one more')")
    assert sets.sync("tree").warnings == ()


def test_a_folder_within_a_set_is_not_taken_for_an_unmounted_disk():
    archive()
    assert "is protected by tree.hamset" in refusal("sync", "tree/d1", expect=4)


def test_a_file_that_moves_into_a_private_folder_closes_the_base():
    archive()
    os.chmod("tree.hamset", 0o644)
    os.mkdir("tree/private", 0o700)
    os.rename("tree/big1", "tree/private/big1")
    sets.sync("tree")
    assert not os.stat("tree.hamset").st_mode & 0o077


def test_taking_in_another_root_is_a_doubt():
    archive()
    shutil.copytree("tree", "copy")
    grow({"new": 10}, "copy")
    assert "was made for tree" in sets.sync("tree.hamset", root="copy").doubts[0]


def test_a_base_is_not_made_of_nothing_but_busy_files():
    grow({"log": 9000})
    with pytest.raises(RefusedError, match="changed"):
        sets.protect("tree", progress=meddling("protecting", lambda: edit("tree/log")))
    assert os.listdir() == ["tree"]


def test_a_lock_on_a_base_that_has_just_been_replaced_is_none():
    archive()
    shutil.copy("tree.hamset", "newer")

    def too_late(fd):
        os.replace("newer", "tree.hamset")
        return True

    claim = mock.patch("hamstream.sets.journal.writer.claim", too_late)
    with claim, pytest.raises(RefusedError, match="another hamstream"):
        sets.sync("tree")


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_what_root_syncs_is_kept_from_an_owner_who_may_not_read_it():
    archive()
    os.chown("tree.hamset", 1234, 1234)
    a_day(0)
    assert JOURNAL.stat().st_uid == 1234
    grow({"secret": 100})
    os.chmod("tree/secret", 0o600)
    sets.sync("tree")
    assert (JOURNAL.stat().st_uid, JOURNAL.stat().st_mode & 0o077) == (0, 0)


def test_copies_that_cannot_fit_do_not_fill_the_disk_first(monkeypatch):
    archive()
    grow({"new": 50 * KIB})
    monkeypatch.setattr("hamstream.disk.output.room_left", lambda folder: 40 * KIB)
    with pytest.raises(OSError, match="has only 40 KiB free"):
        sets.sync("tree")
    assert not list(JOURNAL.iterdir())


def test_a_file_that_is_rewritten_halfway_through_its_copy_is_not_taken():
    archive()
    edit("tree/d0/f0", b"")  # so that no checkpoint reads it instead
    grow({"image": 3 * MIB})

    def rewrite(news):
        if news.stage == "copying" and news.done == MIB:
            edit("tree/image", sample(3 * MIB, "other"))

    with mock.patch.object(Tree, "hold"):
        assert reasons(sets.sync("tree", progress=rewrite))["image"] == "busy"
