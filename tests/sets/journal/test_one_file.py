"""`repair PATH` brings back one file or folder, from as few rows as the code allows."""

import os
import shutil
from pathlib import Path

import pytest
from set_support import (
    JOURNAL,
    a_day,
    archive,
    bytes_read,
    differing,
    edit,
    flip_one,
    grow,
    reasons,
    snapshot,
)

from hamstream import files, sets

from support import KIB, MIB, flip, refusal, rot, run, sample

pytestmark = pytest.mark.usefixtures("folder")


def data_read(path):
    read = bytes_read(lambda: sets.repair(path))
    return sum(size for name, size in read.items() if name.startswith("tree/"))


@pytest.mark.parametrize("size", [1, 700, 1024])
def test_a_file_no_longer_than_a_row_takes_at_most_120_times_its_size(size):
    grow({"d1/photo": size})
    before = archive()
    assert sets.info("tree").row_bytes == 1024
    a_day(0)
    os.unlink("tree/d1/photo")
    os.unlink("tree/d4/f4")
    assert data_read("tree/d1/photo") <= 120 * size
    assert snapshot()["d1/photo"] == before["d1/photo"] and not os.path.exists("tree/d4/f4")


def test_a_file_in_the_journal_takes_only_its_own_cells():
    archive(overhead=1)
    now = grow({"a": 50 * KIB, "b": 5 * KIB, "c": 50 * KIB})
    sets.sync("tree")
    os.unlink("tree/b")
    read = bytes_read(lambda: sets.repair("tree/b"))
    assert read[f"{JOURNAL}/00000001.data"] < 30 * KIB and not differing(snapshot(), now)


def test_rot_in_the_rows_that_it_takes_costs_the_stripe_and_is_left():
    grow({"a": 40 * MIB, "photo": 100})
    sets.protect("tree")
    right = Path("tree/photo").read_bytes()
    width = sets.info("tree").row_bytes
    os.unlink("tree/photo")

    def hit_every_tenth_row(data):
        for at in range(len(data) % width, len(data), 10 * width):
            data[at : at + 8] = sample(8, at)

    rotten = rot("tree/a", hit_every_tenth_row)
    assert MIB < data_read("tree/photo") < 25 * MIB
    assert Path("tree/photo").read_bytes() == right and Path("tree/a").read_bytes() == rotten


def test_when_the_stripe_is_not_enough_everything_is_read():
    before = archive()
    for number in range(20):
        rot(f"tree/big{number}", lambda data, n=number: flip(data, 1e-4, n))
    os.unlink("tree/d1/f1")
    assert sets.repair("tree/d1/f1").status == "corrected"
    assert len(differing(snapshot(), before)) == 20


def test_folders_and_several_paths_and_undo():
    archive()
    before = a_day(0)
    shutil.rmtree("tree/day0")
    rot("tree/big1", flip_one)
    rot("tree/big2", flip_one)
    edit("tree/d3/f3")
    run("repair", "tree/day0/", "tree/big1", "tree/d3", expect=4)
    assert differing(snapshot(), before) == ["big2", "d3/f3"]
    run("repair", "--undo", "tree/big1")
    assert differing(snapshot(), before) == ["big1", "big2", "d3/f3"]
    run("repair", "--force", "f3", cwd="tree/d3")
    run("repair", "tree/big2", "-o", "copy")
    assert differing(snapshot(), before) == ["big1", "big2"]
    assert Path("copy").read_bytes() == before["big2"][0]


def test_a_file_with_parity_of_its_own_is_repaired_by_that():
    archive()
    grow({"new": 9000})
    files.protect("tree/new", sidecar=True)
    right = Path("tree/new").read_bytes()
    rot("tree/new", flip_one)
    run("repair", "tree/new")
    assert Path("tree/new").read_bytes() == right


def test_a_path_that_the_set_does_not_hold():
    archive()
    assert "is not in tree.hamset" in refusal("repair", "tree/nothing", expect=4)
    assert "does not lie in" in refusal("repair", "--set", "tree", "elsewhere", expect=4)


def test_a_stale_file_is_not_put_back_beside_one_that_has_changed():
    grow({"app/c.db": 9000, "app/c.db-wal": 5000})
    archive()
    edit("tree/app/c.db")
    os.unlink("tree/app/c.db-wal")
    assert reasons(sets.repair("tree/app/c.db-wal")) == {"app/c.db-wal": "outdated"}
    sets.repair("tree/app/c.db-wal", force=True)
    assert not os.path.exists("tree/app/c.db-wal")


@pytest.mark.parametrize("path", ["tree/d9/f1", "tree/d9"])
def test_a_file_that_has_rotted_and_moved_goes_by_its_new_name(path):
    right = archive()["d1/f1"][0]
    rot("tree/d1/f1", flip_one)
    sets.scrub("tree", share=1)
    os.rename("tree/d1", "tree/d9")
    sets.sync("tree")
    status = sets.status("tree")
    assert (status.status, status.damaged) == ("corrected", ["tree/d9/f1"])
    assert sets.repair(path).status == "corrected" and Path("tree/d9/f1").read_bytes() == right
    assert sets.sync("tree").status == sets.status("tree").status == "clean"


def test_a_link_is_copied_only_to_a_new_name():
    grow({"a": 10})
    os.symlink("a", "tree/link")
    archive()
    assert "new name" in refusal("repair", "tree/link", "-o", "-", expect=4)
    run("repair", "tree/link", "-o", "copy")
    assert os.readlink("copy") == "a"
