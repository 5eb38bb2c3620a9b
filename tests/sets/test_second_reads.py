"""A failing disk can give other bytes the second time, with no error and no new mtime."""

import os
from pathlib import Path

import pytest
from set_support import flip_one, grow

from hamstream import sets
from hamstream.sets.tree import Tree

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
    sets.protect("tree")
    parity = Path("tree.hamset").read_bytes()
    Path("tree/new").write_bytes(b"new")
    read_badly(monkeypatch, "old", good_reads=1)
    with pytest.raises(OSError, match="second time"):
        sets.protect("tree", update=True)
    assert Path("tree.hamset").read_bytes() == parity


def test_nothing_that_was_read_badly_is_put_in_place(monkeypatch):
    grow({"one": 9000})
    Path("tree/twin").write_bytes(Path("tree/one").read_bytes())
    sets.protect("tree")
    os.unlink("tree/twin")
    parity = rot("tree.hamset", flip_one)

    def fail_once_all_is_proved(progress):
        if progress.stage == "writing" and not progress.done:
            read_badly(monkeypatch, "one")

    done = sets.repair("tree", progress=fail_once_all_is_proved)
    assert [file.path for file in done.files if file.error] == ["tree/twin", "tree.hamset"]
    assert os.listdir("tree") == ["one"] and Path("tree.hamset").read_bytes() == parity
