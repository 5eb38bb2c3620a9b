"""A repair changes only what it should, and all that it can."""

import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from set_support import PAST, comes_back, differing, edit, flip_one, grow, protected, snapshot

from hamstream import files, sets

from forking import COMMAND
from support import KIB, MIB, overwrite, refusal, rot, run, sample

pytestmark = pytest.mark.usefixtures("folder")
TWENTY = {f"f{n}": 100 * KIB for n in range(20)}


def test_a_stale_journal_of_a_database_waits_for_force():
    grow(TWENTY)
    with closing(sqlite3.connect("tree/c.db", isolation_level=None)) as database:
        database.executescript("pragma journal_mode=wal; create table t(a)")
        sets.protect("tree")
        database.executemany("insert into t values(?)", [("row",)] * 99)
    os.unlink("tree/f1")
    assert b"c.db has changed since, so repair leaves it" in run("verify", "tree", expect=3).stderr
    run("repair", "tree", expect=4)
    assert os.path.exists("tree/f1") and not os.path.exists("tree/c.db-wal")
    run("repair", "tree", "--force", "--exclude", "c.db", expect=4)
    assert not os.path.exists("tree/c.db-wal")
    run("repair", "tree", "--force")
    assert os.path.exists("tree/c.db-wal")


@pytest.mark.skipif(not shutil.which("git"), reason="needs Git")
def test_a_stale_ref_waits_and_a_lost_object_does_not():
    def git(*words):
        command = ["git", "-C", "tree", "-c", "user.name=a", "-c", "user.email=a@a.test", *words]
        return subprocess.check_output(command, text=True).strip()

    grow(TWENTY)
    git("init", "-q")
    git("commit", "-q", "--allow-empty", "-m", "first")
    first = git("rev-parse", "HEAD")
    sets.protect("tree")
    git("commit", "-q", "--allow-empty", "-m", "second")
    git("pack-refs", "--all")
    second = git("rev-parse", "HEAD")
    os.unlink(f"tree/.git/objects/{first[:2]}/{first[2:]}")
    run("repair", "tree", expect=4)
    assert git("rev-list", "HEAD").split() == [second, first]


def test_a_file_that_is_only_named_like_a_changed_one_comes_back():
    protected(TWENTY | {"log": 9, "log.1": 9, "a.jpg": 9, "a.jpg.xmp": 9})
    for changed, lost in ("log", "log.1"), ("a.jpg.xmp", "a.jpg"):
        edit(f"tree/{changed}")
        os.unlink(f"tree/{lost}")
    assert [file.status for file in sets.repair("tree").files if file.missing] == ["corrected"] * 2


@pytest.mark.parametrize("apart", [0, 10**10], ids=["one mtime", "their own mtimes"])
@pytest.mark.parametrize("kind", [["--set"], ["-r", "--sidecar"]], ids=["set", "sidecar"])
def test_two_flips_are_no_swap(kind, apart):
    grow(TWENTY)
    for number in range(4):
        Path(f"tree/label{number}").write_bytes(b"%d\n" % (number % 2))
        os.utime(f"tree/label{number}", ns=(PAST, PAST + number * apart))
    run("protect", *kind, "tree")
    before = snapshot()
    for number in range(2):
        rot(f"tree/label{number}", overwrite(0, b"%d" % (1 - number)))
    run("protect", "--force", *kind, "tree", expect=4)
    run("verify", "-r", "tree", expect=3)
    run("repair", "-r", "tree")
    assert {name.rpartition(".")[2] for name in differing(snapshot(), before)} <= {"undo"}


def test_files_that_keep_their_own_mtimes_have_not_changed_places():
    before = protected(TWENTY | {"a": 900, "b": 900})
    for name, other in "ab", "ba":
        rot(f"tree/{name}", overwrite(0, before[other][0]))
    comes_back(before)


def without_privileges(*arguments):
    drop = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] * (not os.geteuid())
    if drop and not shutil.which("setpriv"):
        pytest.skip("needs setpriv, or a user who is not root")
    return subprocess.run([*drop, *COMMAND, *arguments], capture_output=True)


def test_a_file_that_cannot_be_opened_is_a_hole():
    right = protected(TWENTY)
    edit("tree/new", sample(100 * KIB))
    os.unlink("tree/f1")
    for name in "f2", "new":
        os.chmod(f"tree/{name}", 0)
    assert without_privileges("repair", "tree", "-o", "copy").returncode == 4
    assert not differing(snapshot("copy"), right)
    assert b"-o COPY rebuilds it" in without_privileges("repair", "tree").stderr
    assert Path("tree/f1").read_bytes() == right["f1"][0]


def test_an_edited_file_that_cannot_be_opened_is_not_passed_off_with_its_old_bytes():
    protected(TWENTY)
    edit("tree/f1")
    os.chmod("tree/f1", 0)
    assert without_privileges("repair", "tree", "-o", "copy").returncode == 4
    assert not os.path.exists("copy/f1")


def test_a_twin_with_a_bad_sector_still_helps():
    grow({"a": MIB})
    shutil.copy2("tree/a", "tree/b")
    before = protected({"other": 9})
    os.unlink("tree/b")
    rot("tree/a", overwrite(8 * KIB, bytes(4 * KIB)))
    comes_back(before)


def test_a_copy_that_is_not_right_is_not_called_the_copy():
    Path("one").write_bytes(sample(100 * KIB))
    os.utime("one", (0, 0))
    sets.protect("one")
    edit("one", rot("one", flip_one))
    said = run("repair", "one", "-o", "out", expect=4).stderr
    assert b"out holds 1 file unrepaired" in said and b"the copy is" not in said
    rot("one", bytearray.clear)
    os.utime("one", (0, 0))
    assert b"no copy was written" in run("repair", "one", "-fo", "out", expect=1).stderr


def test_a_rescue_that_is_stopped_keeps_what_it_has():
    def stop(news):
        if news.stage == "writing" and news.done > 250 * KIB:
            raise KeyboardInterrupt

    right = protected(TWENTY)
    with pytest.raises(KeyboardInterrupt):
        sets.repair("tree", "copy", progress=stop)
    assert len(kept := snapshot("copy")) == 3 and kept.items() <= right.items()


def test_an_io_error_is_not_called_damage(faults):
    protected(TWENTY)
    for name in "tree/f1", "tree.hamset":
        said = run("verify", "tree", env=faults.unreadable(name, 8192, 512), expect=3).stderr
        assert b"partly unreadable (I/O error on 512 bytes)" in said


def test_a_wiped_sector_in_data_that_repeats_is_mended_in_place():
    grow({"other": 9})
    Path("tree/a").write_bytes(sample(1000) * 1000)
    before, inode = protected({"other": 9}), os.stat("tree/a").st_ino
    rot("tree/a", overwrite(60 * KIB, bytes(80 * KIB)))
    comes_back(before)
    assert os.stat("tree/a").st_ino == inode and os.path.getsize("tree.hamset.undo") < 100 * KIB


def test_small_slips_in_padded_data_cost_about_what_they_touched():
    grow({"other": 9})
    Path("tree/a").write_bytes(b"".join(b"\0" * 8 + sample(4088, n) for n in range(500)))
    before = protected({"other": 9}, "--overhead", 3)
    rot("tree/a", lambda data: [data.pop(at * 300_001) for at in range(1, 6)])
    comes_back(before)


def test_a_file_that_was_rewritten_is_not_read_again_and_again():
    def read_so_far():
        return int(Path("/proc/self/io").read_text().split()[1])

    if not os.path.exists("/proc/self/io"):
        pytest.skip("needs Linux")
    protected({"a": 12 * MIB})
    edit("tree/a", sample(12 * MIB + 99))
    before = read_so_far()
    sets.verify("tree", cached=True)
    assert read_so_far() - before < 5 * 12 * MIB


def library():
    for album in "one", "two":
        grow({"a": 9000, "b": 9000}, f"lib/{album}")
        sets.protect(f"lib/{album}")
    rot("lib/one/a", flip_one)


def test_a_walk_takes_up_the_sets_that_it_meets():
    library()
    Path("lib/loose").write_bytes(b"data")
    said = run("verify", "-r", "lib", expect=3).stderr
    assert said.count(b": no sidecar") == 1 and b"lib/one/a: damaged" in said
    for spared in "one", "/one/a", "*.hamset":
        run("repair", "-r", "lib", "--exclude", spared, expect=4 * (spared == "*.hamset"))
    run("verify", "-r", "lib", expect=3)
    run("repair", "-r", "lib")
    assert not run("verify", "-rq", "lib").stderr
    run("repair", "-r", "lib", "--undo")
    run("verify", "-r", "lib", expect=3)


def test_a_set_that_a_walk_cannot_take_up_is_an_error():
    library()
    assert files.verify("lib", recursive=True).status == "error"
    run("repair", "-r", "lib", "-o", "copy", expect=4)
    sets.protect("lib/two", "lib/one/outside.hamset")
    os.unlink("lib/two/a")
    os.unlink("lib/one.hamset")
    assert b"outside.hamset: is a set" in run("repair", "-r", "lib/one", expect=4).stderr
    assert not os.path.exists("lib/two/a")


@pytest.mark.parametrize("command", [["verify"], ["repair"], ["protect", "--set", "--update"]])
def test_a_report_does_not_take_the_place_of_a_lost_file(command):
    protected(TWENTY)
    os.unlink("tree/f1")
    refusal(*command, "tree", "--report", "tree/f1", expect=2)
    assert not os.path.exists("tree/f1")


def test_a_folder_that_has_a_set_is_not_told_to_be_walked():
    grow(TWENTY)
    sets.protect("tree", "tree/own.hamset")
    for command in "verify", "protect":
        assert "has a set, tree/own.hamset" in refusal(command, "tree", expect=4)


def test_a_rescue_whose_name_is_taken_meanwhile_is_kept_under_another(faults):
    right = protected({"a": 9000})
    done = faults.meddle("repair", "tree", "-o", "copy", before=("read", "tree/a"), do="echo >copy")
    assert done.returncode == 4 and not differing(snapshot("rescued"), right)


def test_a_folder_that_cannot_be_listed_is_not_passed_off_with_its_old_files():
    protected(TWENTY | {"d/a": 9})
    edit("tree/d/a")
    os.mkdir("tree/new")
    for name in "d", "new":
        os.chmod(f"tree/{name}", 0)
    done = without_privileges("repair", "tree", "-o", "copy")
    assert done.returncode == 4 and b"tree/new: Permission denied" in done.stderr
    os.chmod("copy/d", 0o700)
    assert not os.listdir("copy/d")


def test_a_walk_passes_no_set_over_that_is_a_link_or_may_be_for_two_roots():
    library()
    os.rename("lib/one.hamset", "away")
    os.symlink("../away", "lib/one.hamset")
    shutil.copytree("lib/two", "lib/mirror")
    os.rename("lib/two.hamset", "lib/mirror.hamset")
    assert run("verify", "-rq", "lib", expect=4).stderr.count(b"name it by itself") == 2


def test_a_rescue_with_sidecars_copies_an_edited_file_as_it_is():
    grow({"a": 9000})
    files.protect("tree", recursive=True, sidecar=True)
    edit("tree/a")
    assert b"copied as it is" in run("repair", "-r", "tree", "-o", "copy", expect=4).stderr
    assert Path("copy/a").read_bytes() == b"edited"
