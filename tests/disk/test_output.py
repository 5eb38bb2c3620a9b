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
    if not has_syncfs:
        monkeypatch.setattr("ctypes.CDLL", lambda name: None)
    with SyncGroup() as group:
        for name in "abc":
            hand_over(group, name)
        assert not any(map(os.path.exists, "abc"))
        Path("b").write_text("newcomer")
        assert {at: error.filename for at, error in group.commit().items()} == {1: "b"}
    assert [Path(name).read_text() for name in sorted(os.listdir())] == ["a", "newcomer", "c"]


def test_an_abandoned_group_leaves_nothing(folder):
    with SyncGroup() as group:
        hand_over(group, "a")
    assert os.listdir() == []
