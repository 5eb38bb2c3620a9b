"""One file takes the name of another that has its size and its mtime."""

import os
from pathlib import Path

import pytest
from set_support import archive, as_before, bytes_read, differing, flip_one, grow, reasons, snapshot

from hamstream import sets

from support import overwrite, rot

pytestmark = pytest.mark.usefixtures("folder")


def lookalikes():
    grow({"x": 5000, "y": 5000, "z": 5000})
    for name in "xyz":
        os.utime(f"tree/{name}", (1e9, 1e9))
    return archive()


def swap():
    for old, new in "xt", "yx", "ty":
        os.rename(f"tree/{old}", f"tree/{new}")
    return snapshot()


@pytest.mark.parametrize("synced", [False, True])
def test_a_file_that_was_moved_over_another_is_not_overwritten(synced):
    lookalikes()
    os.replace("tree/y", "tree/x")
    kept = Path("tree/x").read_bytes()
    if synced:
        assert dict(sets.sync("tree").changes) == {"moved": 1, "removed": 1}
    sets.repair("tree" if synced else "tree/x")
    assert Path("tree/x").read_bytes() == kept


def test_a_swap_is_no_damage_and_stops_no_checkpoint():
    before, now = lookalikes(), swap()
    assert sets.scrub("tree", share=1).status == sets.repair("tree/x").status == "clean"
    done = sets.sync("tree", full=True)
    assert done.is_checkpoint and done.status == sets.verify("tree").status == "clean"
    assert not differing(snapshot(), now) and not differing(as_before(1), before)


def test_rot_in_one_is_still_rot():
    before = lookalikes()
    rot("tree/x", flip_one)
    assert sets.scrub("tree", share=1).status == "corrected"
    assert reasons(sets.sync("tree", full=True))["x"] == "rotten"
    assert "tree/big1" not in bytes_read(lambda: sets.repair("tree/z"))
    sets.repair("tree/x")
    assert not differing(snapshot(), before)


def test_those_that_nothing_has_touched_are_not_read():
    lookalikes()
    os.unlink("tree/x")
    assert not {"tree/y", "tree/z"} & bytes_read(lambda: sets.sync("tree")).keys()


def test_rot_that_makes_one_like_another_is_still_rot():
    lookalikes()
    rot("tree/x", overwrite(0, Path("tree/y").read_bytes()))
    assert sets.scrub("tree", share=1).status == "corrected"
