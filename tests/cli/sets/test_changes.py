"""A folder that changes: what verify, repair and protect do with each kind of change."""

import os
import shutil
from pathlib import Path

import pytest
from set_support import (
    comes_back,
    differing,
    edit,
    flip_one,
    grow,
    lines_by_name,
    mixed,
    protected,
    snapshot,
)

from support import KIB, overwrite, refusal, rot, run, sample

pytestmark = pytest.mark.usefixtures("folder")
AGAIN = ("protect", "--set", "tree")


def refuses(*flags):
    parity = Path("tree.hamset").read_bytes()
    run(*AGAIN, *flags, expect=4)
    assert Path("tree.hamset").read_bytes() == parity


def test_a_set_that_is_current_is_left_alone():
    protected()
    before = os.stat("tree.hamset")
    assert b"is current" in run(*AGAIN, "--update").stderr
    assert os.stat("tree.hamset").st_ino == before.st_ino


def test_a_new_file_is_listed_left_and_added():
    protected()
    edit("tree/d1/new")
    before = snapshot()
    assert b"tree/d1/new: new" in run("verify", "tree").stderr
    assert lines_by_name("repair", "tree")["d1/new"]["status"] == "unprotected"
    run(*AGAIN)
    os.unlink("tree/d1/new")
    comes_back(before)


def swap(one, other):
    for old, new in (one, "spare"), (other, one), ("spare", other):
        os.rename(f"tree/{old}", f"tree/{new}")


def test_renames_moves_and_swaps_cost_nothing():
    grow({f"f{n}": 50 * KIB for n in range(8)} | {"d/a": 9000, "d/e/b": 9, "d/empty": 0, "log": 70})
    os.symlink("f0", "tree/d/link")
    run(*AGAIN, "--overhead", 1)
    swap("f0", "f1")
    for number in 7, 6, 5:
        os.rename(f"tree/f{number}", f"tree/f{number + 1}")
    os.rename("tree/d", "tree/moved")
    os.rename("tree/log", "tree/log.1")
    edit("tree/log")
    before, lines = snapshot(), lines_by_name("verify", "tree")
    moves = {name: line["renamed_from"][5:] for name, line in lines.items() if line["renamed_from"]}
    assert moves == {
        **{"f0": "f1", "f1": "f0", "f6": "f5", "f7": "f6", "f8": "f7", "log.1": "log"},
        **{f"moved/{name}": f"d/{name}" for name in ("a", "e/b", "empty")},
    }
    assert {line["margin"] for line in lines.values()} == {1}
    run("repair", "tree", "--force")
    assert not differing(snapshot(), before)
    run(*AGAIN)
    assert not any(line["renamed_from"] for line in lines_by_name("verify", "tree").values())


def shift_the_clock(name):
    os.utime(name, ns=(0, os.stat(name).st_mtime_ns + 3600 * 10**9))


@pytest.mark.parametrize(
    "disguise",
    [
        lambda: None,
        lambda: os.rename("tree/big1", "tree/d1/elsewhere"),
        lambda: swap("big1", "big2"),
        lambda: shift_the_clock("tree/big1"),
        lambda: shutil.copy2("tree/big1", "tree/backup"),
    ],
    ids=["plain", "renamed", "swapped", "another time zone", "with a backup"],
)
def test_rot_is_never_blessed_and_is_mended(disguise):
    protected()
    right = Path("tree/big1").read_bytes()
    disguise()
    before = snapshot()
    rot("tree/" + max(name for name, (held, *_) in before.items() if held == right), flip_one)
    refuses("--update", "--force")
    comes_back(before)


def test_rot_is_not_blessed_in_a_copy_that_lost_its_times():
    protected()
    rot("tree/big1", flip_one)
    for path in sorted(Path("tree").rglob("*")):
        os.utime(path)
    refuses("--update", "--force")
    run("repair", "tree", expect=4)
    run("repair", "tree", "--force")
    run(*AGAIN)


def test_a_missing_file_is_forgotten_only_with_update():
    protected()
    os.unlink("tree/big1")
    refuses()
    refuses("--force")
    assert lines_by_name(*AGAIN, "--update")["big1"]["missing"]
    run("verify", "tree")


def test_a_stranger_of_the_same_size_and_time_is_not_the_missing_file():
    before = protected()
    os.rename("tree/big1", "tree/stranger")
    rot("tree/stranger", lambda data: data.__setitem__(slice(None), sample(len(data), 5)))
    refuses("--update")  # as it may be that file, overwritten
    comes_back(before | {"stranger": snapshot()["stranger"]})
    run(*AGAIN)


def test_a_file_moved_over_another_is_never_patched():
    protected()
    os.rename("tree/big1", "tree/big2")
    before = snapshot()
    assert b"something else has its name" in run("repair", "tree", "--force", expect=4).stderr
    assert not differing(snapshot(), before)


@pytest.mark.parametrize("flag", ["--update", "--force"])
def test_an_edit_is_left_by_repair_and_taken_when_asked(flag):
    protected()
    edit("tree/d1/f1")
    before = snapshot()
    rot("tree/big3", flip_one)
    assert lines_by_name("verify", "tree", expect=3)["d1/f1"]["edited"]
    run("repair", "tree", expect=4)
    assert not differing(snapshot(), before)
    refuses()
    run(*AGAIN, flag)
    run("verify", "tree")


def test_bytes_added_behind_a_kept_mtime_are_an_edit():
    protected()
    rot("tree/big1", lambda data: data.extend(b"more"))
    rot("tree/d1/f1", lambda data: data.insert(0, 7))
    before = snapshot()
    run("repair", "tree", expect=4)
    assert not differing(snapshot(), before)


def test_force_undoes_edits_and_undo_takes_everything_back():
    grow(mixed(large=10, size=100 * KIB) | {"empty": 0})
    os.symlink("big0", "tree/link")
    before = snapshot()
    run(*AGAIN)
    edit("tree/d1/f1", sample(9000))
    edit("tree/empty")
    os.unlink("tree/link")
    os.symlink("big1", "tree/link")
    shutil.rmtree("tree/d2")
    rot("tree/big4", flip_one)
    changed = snapshot()
    assert b"tree.hamset.undo" in run("repair", "tree", "--force").stderr
    assert not differing(snapshot(), before)
    run("repair", "tree", "--undo")
    assert not differing(snapshot(), changed)
    run("repair", "tree", "--force", "--no-undo")
    assert not os.path.exists("tree.hamset.undo")


def test_a_set_remembers_its_overhead_and_what_it_leaves_out():
    protected(mixed(), "--overhead", 40, "--exclude", "d1/", "--exclude", "f2*")
    edit("tree/d1/f1")
    os.unlink("tree/big3")
    edit("tree/new")
    run(*AGAIN, "--exclude", "big3", "--exclude", "!f22")
    names = lines_by_name("verify", "tree").keys()
    assert {"new", "d2/f22"} <= names and not {"d1/f1", "d2/f2", "big3"} & names
    assert b"--overhead 40" in run("info", "tree").stdout
    os.unlink("tree/new")
    run("verify", "tree", "--exclude", "new")


def test_a_set_within_its_root_leaves_its_own_files_out():
    grow(mixed())
    inside = (*AGAIN, "-o", "tree/d1/own.hamset")
    run(*inside, "--report", "tree/report")
    os.unlink("tree/report")
    rot("tree/big1", flip_one)
    run("repair", "tree/d1/own.hamset")
    assert b"is current" in run(*inside).stderr


def test_an_empty_mount_point_costs_nothing():
    protected()
    os.rename("tree", "away")
    assert "--root" in refusal("verify", "tree.hamset", expect=4)
    os.mkdir("tree")
    for command in "verify", "repair":
        assert "mounted" in refusal(command, "tree.hamset", expect=4)
    refuses("--update")
    assert not os.listdir("tree")
    run("verify", "tree.hamset", "--root", "away")
    run(*AGAIN, "--update", "--force")


def test_a_set_moves_with_its_root_and_is_known_under_any_name():
    grow(mixed(), "old/tree")
    os.mkdir("old/safe")
    run("protect", "--set", "old/tree/", "-o", "old/safe/parity")
    os.rename("old", "new")
    assert "new/tree/big0" in lines_by_name("verify", "new/safe/parity")


def test_sets_and_other_files_are_checked_together():
    protected({"a": 10, "b": 10})
    Path("file").write_bytes(b"data")
    run("protect", "file")
    rot("tree/a", flip_one)
    lines = lines_by_name("verify", "tree", "tree.hamset", "file.ham", expect=3)
    assert sorted(lines) == ["a", "b", "file.ham"] and lines["a"]["corrected_bits"] == 1


def test_a_copy_is_what_a_repair_would_leave_and_nothing_else_changes():
    protected()
    os.rename("tree/big0", "tree/d1/moved")
    edit("tree/new")
    wanted = snapshot()
    shutil.rmtree("tree/d2")
    rot("tree/big1", flip_one)
    rot("tree.hamset", flip_one)
    before = snapshot(".", folder_times=True)
    run("repair", "tree", "-o", "copy")
    assert not differing(snapshot("copy"), wanted)
    for taken in "copy", "tree", "tree/inner", "tree.hamset":
        refusal("repair", "tree", "-o", taken, "--force", expect=4)
    shutil.rmtree("copy")
    assert not differing(snapshot(".", folder_times=True), before)


def test_a_copy_leaves_out_what_is_beyond_repair():
    before = protected(mixed())
    rot("tree/big1", lambda data: data.clear())
    run("repair", "tree", "-o", "copy", expect=1)
    assert differing(snapshot("copy"), before) == ["big1"] and not os.path.exists("copy/big1")


def test_a_copy_of_a_lone_file():
    Path("one").write_bytes(data := sample(100 * KIB))
    run("protect", "--set", "one")
    damaged = rot("one", flip_one)
    run("repair", "one.hamset", "-o", "copy")
    assert (Path("one").read_bytes(), Path("copy").read_bytes()) == (damaged, data)
    refusal("repair", "one.hamset", "-o", "copy", expect=4)


@pytest.mark.parametrize(
    "flags",
    [
        ("--overhead", 0),
        ("--overhead", 101),
        ("--sidecar",),
        ("--code", "8,4"),
        ("-o", "-"),
        ("--memory", 9),
    ],
)
def test_flags_that_cannot_go_with_a_set(flags):
    grow({"a": 1})
    refusal(*AGAIN, *flags, expect=2)
    assert os.listdir() == ["tree"]


def test_a_small_file_is_known_under_a_new_name_with_a_sector_wiped():
    protected({"small": 3000, "other": 10})
    os.rename("tree/small", "tree/moved")
    before = snapshot()
    rot("tree/moved", overwrite(512, bytes(512)))
    refuses("--update")
    comes_back(before)


def test_an_update_does_not_take_over_the_set_of_another_folder():
    protected({"a": 10, "b": 20})
    grow({"c": 30}, "other")
    assert "--force" in refusal(
        "protect", "--set", "other", "-o", "tree.hamset", "--update", expect=4
    )
    run("verify", "tree.hamset")


def test_a_renamed_file_that_lost_most_of_its_tail_is_mended():
    protected()
    os.rename("tree/big1", "tree/moved")
    before = snapshot()
    rot("tree/moved", lambda data: data.__delitem__(slice(20_000, None)))
    refuses("--update")
    comes_back(before)


def test_among_files_of_one_size_and_time_a_renamed_one_is_known_by_its_blocks():
    grow({f"f{n}": 50_000 for n in range(20)})
    for path in Path("tree").iterdir():
        os.utime(path, (0, 1_600_000_000))
    run(*AGAIN)
    os.rename("tree/f2", "tree/moved")
    before = snapshot()
    rot("tree/moved", flip_one)
    os.unlink("tree/f1")
    refuses("--update")
    comes_back(before)


def test_a_rotated_log_that_has_rotted_is_mended():
    protected()
    os.rename("tree/big1", "tree/big1.1")
    edit("tree/big1")
    before = snapshot()
    rot("tree/big1.1", flip_one)
    refuses("--update")
    comes_back(before)


def test_a_near_copy_with_a_stock_time_is_not_patched():
    grow({"old": 3000, "other": 9})
    for path in Path("tree").iterdir():
        os.utime(path, (0, 1_600_000_000))
    before = snapshot()
    run(*AGAIN)
    os.rename("tree/old", "tree/new")
    rot("tree/new", flip_one)
    comes_back(before | {"new": snapshot()["new"]})


@pytest.mark.parametrize("harm", [flip_one, lambda data: data.__delitem__(slice(9000, None))])
def test_rot_is_not_blessed_in_a_copy_whose_folder_was_renamed(harm):
    protected({f"d/{n}": 20_000 for n in range(9)})
    rot("tree/d/1", harm)
    for path in Path("tree/d").iterdir():
        os.utime(path)
    os.rename("tree/d", "tree/e")
    refuses("--update")


def test_rot_is_not_blessed_in_a_lone_file_that_was_copied_with_its_set():
    Path("one").write_bytes(sample(30_000))
    os.utime("one", (0, 1_600_000_000))
    run("protect", "--set", "one")
    os.mkdir("copy")
    for name in "one", "one.hamset":
        shutil.copyfile(name, f"copy/{name}")
    rot("copy/one", flip_one)
    run("protect", "--set", "copy/one", "--update", expect=4)


def test_checking_nothing_is_never_a_success():
    os.mkdir("tree")
    assert "mounted" in refusal(*AGAIN, expect=4)
    protected({"only": 500 * KIB})
    run("verify", "tree", "--exclude", "*", expect=4)
    refuses("--exclude", "*")
    refuses("--exclude", "*a" * 14)
    os.unlink("tree/only")
    assert "mounted" in refusal("verify", "tree", expect=4)


def test_an_edit_can_be_had_back_after_the_set_is_lost():
    protected()
    edit("tree/d1/f1")
    run("repair", "tree", "--force")
    Path("tree.hamset").write_bytes(b"")
    run("repair", "tree", "--undo")
    assert Path("tree/d1/f1").read_bytes() == b"edited"
