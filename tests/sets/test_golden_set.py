"""A set and a journal of format 1, which every later version must open. Never rewrite them."""

import hashlib
import os
import shutil
from pathlib import Path

import pytest
import set_reference
from set_support import as_before, differing, snapshot

from hamstream import sets
from hamstream.codec.setcode import SetCode

from support import KIB, MIB, overwrite, rot, run

GOLDEN = Path(__file__).parent.parent / "golden"
SIZES = {"a": 5000, "caf\udce9": 3, "empty": 0, "large": 300 * KIB, "inner/b": 20_000}


def content(name, size):
    return hashlib.shake_128(os.fsencode(name)).digest(size)


def make_tree():
    os.makedirs("tree/inner/bare")
    for name, size in SIZES.items():
        Path("tree", name).write_bytes(content(name, size))
    os.symlink("../a", "tree/inner/link")
    for path in [Path("tree"), *Path("tree").rglob("*")]:
        if not path.is_symlink():
            path.chmod(0o750 if path.is_dir() else 0o640)
        os.utime(path, ns=(0, 1_700_000_000_123_456_789), follow_symlinks=False)


def live_on():
    """The changes of the golden journal's three updates. The second was a checkpoint."""

    def put(name, size):
        Path("tree", name).write_bytes(content(name, size))
        os.chmod(f"tree/{name}", 0o640)
        os.utime(f"tree/{name}", ns=(0, 1_800_000_000 * 10**9 + size))

    put("new", 700)
    put("a", 4000)
    yield
    os.unlink("tree/caf\udce9")
    yield
    put("inner/later", 300)
    os.rename("tree/inner/b", "tree/moved")
    os.unlink("tree/new")
    yield


def test_a_golden_journal_gives_every_state(folder):
    make_tree()
    states = [snapshot(), *(snapshot() for _ in live_on())]
    shutil.copy(GOLDEN / "living.hamset", "tree.hamset")
    shutil.copytree(GOLDEN / "living.hamset.journal", "tree.hamset.journal")
    assert [update["number"] for update in sets.status("tree").updates] == [1, 2, 3]
    assert sets.status("tree").damaged == ["tree/large"]
    os.unlink("tree/inner/later")
    run("repair", "tree")
    assert [as_before(1), as_before(2), as_before(3), snapshot()] == states


def test_a_golden_set_repairs_its_folder_and_itself(folder):
    make_tree()
    before, stored = snapshot(), (GOLDEN / "tree.hamset").read_bytes()
    Path("tree.hamset").write_bytes(stored)
    Path("tree/left out.tmp").touch()
    assert b"left out" not in run("verify", "tree").stderr
    os.unlink("tree/left out.tmp")
    shutil.rmtree("tree/inner")
    rot("tree/large", overwrite(70_000, bytes(9000)))
    rot("tree.hamset", overwrite(0, bytes(9000)))
    run("repair", "tree")
    assert not differing(snapshot(), before) and Path("tree.hamset").read_bytes() == stored


def test_the_second_reader_opens_a_catalog_that_is_two_pages_deep(folder):
    with open("film", "wb") as file:
        file.truncate(400 * MIB)
    run("protect", "--set", "film", "--overhead", 1)
    opened = set_reference.open_set(Path("film.hamset").read_bytes(), lost_cluster=3)
    assert opened.entries[b""].size == 400 * MIB and len(opened.table) > 3520 * 128


def test_the_second_reader_rebuilds_a_lost_file():
    opened = set_reference.open_set((GOLDEN / "tree.hamset").read_bytes(), lost_cluster=0)
    assert (opened.root, opened.patterns, opened.overhead) == (b"tree", [b"*.tmp"], 150_000)
    assert opened.entries[b"inner/link"].target == b"../a"
    assert opened.entries[b"inner/bare"].mode == 0o40750
    assert opened.entries[b"empty"].mtime == 1_700_000_000_123_456_789
    files = {os.fsencode(name): content(name, size) for name, size in SIZES.items() if size}
    left = {name: data for name, data in files.items() if name != b"inner/b"}
    is_same = set_reference.rebuild(opened, left) == files
    assert is_same


@pytest.mark.parametrize(
    "shape", [(1, 32), (8, 48), (469, 352), (3555, 540), (4096, 32), (9000, 540)]
)
def test_the_second_reader_builds_the_same_code(shape):
    masks = [sum(1 << check for check in checks) for checks in set_reference.code(*shape)]
    assert masks == SetCode(*shape).columns
