import random
from pathlib import Path

import pytest

from support import refusal, run

G = ["1110000", "1001100", "0101010", "1101001"]
H = ["1010101", "0110011", "0001111"]


def saved(rows):
    Path("matrix.txt").write_text("\n".join(rows))
    return "matrix.txt"


def unfolded(text):
    return " ".join(text.split())


@pytest.mark.parametrize("command", ["show", "check", "encode 1011", "decode 0110011", "trace"])
def test_what_was_read_is_said(lab, command):
    own = ("--generator", saved(["Exercise 3", f"G(7,4) = [{G[0]}", *G[1:], "]"]))
    said = unfolded(lab.streams(*command.split(), *own, "--json").err)
    assert "read G from matrix.txt: 4 x 7, so the code is (7,4)" in said
    assert "left out line 1 ('Exercise 3') and the name 'G(7,4) ='" in said
    assert lab.streams(*command.split(), *own, "-q").err == ""


def test_a_matrix_shown_in_blocks_reads_back(lab):
    shown = lab.text("show", "137,128").split("\n\n")
    (checks,) = [part.splitlines()[1:] for part in shown if part.startswith("Parity-check")]
    assert (
        lab.json("show", "--parity-check", saved(checks))["H"] == lab.json("show", "137,128")["H"]
    )


@pytest.mark.parametrize(("flag", "rows"), [("--generator", G), ("--parity-check", H)])
def test_either_matrix_stands_in_for_the_code_everywhere(lab, flag, rows):
    own = (flag, saved(rows))
    assert lab.json("show", *own) == lab.json("show", "7,4")
    for command in ("encode 1011", "decode 0110111", "trace 1011 --flip 2", "show --systematic"):
        verb, *rest = command.split()
        assert lab.json(verb, *own, *rest) == lab.json(verb, "7,4", *rest)
    assert lab.json("check", *own)["perfect"]
    assert "Then " in lab.text("show", *own, "--steps")


def test_matrix_on_stdin():
    done = run("code", "encode", "--generator", "-", "1011", stdin="\n".join(G).encode())
    assert done.stdout == b"0110011\n"


def test_tall_matrix_needs_transpose(lab):
    own = ("--generator", saved(map("".join, zip(*G, strict=True))))
    assert "--transpose" in lab.refusal("encode", *own, "1011")
    assert lab.text("encode", *own, "--transpose", "1011") == "0110011\n"


def test_weak_code_names_its_columns(lab):
    own = ("--parity-check", saved(["10110", "01100"]))
    found = lab.json("check", *own, expect=1)
    assert (found["zero_columns"], found["equal_columns"]) == ([5], [[1, 4]])
    reasons = "column 5 of H is zero; columns 1 and 4 of H are equal"
    assert reasons in unfolded(lab.text("show", *own))
    assert reasons in unfolded(lab.text("check", *own, expect=1))
    out, error = lab.streams("decode", *own, "10000", expect=1)
    assert "more than one position" in out
    assert reasons in unfolded(error)


def test_single_parity_check_can_be_traced(lab):
    text = lab.text("trace", "--parity-check", saved(["1111"]), "101", "--flip", 1, expect=1)
    assert "equals columns 1, 2, 3 and 4 of H" in text


def test_swapped_columns_are_announced(lab):
    own = ("--generator", saved(["111000", "000111"]), "--systematic")
    assert "swapped columns" in lab.streams("encode", *own, "10").err
    assert lab.streams("encode", *own, "10", "-q").err == ""


def test_dense_matrix_gets_an_honest_distance(lab):
    draw = random.Random(1)
    own = ("--parity-check", saved(f"{draw.getrandbits(1024):01024b}" for _ in range(200)))
    found = lab.json("check", *own)
    assert found["distance"] is None
    assert 5 == found["distance_bounds"][0] < found["distance_bounds"][1]


def test_bad_files_are_refused_in_one_line(lab):
    dependent = saved(["11000", "01100", "10100"])
    assert "row 3 is the sum of rows 1, 2" in lab.refusal("show", "--generator", dependent)
    assert "matrix.txt: line 2" in lab.refusal("show", "--generator", saved(["110", "120"]))
    assert "16 MiB" in lab.refusal("show", "--generator", "/dev/zero")
    assert r"no\x1bfile" in refusal("code", "show", "--generator", "no\x1bfile", expect=4)
