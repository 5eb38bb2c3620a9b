"""Parity is never made over damage, or called current when it is not."""

import mmap
import os
import shutil
import threading
from pathlib import Path

import pytest

import hamstream

from support import KIB, MIB, edit, overwrite, refusal, reports, rot, run, sample, snapshot

pytestmark = pytest.mark.usefixtures("folder")
THEN = 1_000_000_001_500_000_000
HOUR = 3600 * 10**9
SIDECAR = ("--sidecar",)
either_kind = pytest.mark.parametrize("kind", [SIDECAR, ()], ids=["sidecar", "ham"])


def archive(kind, **files):
    os.mkdir("d")
    for name, data in files.items():
        Path("d", name).write_bytes(data)
        os.utime(f"d/{name}", ns=(THEN, THEN))
    run("protect", "-r", *kind, "d")


def statuses(*arguments, expect=0):
    run("protect", "-r", *arguments, "d", "--report", "r", expect=expect)
    return {line["path"][2:]: line["status"] for line in reports("r")}


def flip_one(data):
    data[99] ^= 2


def swap(one, other):
    for old, new in ((one, "x"), (other, one), ("x", other)):
        os.rename(old, new)


@either_kind
def test_update_takes_what_is_new_or_edited_and_reads_nothing_else(faults, kind):
    archive(kind, same=sample(MIB), edited=sample(9000), rotten=sample(8000))
    edit("d/edited", sample(9000, 1))
    rot("d/rotten", overwrite(9, b"rot"))
    Path("d/new").write_bytes(b"new")
    before = snapshot("d")
    done = faults.run("protect", "-r", "--update", *kind, "d", READS=1)
    assert done.returncode == 0 and ("read", "d/same") not in done.steps
    changed = {name for name, _ in snapshot("d").items() - before.items()}
    assert {name.split(".")[0] for name in changed} == {"edited", "new"} and len(changed) == 2
    run("verify", "-r", "d", "--report", "r", expect=3)


@either_kind
@pytest.mark.parametrize("shift", [0, HOUR, -HOUR, 500_000_000, 11 * HOUR // 2])
def test_rot_is_noticed_behind_a_shifted_mtime(kind, shift):
    archive(kind, a=sample(9000))
    rot("d/a", overwrite(9, b"rot"))
    os.utime("d/a", ns=(THEN, THEN + shift))
    before = snapshot("d")
    run("protect", "-r", "--update", *kind, "d")
    assert b"looks rotten" in run("protect", "-rf", *kind, "d", expect=4).stderr
    assert snapshot("d") == before
    if kind:
        run("repair", "d/a")
        assert Path("d/a").read_bytes() == sample(9000)


@either_kind
def test_parity_learns_of_a_touch(kind):
    archive(kind, a=sample(9000))
    os.utime("d/a", (2e9, 2e9))
    assert statuses(*kind) == {"a": "current"}
    rot("d/a", overwrite(9, b"rot"))
    assert statuses("-f", *kind, expect=4) == {"a": "error"}


def test_a_sidecar_keeps_its_strength_when_it_learns_of_a_touch():
    archive((*SIDECAR, "--overhead", 60), a=sample(MIB))
    os.utime("d/a", (2e9, 2e9))
    run("protect", "-r", "--sidecar", "d")
    run("protect", "--sidecar", "--overhead", 60, "d/a", "-o", "fresh")
    assert Path("d/a.hamp").read_bytes() == Path("fresh").read_bytes()


def test_rot_in_a_copy_that_lost_its_times_is_neither_blessed_nor_mended_unasked():
    archive(SIDECAR, a=sample(9000))
    rot("d/a", flip_one)
    os.utime("d/a", (2e9, 2e9))
    os.utime("d/a.hamp", (2e9 + 60, 2e9 + 60))
    assert statuses("--update", *SIDECAR, expect=4) == {"a": "error"}
    run("repair", "d/a", expect=4)
    run("repair", "-f", "d/a")


@either_kind
def test_an_edit_that_looks_like_rot_keeps_the_old_parity(kind):
    archive(kind, a=sample(9000))
    name = "d/a.hamp" if kind else "d/a.ham"
    old = Path(name).read_bytes()
    edit("d/a", rot("d/a", flip_one))
    assert b".old" in run("protect", "-rq", "--update", *kind, "d").stderr
    assert Path(f"{name}.old").read_bytes() == old
    assert statuses("--update", *kind) == {"a": "current"}


def test_a_ham_that_is_newer_than_its_file_is_kept():
    archive((), a=b"the first version")
    edit("d/a.ham", newer := hamstream.protect(b"a later version, and its only copy"))
    run("protect", "-r", "--update", "d")
    assert Path("d/a.ham.old").read_bytes() == newer


def test_forcing_a_named_file_over_rot_keeps_every_old_ham():
    archive((), a=sample(9000))
    assert b".old" not in run("protect", "-f", "d/a").stderr
    first = rot("d/a", overwrite(9, b"rot"))
    assert "d/a.ham.old" in refusal("protect", "-qf", "d/a", expect=0)
    rot("d/a", overwrite(99, b"rot"))
    run("protect", "-f", "d/a")
    kept = [hamstream.recover(Path(f"d/a.ham.old{end}").read_bytes()) for end in ("", ".2")]
    assert kept == [sample(9000), first]


@either_kind
def test_rot_is_noticed_past_a_lost_frame(kind):
    archive(kind, a=sample(25 * MIB))
    name = "d/a.hamp" if kind else "d/a.ham"
    rot(name, overwrite(0, bytes(os.path.getsize(name) // 3)))
    rot("d/a", overwrite(20 * MIB, b"rot"))
    before = snapshot("d")
    assert statuses("-f", *kind, expect=4) == {"a": "error"} and snapshot("d") == before


@either_kind
@pytest.mark.parametrize("harm", ["cut", "emptied", "grown file"])
def test_parity_of_the_wrong_size_is_not_current(kind, harm):
    archive(kind, a=sample(300 * KIB))
    name = "d/a.hamp" if kind else "d/a.ham"
    if harm == "grown file":
        rot("d/a", lambda data: data.extend(b"more"))
    else:
        rot(name, lambda data: data.__delitem__(slice(-2000 if harm == "cut" else 0, None)))
    assert statuses(*kind, expect=4) == {"a": "error"}
    assert statuses("--update", *kind) == {"a": "protected"}
    run("verify", "-r", "d")


def test_update_does_not_replace_what_is_no_parity():
    archive((), a=b"data")
    Path("d/a.ham").write_bytes(b"a picture in the Amiga's HAM mode")
    assert statuses("--update", expect=4) == {"a": "error"}


@pytest.mark.parametrize("size", [9000, 20 * MIB])
@pytest.mark.parametrize("writer", ["cp -p new d/a", "cp -p new b && mv b d/a"])
def test_a_file_that_changes_while_it_is_read_keeps_its_old_parity(faults, size, writer):
    archive(SIDECAR, a=b"old")
    edit("d/a", sample(size))
    edit("new", sample(size, 1))
    old = Path("d/a.hamp").read_bytes()
    command = ("protect", "-f", "--sidecar", "d/a")
    done = faults.meddle(*command, before=("read", "d/a\n"), at=2, do=f"sleep 0.02 && {writer}")
    assert done.returncode == 4 and Path("d/a.hamp").read_bytes() == old


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("is_rotten", [False, True])
def test_a_sidecar_follows_its_file(named, is_rotten):
    archive(SIDECAR, a=sample(9000), other=sample(9000, 1))
    os.mkdir("d/deep")
    os.rename("d/a", new := "d/b" if named else "d/deep/b")
    if is_rotten:
        rot(new, overwrite(9, b"rot"))
    run("protect", "--sidecar", *([new] if named else ["-r", "d"]), expect=4 * is_rotten)
    run("repair", "-r", "d")
    assert Path(new).read_bytes() == sample(9000) and not os.path.exists("d/a.hamp")


def test_a_ham_follows_only_a_file_that_needs_it():
    archive((), a=sample(9000), b=sample(8000))
    os.rename("d/a", "d/copy")
    os.rename("d/b", "d/rotten")
    rot("d/rotten", overwrite(9, b"rot"))
    assert statuses(expect=4) == {"copy": "protected", "rotten": "error"}
    assert os.path.exists("d/a.ham")
    assert hamstream.recover(Path("d/rotten.ham").read_bytes()) == sample(8000)


@either_kind
def test_renumbered_files_of_one_size_and_mtime_keep_their_parity(kind):
    versions = {str(number): b"version %d" % number + sample(9000) for number in range(3)}
    archive(kind, **versions)
    for number in (2, 1, 0):
        os.rename(f"d/{number}", f"d/{number + 1}")
    assert set(statuses("--update", *kind).values()) == {"current"}
    run("verify", "-r", "d")
    assert len(os.listdir("d")) == 6


@pytest.mark.parametrize("flags", [(), ("-f",), ("-r",)], ids=str)
def test_a_file_that_matches_another_sidecar_is_never_patched(flags):
    archive(SIDECAR, a=b"1" + sample(9000), b=b"2" + sample(9000))
    swap("d/a", "d/b")
    before = snapshot()
    said = run("repair", *flags, "d" if "-r" in flags else "d/a", expect=4).stderr
    assert b"d/a: is d/b renamed" in said and snapshot() == before
    assert b"is d/b renamed" in run("verify", "d/a", expect=3).stderr


def test_a_copy_over_a_file_is_an_edit():
    archive(SIDECAR, a=b"1" + sample(9000), b=b"2" + sample(9000))
    shutil.copy2("d/b", "d/a")
    assert "exactly what d/b was" in refusal("repair", "d/a", expect=4)
    run("repair", "-f", "d/a")


def test_a_wiped_file_is_not_taken_for_another_that_is_all_zeros():
    archive(SIDECAR, a=b"x" + bytes(9000), zeros=bytes(9001))
    rot("d/a", overwrite(0, b"\0"))
    run("repair", "d/a")


def test_a_copy_does_not_take_the_sidecar_that_its_original_needs():
    archive(SIDECAR, a=sample(9000))
    shutil.copy2("d/a", "d/copy")
    rot("d/a", lambda data: data.__delitem__(slice(-100, None)))
    run("protect", "-r", "--update", "--sidecar", "d", expect=4)
    run("repair", "d/a")
    assert Path("d/a").read_bytes() == sample(9000)


def test_parity_that_a_rename_displaces_is_kept():
    archive(SIDECAR, a=sample(9000), b=sample(8000))
    displaced = Path("d/b.hamp").read_bytes()
    os.rename("d/a", "d/b")
    assert statuses(*SIDECAR) == {"b": "current"}
    assert Path("d/b.hamp.old").read_bytes() == displaced


@either_kind
def test_rot_in_a_file_that_was_also_added_to_keeps_the_old_parity(kind):
    archive(kind, a=sample(9000))
    edit("d/a", rot("d/a", flip_one) + b"more")
    assert b".old" in run("protect", "-rq", "--update", *kind, "d").stderr


def test_a_folder_that_is_named_twice_is_walked_once():
    archive(SIDECAR, a=sample(9000))
    os.mkdir("d/deep")
    os.symlink("d", "latest")
    os.rename("d/a", "d/deep/b")
    rot("d/deep/b", flip_one)
    spellings = ["d", "latest", os.path.abspath("d/deep"), "./d/deep/b"]
    said = run("protect", "-r", "--update", "--sidecar", *spellings, expect=4).stderr
    assert b"1 file: 1 failed" in said and sorted(os.listdir("d/deep")) == ["b", "b.hamp"]
    run("repair", "-r", *spellings[:3])


def test_salvaged_zeros_are_not_blessed():
    archive((), a=sample(MIB))
    rot("d/a.ham", lambda data: data.__delitem__(slice(700_000, None)))
    run("recover", "-f", "--salvage", "d/a.ham", expect=1)
    assert statuses("--update", expect=4) == {"a": "error"}


@either_kind
def test_parity_that_cannot_vouch_for_its_file_is_kept(kind):
    archive(kind, a=sample(25 * MIB))
    rot(
        "d/a.hamp" if kind else "d/a.ham",
        lambda data: data.__delitem__(slice(len(data) // 2, None)),
    )
    assert b".old" in run("protect", "-rq", "--update", *kind, "d").stderr


@pytest.mark.parametrize("harm", [overwrite(-20, b"?"), bytearray.pop], ids=["flipped", "cut"])
def test_a_sidecar_with_a_damaged_end_still_follows_its_file(harm):
    archive(SIDECAR, a=sample(300 * KIB))
    rot("d/a.hamp", harm)
    os.rename("d/a", "d/b")
    rot("d/b", flip_one)
    assert statuses("--update", *SIDECAR, expect=4) == {"b": "error"}


@either_kind
def test_parity_makes_way_for_a_named_file_and_is_not_lost(kind):
    archive(kind, **{"1": sample(9000), "2": sample(8000)})
    os.rename("d/2", "d/3")
    os.rename("d/1", "d/2")
    rot("d/3", flip_one)
    run("protect", "-f", *kind, "d/2")
    run("verify", "-r", "d", expect=3)


def test_many_renumbered_files_find_their_hams():
    archive((), **{str(number): sample(300, number) for number in range(40)})
    for number in range(20):
        swap(f"d/{number}", f"d/{39 - number}")
    run("protect", "-r", "--update", "d")
    run("verify", "-r", "d")


def test_a_write_through_mapped_memory_is_noticed(faults):
    Path("a").write_bytes(sample(3 * MIB))
    with open("a", "r+b") as file, mmap.mmap(file.fileno(), 0) as memory:
        memory[0] = memory[-1] = 1  # now that the pages are dirty, a write moves no time

        def scribble():
            Path("go").read_bytes()
            memory[0] = memory[-1] = 2
            Path("done").write_bytes(b"")

        os.mkfifo("go")
        os.mkfifo("done")
        threading.Thread(target=scribble, daemon=True).start()
        done = faults.meddle("protect", "a", before=("read", "a\n"), at=2, do=": >go; cat done")
    assert done.returncode == 4 and not os.path.exists("a.ham")


def test_a_named_update_remakes_a_sidecar_that_has_a_hole():
    archive(SIDECAR, a=sample(26 * MIB))
    rot("d/a.hamp", overwrite(MIB, bytes(1500 * KIB)))
    run("verify", "d/a", expect=1)
    run("protect", "--update", "--sidecar", "d/a")
    run("verify", "d/a")


def test_a_sidecar_goes_with_a_file_that_a_pattern_takes_back():
    archive(SIDECAR, **{"a.jpg": sample(9000)})
    os.rename("d/a.jpg", "d/b.jpg")
    rot("d/b.jpg", flip_one)
    assert statuses("--exclude=*", "--exclude=!*.jpg", *SIDECAR, expect=4) == {"b.jpg": "error"}


def test_an_edit_is_seen_past_the_year_2262():
    Path("a").write_bytes(sample(9000))
    os.utime("a", (1.1e10, 1.1e10))
    run("protect", "--sidecar", "a")
    rot("a", overwrite(9, b"edit"))
    os.utime("a", (1.2e10, 1.2e10))
    if os.stat("a").st_mtime != 1.2e10:
        pytest.skip("this file system cannot hold such a time")
    assert "looks edited" in refusal("repair", "a", expect=4)


def test_a_forced_walk_keeps_a_file_that_is_only_named_like_a_ham():
    archive((), recipe=b"data")
    Path("d/recipe.ham").write_bytes(b"glazed, with cloves")
    run("protect", "-rf", "d")
    assert Path("d/recipe.ham.old").read_bytes() == b"glazed, with cloves"
