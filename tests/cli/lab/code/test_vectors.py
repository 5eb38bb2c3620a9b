"""Worked examples from textbooks and courses."""

import json
from pathlib import Path

import pytest

VECTORS = json.loads(Path(__file__).with_name("vectors.json").read_text())


def code_of(vector):
    return [vector["code"], *["--systematic"] * vector["systematic"]]


@pytest.mark.parametrize("vector", VECTORS["matrices"])
def test_matrices(lab, vector):
    shown = lab.json("show", *code_of(vector))
    assert (shown["G"], shown["H"]) == (vector["G"], vector["H"])


@pytest.mark.parametrize("vector", VECTORS["encode"])
def test_encode(lab, vector):
    assert lab.json("encode", *code_of(vector), vector["message"])["codeword"] == vector["codeword"]


@pytest.mark.parametrize("vector", VECTORS["decode"])
def test_decode(lab, vector):
    lost = vector["status"] == "uncorrectable"
    found = lab.json("decode", *code_of(vector), vector["received"], expect=int(lost))
    for key in ("syndrome", "status", "position", "codeword", "message"):
        assert found[key] == vector[key]


@pytest.mark.parametrize("group", ["perfect", "exists_but_not_perfect", "cannot_correct_one_error"])
def test_bound(lab, group):
    for name in VECTORS[group]:
        found = lab.json("check", name, expect=int(group == "cannot_correct_one_error"))
        assert found["perfect"] == (group == "perfect")
