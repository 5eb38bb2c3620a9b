import pytest

from hamstream.disk.finding import Differences, Stamp, State, judge

from support import sample

SECOND = 10**9
HOUR = 3600 * SECOND
WHOLE, FINE = 1_000_000_001 * SECOND, 1_000_000_001 * SECOND + 123_456_789
ROT, EDIT, UNCLEAR = State.ROTTEN, State.EDITED, State.UNCLEAR


@pytest.mark.parametrize(
    ("then", "now", "size", "rotten_look", "parity", "state"),
    [
        (FINE, FINE, 100, False, None, ROT),
        (FINE, FINE, 50, False, None, ROT),
        (FINE, FINE, 101, False, None, EDIT),
        (FINE, FINE, 101, True, None, UNCLEAR),
        (FINE, WHOLE, 100, False, None, ROT),
        (FINE, WHOLE + SECOND, 100, False, None, ROT),
        (FINE, WHOLE + 3 * SECOND, 100, False, None, EDIT),
        (FINE, FINE + 10**6, 100, True, FINE, EDIT),
        (FINE, FINE - HOUR, 100, False, None, ROT),
        (FINE, FINE + 48 * HOUR, 100, False, None, EDIT),
        (WHOLE, WHOLE + HOUR, 100, False, WHOLE, UNCLEAR),
        (WHOLE, WHOLE + HOUR, 100, True, WHOLE, ROT),
        (WHOLE, WHOLE + HOUR, 50, False, WHOLE + HOUR, ROT),
        (WHOLE, WHOLE + HOUR, 50, False, WHOLE, EDIT),
        (WHOLE, WHOLE + 24 * HOUR, 100, True, WHOLE, EDIT),
        (FINE, 2 * FINE, 100, True, 2 * FINE + 5, UNCLEAR),
        (FINE, 2 * FINE, 100, False, 2 * FINE + 5, UNCLEAR),
        (FINE, 2 * FINE + HOUR, 100, True, 2 * FINE, EDIT),
    ],
)
def test_judgement(then, now, size, rotten_look, parity, state):
    stamps = Stamp(size, now), Stamp(100, then)
    assert judge(*stamps, rotten_look=rotten_look, parity_mtime=parity).state is state


@pytest.mark.parametrize(
    ("at", "filler", "looks_like_rot"),
    [
        (0, b"", False),
        (70, bytes([sample(9000)[70] ^ 8]), True),
        (512, bytes(512), True),
        (300, b"\xff" * 2000, True),
        (70, b"new words", False),
        (0, sample(9000, 1), False),
    ],
    ids=["same", "a flip", "a sector", "a hole", "an edit", "another file"],
)
def test_what_looks_like_rot(at, filler, looks_like_rot):
    right, differences = sample(9000), Differences(9000)
    differences.compare(right[:at] + filler + right[at + len(filler) :], right)
    assert differences.look_like_rot == looks_like_rot
