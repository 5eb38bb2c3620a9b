import os
from pathlib import Path

import pytest

from hamstream.disk.output import Output, SyncGroup


def hand_over(group, name):
    with Output(name) as output:
        output.write(name.encode())
        output.commit(group=group)


@pytest.mark.parametrize("has_syncfs", [True, False])
def test_a_group_names_its_files_together_and_spares_a_newcomer(folder, monkeypatch, has_syncfs):
    if not has_syncfs:  # hide it even from a libc that has been loaded and has found it already
        monkeypatch.setattr("ctypes.CDLL.syncfs", property(), raising=False)
        monkeypatch.delattr("ctypes.CDLL.__getattr__")
    synced, fsync = set(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: synced.add(os.fstat(fd).st_ino) or fsync(fd))
    with SyncGroup() as group:
        for name in "abcde":  # fewer would be synced one by one in any case
            hand_over(group, name)
        assert not any(map(os.path.exists, "abcde"))
        Path("b").write_text("newcomer")
        assert {at: error.filename for at, error in group.commit().items()} == {1: "b"}
    assert [Path(name).read_text() for name in sorted(os.listdir())] == ["a", "newcomer", *"cde"]
    assert has_syncfs or synced >= {os.stat(name).st_ino for name in "acde"}


def test_an_abandoned_group_leaves_nothing(folder):
    with SyncGroup() as group:
        hand_over(group, "a")
    assert os.listdir() == []
