import os
import re
from pathlib import Path

import pytest

from support import MIB, run, sample


@pytest.fixture(scope="module")
def said():
    return run("demo").stderr.decode()


def test_the_picture_is_spoiled_and_comes_back(said):
    before, spoiled, after = re.findall(r"(?m)(?:^  \|.*\|\n)+", said)
    assert "H A M S T R E A M" in before
    assert before == after
    assert 20 < sum(a != b for a, b in zip(before, spoiled, strict=True)) < 100
    assert re.search(r"(?m)^\[(?=.*\+)(?=.*\.)[.+]+\]$", said)
    assert max(map(len, said.splitlines())) <= 80


def test_the_numbers_add_up(said):
    def number(words):
        return int(re.search(rf"([\d,]+) {words}", said)[1].replace(",", ""))

    assert number("bits flipped") == number("bits were wrong") > 0
    assert number("bits were wrong") == number("of them were corrected") + number("lay in")
    # Half the bits of a run are right by chance, and the cells at its ends are partly whole.
    assert 0.6 < number("lay in") / (4 * 1024 * number("KiB that was rebuilt")) < 1.01
    assert number("bits are wrong") == 0


@pytest.mark.parametrize("size", [0, 5000, 70_000, MIB])
def test_a_file_of_ones_own_is_only_read(size, folder):
    Path("mine").write_bytes(sample(size))
    assert run("demo", "mine").stderr.endswith(b"The files are identical.\n")
    assert (os.listdir(), Path("mine").read_bytes()) == (["mine"], sample(size))


def test_quiet():
    assert run("demo", "-q").stderr == b""
