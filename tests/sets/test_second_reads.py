"""A failing disk can give other bytes the second time, with no error and no new mtime."""

import os
from pathlib import Path

import pytest
from set_support import flip_one, grow

from hamstream.sets.protect import Protection
from hamstream.sets.restore import Restoration
from hamstream.sets.tree import Tree
from hamstream.sets.verify import Scrub

from support import rot

pytestmark = pytest.mark.usefixtures("folder")


def read_badly(monkeypatch, name, good_reads=0):
    read, count = Tree.read, iter(range(1 << 30))

    def badly(tree, asked, offset, length):
        data, unreadable = read(tree, asked, offset, length)
        is_bad = asked == name and next(count) >= good_reads
        return (bytes(len(data)) if is_bad else data), unreadable

    monkeypatch.setattr(Tree, "read", badly)


def test_an_update_proves_unchanged_files_as_it_reads_them(monkeypatch):
    grow({"old": 9000})
    Protection("tree", "tree.hamset").run()
    parity = Path("tree.hamset").read_bytes()
    Path("tree/new").write_bytes(b"new")
    read_badly(monkeypatch, "old", good_reads=1)
    with pytest.raises(OSError, match="second time"):
        Protection("tree", "tree.hamset", update=True).run()
    assert Path("tree.hamset").read_bytes() == parity


def test_nothing_that_was_read_badly_is_put_in_place(monkeypatch):
    grow({"one": 9000})
    Path("tree/twin").write_bytes(Path("tree/one").read_bytes())
    Protection("tree", "tree.hamset").run()
    os.unlink("tree/twin")
    parity, scrub = rot("tree.hamset", flip_one), Scrub("tree.hamset")
    with scrub.open() as stored, scrub.examine(stored) as found:
        found.rebuild()
        read_badly(monkeypatch, "one")
        (done := Restoration(found, force=False, undoable=True)).run()
    assert found.harmed[0].error and done.set_error
    assert os.listdir("tree") == ["one"] and Path("tree.hamset").read_bytes() == parity
