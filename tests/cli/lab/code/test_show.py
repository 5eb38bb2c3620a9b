import subprocess
import sys

import pytest


def test_facts(lab):
    shown = lab.json("show", "7,4", "--codewords")
    assert shown["R"] == ["0010000", "0000100", "0000010", "0000001"]
    assert (shown["distance"], shown["perfect"], shown["rate"]) == (3, True, 4 / 7)
    assert shown["syndromes"]["011"] == [6]
    assert len(set(shown["codewords"])) == 16
    assert shown["codewords"][0b1011] == "0110011"


def test_transpose(lab):
    columns = ["1101", "1011", "1000", "0111", "0100", "0010", "0001"]
    assert lab.json("show", "7,4", "--transpose")["G"] == columns
    assert "G (7 x 4): codeword = G * message\n  1 1 0 1\n" in lab.text(
        "show", "7,4", "--transpose"
    )


def test_steps_name_a_column_swap(lab):
    assert "swap columns 11 and 12" in lab.text("show", "15,11", "--steps")
    shown = lab.json("show", "15,11", "--steps")
    assert {"operation": "swap_columns", "source": 11, "targets": [12]} in shown["steps"]
    assert shown["column_order"][9:13] == [10, 12, 11, 13]


def test_long_code_lists_its_coverage(lab):
    text = lab.text("show", "72,64")
    assert "extended Hamming code, shortened from (128,120)" in text
    assert "  p8   8-15, 24-31, 40-47, 56-63\n" in text
    assert "  p72  1-72\n" in text


@pytest.mark.parametrize(("data_bits", "length"), [(1, 4), (1013, 1024), (2048, 2061)])
def test_sizes_at_the_edges(lab, data_bits, length):
    shown = lab.json("show", "--data-bits", data_bits, "--extended")
    assert (shown["n"], shown["distance"]) == (length, 4)


def test_check_needs_no_matrix_so_takes_any_size(lab):
    assert lab.json("check", f"{2**50 - 1},{2**50 - 51}")["perfect"]
    assert "2^999999999999 >" in lab.text("check", "1000000000000,1")
    assert lab.json("check", "4,4", expect=1)["smallest_n"] == 7
    assert lab.text("check", "16,12", "-q", expect=1) == ""


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("hamstream.codes", "typer rich numpy anyio"),
        ("hamstream.cli.code", "hamstream.codes"),
    ],
)
def test_imports_stay_light(module, unwanted):
    script = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert module in loaded
    assert not set(loaded) & set(unwanted.split())
