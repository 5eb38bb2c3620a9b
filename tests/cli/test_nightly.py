"""The nightly job is silent only about what is plainly ordinary, with each kind of parity."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from set_support import PAST, flip_one, grow

from hamstream import files, sets

from support import KIB, MIB, attempt, overwrite, refusal, rot, run, sample

pytestmark = pytest.mark.usefixtures("folder")
KINDS = {"set": ["--set"], "sidecar": ["-r", "--sidecar"], "ham": ["-r"]}
every_kind = pytest.mark.parametrize("kind", KINDS)
SIZES = {f"{folder}/{n}": 40 * KIB for folder in "abc" for n in range(7)} | {"big": 900 * KIB}
NOTE = '<note é="1">'.encode() + b"Some words about a photo. " * 99


def protect(kind, root="tree", **options):
    if kind == "set":
        return sets.protect(root, **options)
    return files.protect(root, recursive=True, sidecar=kind == "sidecar", **options)


def archive(kind):
    grow(SIZES)
    Path("tree/note").write_bytes(NOTE)
    os.utime("tree/note", ns=(PAST, PAST))
    protect(kind)


def night(kind, expect=0):
    """What cron would mail, and the old parity that is kept."""
    said = run("protect", "-q", "--update", *KINDS[kind], "tree", expect=expect).stderr.decode()
    return said, sorted(map(str, Path().rglob("*.old*")))


def save(name, change):
    path = Path("tree", name)
    path.write_bytes(change(path.read_bytes()))


def scribble(names):
    for name in names:
        save(name, lambda data: sample(999, 1) + data[999:])


ORDINARY = {
    "a star rating": lambda: save("note", lambda data: data.replace(b'"1"', b'"5"')),
    "the last words dropped": lambda: save("note", lambda data: data[:-30]),
    "an edit in place": lambda: scribble(["a/1", "big"]),
    "an insertion": lambda: save("big", lambda data: data[:99] + b"a tag" + data[99:]),
    "a rewrite with padding": lambda: save("a/1", lambda data: sample(39 * KIB) + bytes(9 * KIB)),
    "a short new version": lambda: save("a/1", lambda data: b"short"),
    "every log grown": lambda: [save(name, lambda data: data + b"more") for name in SIZES],
    "a folder renamed": lambda: os.rename("tree/a", "tree/z"),
    "a file deleted": lambda: os.unlink("tree/a/1"),
    "a file touched": lambda: os.utime("tree/a/1"),
}
DOUBTFUL = {
    "emptied": lambda: save("a/1", lambda data: b""),
    "nearly emptied": lambda: save("big", lambda data: b"<html>404</html>"),
    "nearly emptied|but for a page": lambda: save("big", lambda data: sample(8 * KIB + 1)),
    "cut short": lambda: save("big", lambda data: data[:-9000]),
    "wiped|in place": lambda: save("big", lambda d: b"tag" + d[3:8192] + bytes(4096) + d[12288:]),
    "wiped|longer": lambda: save(
        "big", lambda d: b"tag" + d[3:8192] + bytes(4096) + d[12288:] + b"+"
    ),
    "wiped|shorter": lambda: save("big", lambda d: b"tag" + d[3:8192] + bytes(4096) + d[12288:-9]),
    "may have rotted": lambda: save("big", lambda d: d[:99] + bytes([d[99] ^ 1]) + d[100:]),
    "mtime has not moved": lambda: rot("tree/big", overwrite(9, sample(MIB))),
    "at once|one folder": lambda: scribble(f"a/{n}" for n in range(6)),
    "at once|some of each": lambda: scribble(f"{folder}/{n}" for folder in "abc" for n in range(2)),
}


@every_kind
@pytest.mark.parametrize("change", ORDINARY)
def test_what_is_ordinary_passes_in_silence(kind, change):
    archive(kind)
    ORDINARY[change]()
    assert night(kind) == ("", [])


@every_kind
@pytest.mark.parametrize("accident", DOUBTFUL)
def test_all_else_is_said_and_keeps_the_old_parity(kind, accident):
    archive(kind)
    before = {path.read_bytes() for path in Path().rglob("*.ham*")}
    DOUBTFUL[accident]()
    said, kept = night(kind)
    assert accident.partition("|")[0] in said and kept
    assert before <= {path.read_bytes() for path in Path().rglob("*.ham*")}


@every_kind
def test_a_doubt_each_night_keeps_only_the_first_and_the_latest_old_parity(kind):
    archive(kind)
    for number in range(4):
        save("big", lambda data: data[:-9000])
        said, kept = night(kind)
        assert ("each new doubt replaces" in said) == (number > 0)
    assert [name.rpartition(".")[2] for name in kept] == ["old", "2"]


def lose_a_disk():
    shutil.rmtree("tree/b")
    os.mkdir("tree/b")


def copy_without_times(folder):
    for path in sorted(Path("tree", folder).rglob("*")):
        os.utime(path)


@pytest.mark.parametrize(
    ("accident", "words"),
    [
        (lose_a_disk, "tree/b: forgotten, with 7 files"),
        (lambda: (lose_a_disk(), grow({"b/stray": MIB})), "tree/b: forgotten"),
        (lambda: shutil.rmtree("tree/b"), "tree/b: forgotten"),
        (lambda: os.unlink("tree/big"), "52% of what the set held is gone"),
        (lambda: (os.unlink("tree/a/1"), os.mkdir("tree/a/1")), "it is now a folder"),
        (lambda: copy_without_times(""), "23 files have lost their mtimes"),
        (lambda: copy_without_times("a"), "tree/a: 7 files have lost their mtimes"),
    ],
)
def test_what_only_a_set_can_see_is_a_doubt_too(accident, words):
    archive("set")
    accident()
    said, kept = night("set")
    assert words in said and kept == ["tree.hamset.old"]


def test_a_dead_disk_of_a_pool_takes_a_few_files_from_every_folder():
    grow({f"{folder}/{n}": 900 for folder in range(12) for n in range(8)})
    protect("set")
    for folder in range(12):
        os.unlink(f"tree/{folder}/3")
    assert "12 of its 96 files" in night("set")[0]


def test_garbage_in_a_small_folder_that_lost_its_mtimes_is_a_doubt():
    grow(SIZES | {f"d/{n}": 9000 for n in range(3)})
    protect("set")
    scribble(["d/0"])
    copy_without_times("d")
    assert "tree/d/0: taken as edited, but a copy has lost its mtime" in night("set")[0]


def test_a_file_that_differs_after_a_copy_with_its_sidecar_is_a_doubt():
    archive("sidecar")
    save("a/1", lambda data: b"garbage" + data)
    for name in "a/1", "a/1.hamp":
        os.utime(f"tree/{name}", (2e9, 2e9))
    assert "a copy has lost its mtime" in night("sidecar")[0]


def test_a_forgotten_folder_is_always_said():
    os.makedirs("tree/empty")
    archive("set")
    os.rmdir("tree/empty")
    assert night("set") == ("hamstream: tree/empty: the folder is gone, and is forgotten\n", [])


def test_leaving_out_what_a_set_held_is_said():
    archive("set")
    assert "no longer holds 7 files" in sets.protect("tree", exclude="a").warnings[0]


def test_the_set_of_another_folder_is_kept():
    archive("set")
    shutil.copytree("tree", "other")
    assert "was made for tree" in sets.protect("other", "tree.hamset", update=True).warnings[0]
    assert sets.info("tree.hamset.old").root == "tree"


def test_a_folder_that_is_renamed_with_its_set_is_no_doubt():
    archive("set")
    for end in "", ".hamset":
        os.rename(f"tree{end}", f"moved{end}")
    assert not sets.protect("moved", update=True).warnings


def test_finding_no_set_to_update_or_no_data_is_said():
    os.makedirs("tree/disk/lost+found")
    assert "nothing to protect" in night("set", expect=4)[0]
    Path("tree/marker").touch()
    assert "no set to update" in night("set")[0]
    assert "holds no data" in night("set")[0]


def test_an_empty_mount_point_among_several_roots_is_an_error():
    grow({"a": 9})
    os.mkdir("mnt")
    assert "mnt: found nothing" in refusal("protect", "-rq", "--sidecar", "tree", "mnt", expect=4)


def test_naming_a_set_updates_it_but_never_an_old_or_a_copied_one():
    grow(SIZES)
    sets.protect("tree", "spare.hamset")
    save("a/1", lambda data: b"")
    run("protect", "--set", "--update", "spare.hamset")
    assert sets.verify("spare.hamset").status == "clean"
    assert "is an old set" in refusal("protect", "--set", "--update", "spare.hamset.old", expect=4)
    os.mkdir("spare")
    assert "and not spare" in refusal("protect", "--set", "--update", "spare.hamset", expect=4)
    assert sorted(os.listdir()) == ["spare", "spare.hamset", "spare.hamset.old", "tree"]


@pytest.mark.parametrize(
    ("first", "second"), [(one, other) for one in KINDS for other in KINDS if one != other]
)
def test_no_new_parity_is_made_over_rot_that_other_parity_can_see(first, second):
    archive(first)
    rot("tree/a/1", flip_one)
    assert "tree/a/1: looks rotten by tree" in night(second, expect=4)[0]
    assert {*map(str, Path().glob("tree.hamset")), *map(str, Path().glob("tree/a/1.*"))} == {
        {"set": "tree.hamset", "sidecar": "tree/a/1.hamp", "ham": "tree/a/1.ham"}[first]
    }
    os.utime("tree/a/1")
    night(second)


def test_nor_is_a_second_set():
    archive("set")
    rot("tree/a/1", overwrite(9, b"rot"))
    run("protect", "--set", "tree/a", expect=4)
    run("protect", "--set", "tree", "-o", "second.hamset", expect=4)
    run("protect", "--set", "tree/b")


@pytest.mark.parametrize("flags", [["--set"], ["--set", "--update"], ["--sidecar"], []], ids=str)
def test_a_lack_of_room_is_found_before_the_data_is_read(faults, flags):
    grow({"film": 8 * MIB})
    os.mkdir("small")
    mount = ["mount", "-t", "tmpfs", "-o", "size=512k", "none", "small"]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs to mount a small file system")
    try:
        if "--update" in flags:
            sets.protect("tree/film", "small/parity", overhead=3)
            os.utime("tree/film")
        done = faults.run("protect", *flags, "tree/film", "-o", "small/parity", READS=1)
    finally:
        subprocess.run(["umount", "small"], check=True)
    assert done.returncode == 4 and b"KiB free" in done.stderr
    assert ("read", "tree/film") not in done.steps


@every_kind
def test_a_rerun_removes_all_that_a_kill_left(faults, kind):
    grow({"a": 9000})
    command = ("protect", "-j1", *KINDS[kind], "tree")
    for _ in faults.at_every_step("kill", *command):
        assert attempt(*command).returncode == 0 and not list(Path().rglob(".hamstream-*"))


@every_kind
def test_a_busy_file_is_said_to_have_no_parity(faults, kind):
    grow({"a": 3 * MIB})
    done = faults.meddle(
        "protect", *KINDS[kind], "tree", before=("read", "tree/a"), do="echo >> tree/a"
    )
    assert done.returncode == 4 and b"no parity was written" in done.stderr


@pytest.mark.parametrize("kind", ["set", "ham"])
@pytest.mark.parametrize("change", [lambda data: b"tag" + data, lambda data: data[3:]])
def test_wiped_sectors_are_seen_behind_an_edit_that_moves_the_rest(kind, change):
    archive(kind)
    rot("tree/big", overwrite(400 * KIB, bytes(8 * KIB)))
    save("big", change)
    assert "wiped" in night(kind)[0]


def test_a_stray_file_does_not_hide_a_small_disk_that_is_gone():
    grow(SIZES | {"d/1": 9000, "d/2": 9000})
    protect("set")
    shutil.rmtree("tree/d")
    grow({"d/stray": 9})
    assert "tree/d: forgotten" in night("set")[0]


def test_an_update_keeps_the_ham_of_another_file():
    grow({"a": 9000, "b": 9000})
    files.protect("tree/a", "x.ham")
    assert "for another file" in files.protect("tree/b", "x.ham", update=True).warnings[0]
    assert os.path.exists("x.ham.old")


def test_a_set_that_is_named_with_update_alone_is_updated():
    archive("set")
    grow({"new": 9})
    run("protect", "--update", "tree.hamset")
    assert sets.info("tree").files == len(SIZES) + 2 and not os.path.exists("tree.hamset.ham")


def test_sidecars_with_no_data_beside_them_are_said():
    grow({"a": 9})
    protect("sidecar")
    os.unlink("tree/a")
    assert "holds no data" in night("sidecar")[0]


def test_a_set_within_its_root_is_asked_about_rot():
    grow(SIZES)
    sets.protect("tree", "tree/own.hamset")
    rot("tree/a/1", flip_one)
    assert "looks rotten by tree/own.hamset" in night("sidecar", expect=4)[0]
