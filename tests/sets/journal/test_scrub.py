"""A scrub goes round a set in shares, and `status` tells what it has found."""

import os
import shutil

import pytest
from set_support import (
    JOURNAL,
    a_day,
    archive,
    bytes_read,
    comes_back,
    edit,
    flip_one,
    grow,
    snapshot,
)

from hamstream import sets

from support import KIB, MIB, flip, overwrite, refusal, rot, run, sample

pytestmark = pytest.mark.usefixtures("folder")


def data_read(**options):
    read = bytes_read(lambda: sets.scrub("tree", **options))
    return {name: size for name, size in read.items() if name.startswith("tree/")}


def test_ten_tenths_read_everything_once():
    archive()
    sizes = {f"tree/{name}": len(data) for name, (data, *_) in a_day(0).items() if data}
    read, since = dict.fromkeys(sizes, 0), []
    for _ in range(10):
        since.append(sets.status("tree").checked_since)
        for name, size in (night := data_read()).items():
            read[name] += size
        assert sum(night.values()) < 0.125 * sum(sizes.values())
    assert all(read[name] >= size for name, size in sizes.items())
    assert sum(read.values()) < 1.02 * sum(sizes.values())
    assert len(set(since)) == 1 and sets.status("tree").checked_since > since[0]


def test_it_goes_on_within_a_huge_file_and_stops_in_time():
    grow({"film": 40 * MIB})
    sets.protect("tree", overhead=1)
    rot("tree/film", overwrite(20 * MIB, b"rot"))
    nights = [sets.scrub("tree", seconds=1e-9) for _ in range(2)]
    assert [(one.bytes, one.status) for one in nights] == [
        (16 * MIB, "clean"),
        (16 * MIB, "corrected"),
    ]


HARMS = {
    "tree/big3": lambda: rot("tree/big3", flip_one),
    "tree/big4": lambda: os.unlink("tree/big4"),
    "tree/big5": lambda: rot("tree/big5", lambda data: data.pop()),
    "tree/day0/1.jpg": lambda: rot("tree/day0/1.jpg", flip_one),
    "tree/day0/moved": lambda: rot("tree/day0/moved", flip_one),
    "tree.hamset": lambda: rot("tree.hamset", overwrite(20_000, b"rot")),
    "tree.hamset ": lambda: rot("tree.hamset", overwrite(100, b"rot")),
    "tree.hamset.journal": lambda: rot(JOURNAL / "00000001.data", overwrite(-9, b"x")),
}


@pytest.mark.parametrize("path", HARMS)
def test_damage_is_remembered_until_it_is_mended(path):
    archive()
    now = a_day(0)
    HARMS[path]()
    assert sets.status("tree").status == "clean"
    run("scrub", "tree", "--share", "100%", expect=3)
    run("scrub", "tree", "--share", "1%", expect=3)
    run("status", "tree", expect=3)
    assert sets.status("tree").damaged == [path.strip()]
    comes_back(now)
    assert not sets.status("tree").damaged and sets.scrub("tree", share=1).status == "clean"


def test_a_file_that_was_put_right_by_hand_or_given_up_is_no_longer_damaged():
    right = archive()["big30"][0]
    rot("tree/big30", flip_one)
    rot("tree/big31", flip_one)
    sets.scrub("tree", share=1)
    rot("tree/big30", overwrite(0, right))
    edit("tree/big31")
    sets.sync("tree")
    assert sets.status("tree").damaged == ["tree/big30"]
    assert sets.scrub("tree", share=0.01).status == "clean"


def test_what_waits_for_a_sync_is_no_damage_but_rot_in_a_moved_file_is():
    archive()
    edit("tree/big1", sample(100 * KIB + 1, "same size"))
    edit("tree/big2")
    os.rename("tree/d1", "tree/d9")
    grow({"new": 10})
    assert sets.scrub("tree", share=1).status == "clean"
    rot("tree/d9/f1", flip_one)
    assert sets.scrub("tree", share=1).status == "corrected"


@pytest.mark.parametrize(("harm", "code"), [("loss", 1), ("flips", 3)])
def test_it_exits_as_verify_does(harm, code):
    archive()
    for number in range(20):
        path = f"tree/big{number}"
        os.unlink(path) if harm == "loss" else rot(path, lambda data, n=number: flip(data, 1e-4, n))
    for command in ["verify"], ["scrub", "--share", "1"], ["scrub"], ["status"]:
        run(*command, "tree", expect=code)


def test_an_empty_mount_point_is_no_damage():
    archive()
    shutil.rmtree("tree")
    os.mkdir("tree")
    assert "mounted" in refusal("scrub", "tree", expect=4) and not JOURNAL.exists()


def test_status_reads_no_data_and_writes_nothing():
    archive()
    a_day(0)
    whole = sets.status("tree").margin_bytes
    os.unlink("tree/big1")
    os.rename("tree/big2", "tree/moved")
    edit("tree/d0/f5")
    grow({"new/photo": 10})
    before = snapshot(".")
    assert not [name for name in bytes_read(lambda: sets.status("tree")) if "tree/" in name]
    status = sets.status("tree")
    assert status.pending == {
        "added": ["tree/new/photo"],
        "edited": ["tree/d0/f5"],
        "moved": ["tree/moved"],
        "removed": ["tree/big1"],
    }
    assert 95 * KIB < whole - status.margin_bytes < 115 * KIB and snapshot(".") == before


@pytest.mark.parametrize(
    "accident",
    [lambda: edit("tree/big1", b""), lambda: [os.unlink(f"tree/big{n}") for n in (1, 2, 3)]],
)
def test_what_a_sync_holds_back_is_damage(accident):
    archive()
    accident()
    for _ in range(2):
        sets.sync("tree")
        assert sets.scrub("tree", share=0.01).status == "corrected"
        status = sets.status("tree")
        assert status.status == "corrected" and status.held == status.damaged != []
    sets.sync("tree", force=True)
    assert sets.scrub("tree").status == sets.status("tree").status == "clean"


def test_what_was_passed_over_does_not_count_as_read():
    archive()
    since = sets.status("tree").checked_since
    assert sets.scrub("tree", share=1, exclude="big1").checked_since == since
    assert sets.scrub("tree", share=1).checked_since > since
