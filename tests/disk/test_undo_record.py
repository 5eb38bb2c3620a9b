"""The undo record's format. The golden record must be read by every later version."""

import hashlib
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamstream.disk.delta import Delta
from hamstream.disk.undo import undo_last_repair
from hamstream.disk.undo_record import DONE, ENDING, OPENING, Action, Step, read_repairs
from hamstream.report import FormatError, NewerFormatError

from support import refusal, run, sample

GOLDEN = Path(__file__).parents[1] / "golden" / "every-step.undo"
RIGHT = hashlib.shake_128(b"hamstream").digest(20_000)
THEN = 1_700_000_000_123_456_789
# Each file before the repair and after it. Flips, zeros and other bytes each pack their own way.
FILES = {
    "patched": (
        b"%c" % (RIGHT[0] ^ 1) + RIGHT[1:8192] + bytes(4096) + RIGHT[12288:] + b"tail",
        RIGHT,
    ),
    "extended": (RIGHT[:5000], RIGHT),
    "replaced": (RIGHT[1:100], RIGHT[:100]),
    "folder/created": (None, RIGHT[:50]),
}


def contents(record):
    return read_repairs(lambda offset, length: record[offset : offset + length])[-1]


def test_the_golden_record_is_undone(folder):
    os.mkdir("folder")
    for name, (_, after) in FILES.items():
        Path(name).write_bytes(after)
    os.symlink("patched", "made")
    Path("parity").touch()
    shutil.copy(GOLDEN, "parity.undo")
    assert {step.action for step, _ in contents(GOLDEN.read_bytes()).steps} == set(Action)
    assert not any(undo_last_repair("parity", lambda name: name, rebuildable=set).values())
    assert sorted(os.listdir()) == ["extended", "parity", "patched", "removed", "replaced"]
    assert os.readlink("removed") == "somewhere"
    for name, (before, _) in FILES.items():
        assert before is None or (Path(name).read_bytes(), os.stat(name).st_mtime_ns) == (
            before,
            THEN,
        )


def test_any_flipped_bit_or_cut_is_noticed():
    record = GOLDEN.read_bytes().removesuffix(DONE)
    for at in range(len(record)):
        for damaged in (record[:at], record[:at] + bytes([record[at] ^ 16]) + record[at + 1 :]):
            with pytest.raises(FormatError):
                contents(damaged)


def test_a_newer_record_is_named_as_such():
    with pytest.raises(NewerFormatError):
        contents(GOLDEN.read_bytes().replace(b"undo 1", b"undo 3"))


def test_a_record_that_names_another_file_touches_nothing(folder):
    Path("a").write_bytes(b"data")
    run("protect", "--sidecar", "a")
    os.mkdir("mine")
    Path("a.hamp.undo").write_bytes(OPENING + bytes(Step(Action.MADE_FOLDER, b"mine")) + ENDING)
    assert "for other files" in refusal("repair", "--undo", "a", expect=4)
    assert os.path.isdir("mine")


@given(st.integers(0, 20_000), st.integers(0, 20_000), st.sets(st.integers(0, 4)), st.booleans())
def test_a_delta_can_be_applied_again_after_any_part_of_it(length, flip_at, done, is_dense):
    start = sample(length)
    flipped = start[:flip_at] + bytes(b ^ 1 for b in start[flip_at : flip_at + 1])
    result = sample(length, 1) if is_dense else flipped + start[flip_at + 1 :]
    delta = Delta.between(start, result)
    sectors = ((result if n in done else start)[n * 4096 : n * 4096 + 4096] for n in range(5))
    assert delta.applied_to(b"".join(sectors)) == result and delta.is_result(result)
    assert is_dense or length < 100 or len(delta.packed) < 30


def test_the_golden_record_with_roots_is_undone_in_its_root_alone(folder):
    for root in "tree", "copy":
        os.mkdir(root)
        Path(root, "a").write_bytes(RIGHT)
    Path("tree.hamset").touch()
    shutil.copy(GOLDEN.with_name("two-roots.undo"), "tree.hamset.undo")
    run("repair", "--undo", "tree")
    assert [Path(root, "a").read_bytes() for root in ("tree", "copy")] == [RIGHT[:-1], RIGHT]
    run("repair", "--undo", "tree.hamset", "--root", "copy")
    assert Path("copy/a").read_bytes() == RIGHT[:-2] and not os.path.exists("tree.hamset.undo")
