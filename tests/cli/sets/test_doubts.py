"""Where a set cannot be sure what the user means, it keeps what may be needed, and says so."""

import os
import shutil
from pathlib import Path

import pytest
from set_support import PAST, differing, edit, flip_one, grow, lines_by_name, protected, snapshot

from support import KIB, overwrite, refusal, rot, run, sample

pytestmark = pytest.mark.usefixtures("folder")
CRON = ("protect", "--set", "-q", "--update", "tree")
TWENTY = {f"f{n}": 100 * KIB for n in range(20)}


def keeps_the_old_set():
    parity = Path("tree.hamset").read_bytes()
    said = run(*CRON).stderr.decode()
    assert "kept as tree.hamset.old" in said
    assert Path("tree.hamset.old").read_bytes() == parity != Path("tree.hamset").read_bytes()
    return said


def test_a_stray_file_does_not_hide_an_empty_mount_point():
    protected()
    os.rename("tree", "away")
    grow({".DS_Store": 6 * KIB})
    assert "mounted" in refusal(*CRON, expect=4)
    run("verify", "tree.hamset", "--root", "away")


def test_a_stray_file_with_a_known_name_keeps_the_old_set():
    protected({"only": 500 * KIB, ".DS_Store": 6 * KIB})
    os.unlink("tree/only")
    edit("tree/.DS_Store")
    assert "2 of its 2 files" in keeps_the_old_set()


@pytest.mark.parametrize(
    ("on_disk", "others"),
    [([100 * KIB] * 2, [900] * 9), ([900] * 9, [100 * KIB] * 2)],
    ids=["most bytes", "most files"],
)
def test_a_set_that_loses_most_of_what_it_held_is_kept(on_disk, others):
    grow({f"disk/{n}": size for n, size in enumerate(on_disk)})
    protected({f"f{n}": size for n, size in enumerate(others)})
    os.rename("tree/disk", "away")
    os.mkdir("tree/disk")
    assert "mounted" in keeps_the_old_set()


def test_a_set_whose_files_were_all_emptied_is_kept():
    protected(TWENTY)
    for name in TWENTY:
        edit(f"tree/{name}", b"")
    keeps_the_old_set()


def test_rot_behind_an_append_keeps_the_old_set():
    protected()
    edit("tree/big1", rot("tree/big1", flip_one) + b"one more line")
    assert "may have rotted" in keeps_the_old_set()


def test_rot_behind_a_move_by_copying_keeps_the_old_set():
    protected()
    edit("tree/d1/big1", rot("tree/big1", flip_one))
    os.unlink("tree/big1")
    assert "may have moved and rotted" in keeps_the_old_set()


def test_only_the_first_and_the_latest_old_set_stay():
    protected()
    sets = []
    for number in range(4):
        sets.append(Path("tree.hamset").read_bytes())
        edit(f"tree/big{number}", rot(f"tree/big{number}", flip_one))
        run(*CRON)
    kept = sorted(Path().glob("tree.hamset.*"))
    assert [sets.index(path.read_bytes()) for path in kept] == [0, 3]


def test_a_file_that_is_only_named_like_an_old_set_stays():
    protected()
    for name in "tree.hamset.old", "tree.hamset.old.2":
        edit(name, b"mine")
    edit("tree/big1", rot("tree/big1", flip_one))
    run(*CRON)
    assert Path("tree.hamset.old.2").read_bytes() == b"mine"


def test_nightly_dumps_and_counters_raise_no_doubt():
    protected({"readme": 9})
    for day in range(3):
        for path in Path("tree").glob("dump*"):
            path.unlink()
        edit(f"tree/dump{day}", sample(50 * KIB + day, day))
        edit("tree/stamp", b"last run: %d" % day)
        os.utime("tree/stamp", (0, 1_600_000_000 + day * 24 * 3600))
        assert not run(*CRON).stderr


@pytest.mark.skipif(os.geteuid() != 0, reason="needs to give a file away")
@pytest.mark.parametrize(("owner_of_a_secret", "owner"), [(1234, 1234), (0, 0)])
def test_an_update_by_root_leaves_a_set_to_an_owner_who_may_read_all(owner_of_a_secret, owner):
    protected({"a": 9})
    os.chown("tree.hamset", 1234, 1234)
    edit("tree/secret")
    os.chmod("tree/secret", 0o600)
    os.chown("tree/secret", owner_of_a_secret, -1)
    run(*CRON)
    assert os.stat("tree.hamset").st_uid == owner


@pytest.mark.parametrize("harm", [flip_one, overwrite(8 * KIB, bytes(4 * KIB))])
def test_an_edit_that_looks_like_rot_can_be_mended_from_the_old_set(harm):
    right = protected()["big1"][0]
    rot("tree/big1", harm)
    os.utime("tree/big1")
    assert "tree/big1: taken as edited, but " in keeps_the_old_set()
    run("repair", "tree.hamset.old", "--force")
    assert Path("tree/big1").read_bytes() == right


def test_a_file_that_has_become_older_keeps_the_old_set():
    protected()
    edit("tree/big1")
    os.utime("tree/big1", ns=(0, PAST // 2))
    assert lines_by_name(*CRON)["big1"]["old"] == "tree.hamset.old"


def test_ordinary_changes_keep_nothing_and_say_nothing():
    protected(TWENTY)
    edit("tree/f0", sample(100 * KIB, 1))
    edit("tree/f1")
    for number in range(2, 5):
        os.unlink(f"tree/f{number}")
    assert not run(*CRON).stderr
    assert sorted(os.listdir()) == ["tree", "tree.hamset"]


def test_an_old_set_is_not_itself_protected():
    grow(TWENTY)
    run(*CRON, "-o", "tree/own.hamset")
    rot("tree/f1", flip_one)
    os.utime("tree/f1")
    run(*CRON, "-o", "tree/own.hamset")
    assert os.path.exists("tree/own.hamset.old")
    assert lines_by_name("verify", "tree/own.hamset").keys() == TWENTY.keys()


def test_rot_is_not_blessed_in_one_folder_that_lost_its_times():
    protected(TWENTY | {f"d/{n}": 9000 for n in range(4)})
    rot("tree/d/1", flip_one)
    for path in sorted(Path("tree/d").iterdir()):
        os.utime(path)
    assert b"a copy has lost the mtime" in run(*CRON, expect=4).stderr


def lose_more():
    for number in 1, 2:
        os.unlink(f"tree/f{number}")


@pytest.mark.parametrize(
    "since",
    [
        lose_more,
        lambda: run(*CRON, "--overhead", 2),
        lambda: run(*CRON, "--exclude", "f7"),
        lambda: Path("tree.hamset").write_bytes(b""),
    ],
    ids=["more was lost", "less parity", "left out", "the set was lost"],
)
def test_undo_leaves_a_file_that_could_not_be_rebuilt_again(since):
    protected(TWENTY, "--overhead", 12)
    os.unlink("tree/f7")
    run("repair", "tree")
    since()
    before = snapshot()
    assert "could not rebuild" in refusal("repair", "tree", "--undo", expect=4)
    assert not differing(snapshot(), before)


def test_undo_counts_the_damage_that_it_puts_back():
    protected(TWENTY, "--overhead", 12)
    os.unlink("tree/f7")
    rot("tree/f8", overwrite(0, bytes(100 * KIB)))
    run("repair", "tree")
    os.unlink("tree/f1")
    run("repair", "tree", "--undo", expect=4)
    assert os.path.exists("tree/f7")


def test_undo_leaves_twins_that_only_each_other_could_bring_back():
    grow({"a": 300 * KIB, "other": 9})
    for name in "b", "c":
        shutil.copy2("tree/a", f"tree/{name}")
    run(*CRON)
    for name in "b", "c":
        os.unlink(f"tree/{name}")
    run("repair", "tree")
    os.unlink("tree/a")
    run("repair", "tree", "--undo", expect=4)
    assert os.path.exists("tree/b")


def test_undo_says_that_it_removed_a_file():
    protected(TWENTY)
    os.unlink("tree/f7")
    run("repair", "tree")
    assert b"tree/f7: removed" in run("repair", "tree", "--undo").stderr


@pytest.mark.parametrize("command", [("verify",), ("repair",), ("repair", "-o", "out")])
def test_a_copied_set_says_that_it_looks_at_the_original(command):
    protected()
    shutil.copytree("tree", "backup")
    shutil.copy2("tree.hamset", "backup.hamset")
    assert b"backup is not looked at" in run(*command, "-q", "backup.hamset").stderr
    assert b"not looked at" in run("repair", "--undo", "backup.hamset", expect=4).stderr
    for named in ["backup"], ["backup.hamset", "--root", "tree"], ["tree.hamset"]:
        assert not run("verify", "-q", *named).stderr


def test_a_sidecar_does_not_hide_a_set():
    Path("file").write_bytes(b"data")
    for kind in "--set", "--sidecar":
        run("protect", kind, "file")
    rot("file.hamset", flip_one)
    assert b"not checked" not in run("verify", "file", expect=3).stderr


def test_a_lone_file_that_is_lost_comes_back_as_the_error_says():
    Path("one").write_bytes(data := sample(100 * KIB))
    run("protect", "--set", "one", "--overhead", 100)
    os.unlink("one")
    assert "touch it, and repair --force" in refusal("repair", "one", expect=4)
    Path("one").touch()
    run("repair", "one", "--force")
    assert Path("one").read_bytes() == data


def test_mistakes_lead_to_the_right_command():
    protected()
    assert "--set" in refusal("protect", "tree/d1", expect=4)
    assert "name tree.hamset" in refusal("verify", "tree/d1/f1", expect=4)
    assert "-r" in refusal("send", "tree", "--udp", "--to", 9, expect=4)
    assert "repair" in refusal("recover", "tree.hamset", expect=2)


def test_undo_knows_its_root():
    right = protected(TWENTY)
    shutil.copytree("tree", "copy")
    rot("copy/f1", flip_one)
    os.unlink("copy/f2")
    damaged = snapshot("copy")
    run("repair", "tree.hamset", "--root", "copy")
    for named in "tree", "tree.hamset":
        assert "the last was of copy" in refusal("repair", named, "--undo", expect=4)
    os.rename("copy", "renamed")
    run("repair", "tree.hamset", "--undo", "--root", "renamed")
    assert not differing(snapshot(), right) and not differing(snapshot("renamed"), damaged)


def test_undo_keeps_what_is_excluded_for_later():
    right = protected(TWENTY)
    for name in "f1", "f2":
        rot(f"tree/{name}", flip_one)
    run("repair", "tree")
    run("repair", "tree", "--undo", "--exclude", "f1")
    assert differing(snapshot(), right) == ["f2"]
    run("repair", "tree", "--undo", "--exclude", "f1", expect=4)
    run("repair", "tree", "--undo")
    assert differing(snapshot(), right) == ["f1", "f2"]


@pytest.mark.parametrize("since", [edit, os.unlink])
def test_a_file_that_has_changed_since_blocks_no_earlier_repair(since):
    protected(TWENTY)
    mine = rot("tree/f1", overwrite(9, b"an edit that kept its mtime"))
    run("repair", "tree")
    rot("tree/f2", flip_one)
    run("repair", "tree")
    since("tree/f2")
    run("repair", "tree", "--undo", expect=4)
    run("repair", "tree", "--undo")
    assert Path("tree/f1").read_bytes() == mine


def test_an_undo_that_failed_by_chance_is_tried_again_before_any_earlier_one(faults):
    right = protected(TWENTY)
    for name in "f1", "f2":
        rot(f"tree/{name}", flip_one)
        run("repair", "tree")
    full = {"MATCH": f"pwrite {os.getcwd()}/tree/f2", "AT": 1, "ACT": "fail on"}
    assert faults.run("repair", "tree", "--undo", **full).returncode == 4
    run("repair", "tree", "--undo")
    assert differing(snapshot(), right) == ["f2"]


def test_a_repair_that_was_cut_short_is_not_joined_to_one_of_another_root(faults):
    right = protected(TWENTY)
    shutil.copytree("tree", "copy")
    rot("copy/f1", flip_one)
    faults.run("repair", "tree.hamset", "--root", "copy", MATCH="pwrite", AT=1, ACT="kill")
    rot("tree/f2", flip_one)
    run("repair", "tree")
    run("repair", "tree", "--undo")
    assert differing(snapshot(), right) == ["f2"]
